using Bayes.Likelihoods;
using Bayes.Shocks;
using Bayes.Solving;
using Bayes.Solving.Tabular;
using MathNet.Numerics;

namespace Bayes.Inference.Ccp;

/// <summary>Choice probabilities for the Hotz-Miller inversion: estimated from the data, then optionally iterated.</summary>
internal static class FirstStage
{
    /// <summary>
    /// Cell frequencies shrunk towards a flexible logit, by as much as the cells' marginal likelihood favours. Well-filled
    /// cells keep their frequencies, and empty ones take the logit's. A person counts towards each hidden type by its
    /// posterior probability at the given values: the E step of Arcidiacono and Miller (2011).
    /// </summary>
    public static FixedProbabilities Estimate(
        EstimationProblem estimation,
        double[] parameters,
        FixedProbabilities? previous,
        CancellationToken cancellation
    )
    {
        RequireCovered(estimation.Model);
        var terms = estimation.ListedData;
        var likelihood = new ExactLikelihood(estimation, previous);
        likelihood.Require(parameters);
        var cells = new ChoiceCounts(terms, ((RowLikelihood)likelihood.Likelihood).Weights());
        var probabilities = new FlexibleLogit(Tabular(estimation), cells).Predict(cancellation);
        var trust = Enumerable.Range(0, 7).Select(power => 2 * Math.Pow(4, power)).MaxBy(weight => CellsLn(cells, probabilities, weight));
        foreach (var (state, slot) in cells.Slots.Index())
        {
            for (var choice = 0; choice < probabilities.Length; choice++)
                probabilities[choice][slot] =
                    (cells.Counts[choice][state] + trust * probabilities[choice][slot]) / (cells.Totals[state] + trust);
        }

        return new(probabilities, estimation.Model.Rules.Shocks);
    }

    /// <summary>One step of policy iteration: the model's own probabilities, given the values that the held ones imply.</summary>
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
        var seen = estimation.ListedData.Slots.Length;
        return FormattableString.Invariant(
            $"The result is conditional on first-stage choice probabilities, and leaves out their uncertainty. The data never visit {needed - seen:N0} of the {needed:N0} states that need one."
        );
    }

    /// <summary>Solves V = Σⱼ Pⱼ (uⱼ + eⱼ(P) + β Fⱼ V), which is linear in V since the probabilities P are fixed.</summary>
    public static ISolver NewSolver(EstimationProblem estimation, FixedProbabilities fixedProbabilities) =>
        new BellmanSolver(new TabularBellman(Tabular(estimation), fixedProbabilities));

    /// <summary>The inversion needs a probability at every state.</summary>
    private static TabularProblem Tabular(EstimationProblem estimation) => (TabularProblem)estimation.ListedData.Problem;

    private static void RequireCovered(Model model)
    {
        const string Remedy = " Use `Method = Ijc` or `Method = Full`.";
        if (model.Choices.All.Zip(model.Rules.Payoffs).FirstOrDefault(choice => choice.Second.Available.IsEstimated).First is { } moving)
            throw moving.Declaration.Available!.Error(
                "depends on an estimated parameter, but ccp holds choice probabilities fixed as parameters move." + Remedy
            );
        if (model.States.FirstOrDefault(state => state.IsHidden && !state.IsPermanent) is { } hidden)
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
    private static double CellsLn(ChoiceCounts cells, double[][] probabilities, double trust)
    {
        static double Rising(double start, double count) =>
            count == 0 ? 0 : SpecialFunctions.GammaLn(start + count) - SpecialFunctions.GammaLn(start);
        return Enumerable
            .Range(0, cells.Slots.Length)
            .Where(state => cells.Totals[state] > 1)
            .Sum(state =>
                probabilities.Select((column, choice) => Rising(trust * column[cells.Slots[state]], cells.Counts[choice][state])).Sum()
                - Rising(trust, cells.Totals[state])
            );
    }
}
