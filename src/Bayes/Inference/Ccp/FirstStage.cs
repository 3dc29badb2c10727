using Bayes.Likelihoods;
using Bayes.Shocks;
using Bayes.Solving;
using Bayes.Solving.Tabular;
using MathNet.Numerics;

namespace Bayes.Inference.Ccp;

/// <summary>Choice probabilities for the Hotz-Miller inversion: estimated from the data, then optionally iterated.</summary>
internal static class FirstStage
{
    /// <summary>The values tried for the prior's concentration α, which counts as so many observations in each cell.</summary>
    private static readonly double[] Concentrations = [2, 8, 32, 128, 512, 2048, 8192];

    /// <summary>
    /// Cell frequencies shrunk towards a flexible logit, by as much as the cells' marginal likelihood favours. Well-filled
    /// cells keep their frequencies, and empty ones take the logit's. A person counts towards each hidden type by its
    /// posterior probability at the given values: the E step of Arcidiacono and Miller (2011).
    /// </summary>
    /// <remarks>
    /// Pⱼ(s) = (nⱼ(s) + α qⱼ(s)) / (n(s) + α), where nⱼ(s) counts choice j at state s, n(s) is their sum and q is the logit's probability.
    /// This is the posterior mean under a Dirichlet(α q(s)) prior, with the α that maximises <see cref="LogMarginalLikelihood"/>.
    /// The result is laid out by choice and slot.
    /// </remarks>
    public static FixedProbabilities Estimate(
        EstimationProblem estimation,
        double[] parameters,
        FixedProbabilities? previous,
        CancellationToken cancellation
    )
    {
        RequireCovered(estimation.Model);
        var data = estimation.ListedData;
        var likelihood = new ExactLikelihood(estimation, previous);
        likelihood.Require(parameters);
        var cells = new ChoiceCounts(data, ((RowLikelihood)likelihood.Likelihood).TermWeights());
        var probabilities = new FlexibleLogit(Tabular(estimation), cells).Predict(cancellation);
        var concentration = Concentrations.MaxBy(candidate => LogMarginalLikelihood(cells, probabilities, candidate));
        foreach (var (state, slot) in cells.Slots.Index())
        {
            for (var choice = 0; choice < probabilities.Length; choice++)
                probabilities[choice][slot] =
                    (cells.Counts[choice][state] + concentration * probabilities[choice][slot]) / (cells.Totals[state] + concentration);
        }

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

    private static void RequireCovered(Model model)
    {
        const string Remedy = " Use `Method = Ijc` or `Method = Full`.";
        if (model.Markets is not null)
            throw new InputException(
                model.Source.Location,
                "prices and totals follow from the choice probabilities, which ccp holds fixed as parameters move." + Remedy
            );
        var (moving, _) = model.Choices.All.Zip(model.Rules.Payoffs).FirstOrDefault(choice => choice.Second.Available.IsEstimated);
        if (moving is not null)
            throw moving.Declaration.Available!.Error(
                "depends on an estimated parameter, but ccp holds choice probabilities fixed as parameters move." + Remedy
            );
        if (model.States.FirstOrDefault(state => state.IsHidden && !state.IsTrait) is { } hidden)
            throw hidden.Declaration.Error(
                "is hidden and moves, but ccp can estimate choice probabilities only for hidden types that stay." + Remedy
            );
        if (model.Rules.HasRandomUtility && model.Rules.Shocks is not Probit)
            throw model.Declaration.Shocks.Origin.Error(
                "enter utility in a way that ccp cannot invert: it covers logit tastes alone, or two choices with additive normal shocks."
                    + Remedy
            );
        if (model.RandomCoefficients is [var varying, ..])
            throw varying.Declaration.Error(
                "varies over people, so there is no one set of choice probabilities for ccp to estimate." + Remedy
            );
    }

    /// <summary>The Dirichlet-multinomial log likelihood of the cells, up to a constant.</summary>
    /// <remarks>
    /// Σₛ [Σⱼ log (α qⱼ(s))^(nⱼ(s)) - log α^(n(s))], where a^(n) = Γ(a + n) / Γ(a) is the rising factorial.
    /// A cell with one observation says nothing about α, so only those with more are summed.
    /// </remarks>
    private static double LogMarginalLikelihood(ChoiceCounts cells, double[][] probabilities, double concentration)
    {
        double OfCell(int state)
        {
            var slot = cells.Slots[state];
            var byChoice = probabilities.Select(
                (column, choice) => LogRisingFactorial(concentration * column[slot], cells.Counts[choice][state])
            );
            return byChoice.Sum() - LogRisingFactorial(concentration, cells.Totals[state]);
        }

        return Enumerable.Range(0, cells.Slots.Length).Where(state => cells.Totals[state] > 1).Sum(OfCell);
    }

    private static double LogRisingFactorial(double start, double count) =>
        count == 0 ? 0 : SpecialFunctions.GammaLn(start + count) - SpecialFunctions.GammaLn(start);
}
