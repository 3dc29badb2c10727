using Bayes.Likelihoods;
using Bayes.Solving;
using MathNet.Numerics;

namespace Bayes.Estimation.Ccp;

/// <summary>Choice probabilities for the Hotz-Miller inversion: estimated from the data, then optionally iterated.</summary>
internal static class FirstStage
{
    /// <summary>
    /// Cell frequencies shrunk towards a flexible logit, by as much as the cells' marginal likelihood favours. Well-filled
    /// cells keep their frequencies, and empty ones take the logit's.
    /// </summary>
    public static HeldChoices Estimate(Study study, CancellationToken cancellation)
    {
        if (study.Model.Rules.Payoffs.Index().FirstOrDefault(payoff => payoff.Item.Available.IsEstimated) is { Item: not null } moving)
        {
            throw study.Model.Root["choices"]![study.Model.ChoiceNames[moving.Index]]!["available"]!
                .Error("depends on an estimated parameter, but ccp holds choice probabilities fixed as parameters move. Use ijc or full.");
        }

        // The logit is fitted over the choices that are open at the start, so the start must be one that explains the data.
        var evidence = study.Evidence;
        new ExactLikelihood(study).Require(study.Model.Values);
        var chances = new FlexibleLogit(evidence).Predict(cancellation);
        var trust = Enumerable.Range(0, 7).Select(power => 2 * Math.Pow(4, power)).MaxBy(weight => CellsLn(evidence, chances, weight));
        foreach (var (state, slot) in evidence.Slots.Index())
        {
            for (var choice = 0; choice < chances.Length; choice++)
                chances[choice][slot] = (evidence.Counts[choice][state] + trust * chances[choice][slot]) / (evidence.Totals[state] + trust);
        }

        return new(chances);
    }

    /// <summary>One step of policy iteration: the model's own probabilities, given the values that the held ones imply.</summary>
    public static HeldChoices Improve(Study study, HeldChoices held, double[] parameters)
    {
        var (pseudo, optimal) = (new ExactLikelihood(study, held), new Bellman(study.Problem));
        pseudo.Require(parameters);
        optimal.Load(parameters);
        foreach (var layer in study.Problem.Space.Layers)
            optimal.Decide(layer, pseudo.Valuation.Values, withProbabilities: true);
        return new(optimal.Probabilities);
    }

    public static bool Settled(HeldChoices before, HeldChoices after) =>
        before.Probabilities.Zip(after.Probabilities).All(choice => choice.First.Zip(choice.Second).All(pair => Math.Abs(pair.First - pair.Second) < 1e-10));

    /// <summary>What the output must say about this approximation.</summary>
    public static string Caveat(Study study)
    {
        var (needed, seen) = (study.Problem.Space.Reachable, study.Evidence.Slots.Length);
        return FormattableString.Invariant(
            $"The result is conditional on first-stage choice probabilities, and leaves out their uncertainty. The data never visit {needed - seen:N0} of the {needed:N0} states that need one.");
    }

    /// <summary>The Dirichlet-multinomial log likelihood of the cells, up to a constant.</summary>
    private static double CellsLn(Evidence evidence, double[][] chances, double trust)
    {
        static double Rising(double start, double count) => count == 0 ? 0 : SpecialFunctions.GammaLn(start + count) - SpecialFunctions.GammaLn(start);
        return Enumerable.Range(0, evidence.Slots.Length).Where(state => evidence.Totals[state] > 1).Sum(state =>
            chances.Select((column, choice) => Rising(trust * column[evidence.Slots[state]], evidence.Counts[choice][state])).Sum() - Rising(trust, evidence.Totals[state]));
    }
}
