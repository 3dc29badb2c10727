using Bayes.Likelihoods;
using Bayes.Shocks;
using Bayes.Solving;
using Bayes.Solving.Tabular;

namespace Bayes.Inference.Ccp;

/// <summary>Choice probabilities for the Hotz-Miller inversion: estimated from the data, then optionally iterated.</summary>
internal static class FirstStage
{
    /// <summary>
    /// The <see cref="FirstStageFit"/> at every slot. A person counts towards each hidden type by its posterior probability at the given
    /// values: the E step of Arcidiacono and Miller (2011).
    /// </summary>
    public static FixedProbabilities Estimate(
        EstimationProblem estimation,
        double[] parameters,
        FixedProbabilities? previous,
        CancellationToken cancellation
    )
    {
        RequireCovered(estimation.Model, "ccp");
        var data = estimation.ListedData;
        var likelihood = new ExactLikelihood(estimation, previous);
        likelihood.Require(parameters);
        var cells = new ChoiceCounts(data, ((RowLikelihood)likelihood.Likelihood).TermWeights());
        var probabilities = new FirstStageFit(cells, estimation.Model, cancellation).At(Tabular(estimation).Space.States, cells.Slots);
        return new(probabilities, estimation.Model.Rules.Shocks);
    }

    /// <summary>One step of policy iteration: the model's own probabilities, given the values that the fixed ones imply.</summary>
    /// <remarks>
    /// P ← Ψ(θ, P), the probabilities of the best choice given vⱼ = uⱼ + β Fⱼ V, where V solves the equation of <see cref="NewSolver"/>.
    /// </remarks>
    public static FixedProbabilities Improve(EstimationProblem estimation, FixedProbabilities fixedProbabilities, double[] parameters)
    {
        var pseudo = new ExactLikelihood(estimation, fixedProbabilities);
        var optimal = new TabularBellman(Tabular(estimation));
        pseudo.Require(parameters);
        optimal.Load(parameters);
        foreach (var layer in Tabular(estimation).Space.Layers)
            optimal.Evaluate(layer, pseudo.Valuation.Values, withProbabilities: true);
        return new(optimal.Probabilities, estimation.Model.Rules.Shocks);
    }

    public static bool HasConverged(FixedProbabilities before, FixedProbabilities after, double tolerance) =>
        before
            .Probabilities.Zip(after.Probabilities)
            .All(choice => choice.First.Zip(choice.Second).All(pair => Math.Abs(pair.First - pair.Second) < tolerance));

    /// <summary>What the output must say about this approximation.</summary>
    public static string Caveat(EstimationProblem estimation)
    {
        var needed = Tabular(estimation).Space.Reachable;
        var seen = Tabular(estimation).Space.Find(estimation.ListedData.Histories.States).Distinct().Count();
        return "The result is conditional on first-stage choice probabilities, and leaves out their uncertainty. "
            + FormattableString.Invariant($"The data never visit {needed - seen:N0} of the {needed:N0} states that need one.");
    }

    /// <summary>Solves V = Σⱼ Pⱼ (uⱼ + eⱼ(P) + β Fⱼ V), which is linear in V since the probabilities P are fixed.</summary>
    /// <remarks>For choice j, uⱼ is its utility, eⱼ its expected shock given that it is chosen, and Fⱼ its transition matrix.</remarks>
    public static ISolver NewSolver(EstimationProblem estimation, FixedProbabilities fixedProbabilities) =>
        new BellmanSolver(new TabularBellman(Tabular(estimation), fixedProbabilities));

    /// <summary>The inversion needs a probability at every state.</summary>
    private static TabularProblem Tabular(EstimationProblem estimation) => (TabularProblem)estimation.ListedData.Problem;

    public static void RequireCovered(Model model, string method)
    {
        const string Remedy = " Use `Method = Ijc` or `Method = Full`.";
        if (model.UsesMoments)
            throw new InputException(
                model.Source.Location,
                $"moments need the model's own choices, which {method} does not solve for." + Remedy
            );
        if (model.Markets is not null)
            throw new InputException(
                model.Source.Location,
                $"prices and totals follow from the choice probabilities, which {method} holds fixed as parameters move." + Remedy
            );
        var (moving, _) = model.Choices.All.Zip(model.Rules.Payoffs).FirstOrDefault(choice => choice.Second.Available.IsEstimated);
        if (moving is not null)
            throw moving.Declaration.Available!.Error(
                $"depends on an estimated parameter, but {method} holds choice probabilities fixed as parameters move." + Remedy
            );
        if (model.States.FirstOrDefault(state => state.IsHidden && !state.IsTrait) is { } hidden)
            throw hidden.Declaration.Error(
                $"is hidden and moves, but {method} can estimate choice probabilities only for hidden types that stay." + Remedy
            );
        if (model.Rules.HasRandomUtility && model.Rules.Shocks is not Probit)
            throw model.Declaration.Shocks.Origin.Error(
                $"enter utility in a way that {method} cannot invert: it covers logit tastes alone, or two "
                    + "choices with additive normal shocks."
                    + Remedy
            );
        if (model.RandomCoefficients is [var varying, ..])
            throw varying.Declaration.Error(
                $"varies over people, so there is no one set of choice probabilities for {method} to estimate." + Remedy
            );
    }
}
