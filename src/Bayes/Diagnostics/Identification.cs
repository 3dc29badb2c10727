using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Bayes.Diagnostics;

/// <summary>Finds parameters that the data say little about, alone or in combination.</summary>
internal static class Identification
{
    /// <summary>A posterior that keeps this share of its prior's variance has learned little.</summary>
    private const double Unlearned = 0.7;
    private const int DrawsUsed = 2000;

    public static IEnumerable<string> Warnings(Draws draws, IReadOnlyList<ParameterSummary> parameters, Model? model)
    {
        // Chains that have not mixed can look like anything, and have their own warning.
        var names = parameters.Where(parameter => parameter.EssBulk >= 20).Select(parameter => parameter.Name).ToList();
        if (model is not null)
            names = [.. model.Priors.FreeValues.Select(i => model.ParameterNames[i]).Intersect(names)];
        if (names.Count is 0 or > 300)
            yield break;

        var picked = draws.EvenlySpaced(DrawsUsed);
        var samples = names.ToDictionary(name => name, name => Array.ConvertAll(picked, draw => draws.At(name, draw)));
        var scores = model is null ? [] : PriorScores(model, samples);
        var joint = JointlyUnlearned(scores);
        if (joint.Count > 1)
            yield return $"{Wording.List(joint)} are only jointly identified: the data pin down a combination of them, and the priors decide the rest. Fix one of them, or report the combination.";

        var unmoved = scores
            .Where(score =>
                !joint.Contains(score.Key) && Statistics.Variance(score.Value) > Unlearned && Math.Abs(Statistics.Mean(score.Value)) < 0.3
            )
            .ToList();
        if (unmoved.Count > 0)
            yield return $"The data have barely moved the prior of {Wording.List(unmoved.Select(score => score.Key))}, so the posterior there mostly repeats the prior. Check identification, and try other priors.";

        var ranks = names.ToDictionary(name => name, name => Statistics.Ranks(samples[name]));
        var pairs = names
            .SelectMany(
                (name, i) =>
                    names.Skip(i + 1).Select(other => (name, other, Correlation: Statistics.Correlation(ranks[name], ranks[other])))
            )
            .Where(pair => Math.Abs(pair.Correlation) > 0.995 && !(joint.Contains(pair.name) && joint.Contains(pair.other)));
        foreach (var (name, other, correlation) in pairs.Take(5))
            yield return Invariant(
                $"{name} and {other} are only jointly identified, or nearly so: their rank correlation is {correlation:F3}. Fix one of them, or centre the state that one multiplies."
            );
    }

    /// <summary>Draws on the scale where each proper prior is standard normal.</summary>
    private static OrderedDictionary<string, double[]> PriorScores(Model model, Dictionary<string, double[]> samples)
    {
        var scores = new OrderedDictionary<string, double[]>();
        foreach (var (index, name) in model.ParameterNames.Index())
        {
            if (samples.TryGetValue(name, out var values) && model.Priors.Marginal(index)?.Cdf is { } cumulative)
                scores[name] = Array.ConvertAll(values, value => Normal.InvCDF(0, 1, Math.Clamp(cumulative(value), 1e-15, 1 - 1e-15)));
        }

        return scores;
    }

    /// <summary>
    /// Parameters whose spread lies along a direction that kept its prior variance, though each is well determined once
    /// the others are given.
    /// </summary>
    private static List<string> JointlyUnlearned(OrderedDictionary<string, double[]> scores)
    {
        if (scores.Count < 2)
            return [];
        var covariance = Matrix<double>.Build.Dense(scores.Count, scores.Count, (i, j) =>
            Statistics.Covariance(scores.GetAt(i).Value, scores.GetAt(j).Value)
        );
        var eigen = covariance.Evd(Symmetricity.Symmetric);
        var directions = eigen
            .EigenValues.Select((value, k) => (Variance: Math.Max(value.Real, 1e-300), Loadings: eigen.EigenVectors.Column(k)))
            .ToList();
        List<string> joint =
        [
            .. scores.Keys.Where(
                (_, i) =>
                    directions
                        .Where(direction => direction.Variance > Unlearned / 2)
                        .Sum(direction => direction.Variance * Math.Pow(direction.Loadings[i], 2))
                        > 0.3 * covariance[i, i]
                    && directions.Sum(direction => Math.Pow(direction.Loadings[i], 2) / direction.Variance) * covariance[i, i] > 10
            ),
        ];
        return joint.Count > 1 ? joint : [];
    }
}
