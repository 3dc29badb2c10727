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
    private const double WeakVarianceRatio = 0.7;

    /// <summary>A posterior mean within this many prior standard deviations of the prior's has barely moved.</summary>
    private const double WeakMeanShift = 0.3;

    private const double MinVarianceShare = 0.3;
    private const double MinVarianceInflation = 10;
    private const double MaxRankCorrelation = 0.995;
    private const int MinEss = 20;
    private const int MaxParameters = 300;
    private const int MaxPairsReported = 5;
    private const int DrawsUsed = 2000;

    public static IEnumerable<string> Warnings(Draws draws, IReadOnlyList<ParameterSummary> parameters, Model? model)
    {
        // Chains that have not mixed can look like anything, and have their own warning.
        var names = parameters.Where(parameter => parameter.EssBulk >= MinEss).Select(parameter => parameter.Name).ToList();
        if (model is not null)
            names = [.. model.Priors.FreeIndices.Select(i => model.ParameterNames[i]).Intersect(names)];
        if (names.Count is 0 or > MaxParameters)
            yield break;

        var thinned = draws.EvenlySpaced(DrawsUsed);
        var samples = names.ToDictionary(name => name, name => Array.ConvertAll(thinned, draw => draws.At(name, draw)));
        var scores = model is null ? [] : PriorScores(model, samples);
        var joint = OnlyJointlyIdentified(scores);
        if (joint.Count > 1)
            yield return $"{Wording.List(joint)} are only jointly identified: the data pin down a combination of them, "
                + "and the priors decide the rest. Fix one of them, or report the combination.";

        var weak = scores.Keys.Where(name => !joint.Contains(name) && ResemblesPrior(scores[name])).ToList();
        if (weak.Count > 0)
            yield return $"The data have barely moved the prior of {Wording.List(weak)}, so the posterior there mostly repeats the prior. "
                + "Check identification, and try other priors.";

        var ranks = names.ToDictionary(name => name, name => Statistics.Ranks(samples[name]));
        var collinear =
            from first in names.Index()
            from second in names.Skip(first.Index + 1)
            let correlation = Statistics.Correlation(ranks[first.Item], ranks[second])
            where Math.Abs(correlation) > MaxRankCorrelation && !(joint.Contains(first.Item) && joint.Contains(second))
            select (first.Item, second, correlation);
        foreach (var (name, other, correlation) in collinear.Take(MaxPairsReported))
            yield return $"{name} and {other} are only jointly identified, or nearly so: "
                + Invariant($"their rank correlation is {correlation:F3}. Fix one of them, or centre the state that one multiplies.");
    }

    private static bool ResemblesPrior(double[] scores) =>
        Statistics.Variance(scores) > WeakVarianceRatio && Math.Abs(Statistics.Mean(scores)) < WeakMeanShift;

    /// <summary>Draws on the scale where each proper prior is standard normal.</summary>
    /// <remarks>z = Φ⁻¹(F(x)), where F is the distribution function of the parameter's marginal prior.</remarks>
    private static OrderedDictionary<string, double[]> PriorScores(Model model, Dictionary<string, double[]> samples)
    {
        var scores = new OrderedDictionary<string, double[]>();
        foreach (var (index, name) in model.ParameterNames.Index())
        {
            if (samples.TryGetValue(name, out var values) && model.Priors.Marginal(index)?.Cdf is { } cdf)
                scores[name] = Array.ConvertAll(values, value => Normal.InvCDF(0, 1, Math.Clamp(cdf(value), 1e-15, 1 - 1e-15)));
        }

        return scores;
    }

    /// <summary>
    /// Parameters whose spread lies along a direction that kept its prior variance, though each is well determined once
    /// the others are given.
    /// </summary>
    /// <remarks>
    /// The scores have the covariance C = Σₖ λₖ qₖqₖ', which the prior alone would leave with a unit diagonal. Parameter i qualifies if
    /// both of these are large:
    /// <code>
    /// Σₖ λₖ qₖᵢ² / Cᵢᵢ, over the k with λₖ above half of WeakVarianceRatio     the share of its variance in weak directions
    /// Cᵢᵢ (C⁻¹)ᵢᵢ = Cᵢᵢ Σₖ qₖᵢ² / λₖ                                           its variance inflation factor
    /// </code>
    /// </remarks>
    private static List<string> OnlyJointlyIdentified(OrderedDictionary<string, double[]> scores)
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
        var weakDirections = directions.FindAll(direction => direction.Variance > WeakVarianceRatio / 2);
        bool Qualifies(int i)
        {
            var weakVariance = weakDirections.Sum(direction => direction.Variance * Math.Pow(direction.Loadings[i], 2));
            var precision = directions.Sum(direction => Math.Pow(direction.Loadings[i], 2) / direction.Variance);
            return weakVariance > MinVarianceShare * covariance[i, i] && precision * covariance[i, i] > MinVarianceInflation;
        }

        var joint = scores.Keys.Where((_, i) => Qualifies(i)).ToList();
        return joint.Count > 1 ? joint : [];
    }
}
