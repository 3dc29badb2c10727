using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using static System.FormattableString;

namespace Bayes;

/// <summary>How much a result leans on the priors: what giving them a quarter more weight would do to it.</summary>
/// <remarks>
/// Weights p(θ)^(α - 1) turn the draws into draws under the prior p^α, here with α = 1.25. A prior whose arguments are parameters is
/// part of the model, and keeps its weight. A uniform prior has no weight to raise.
/// </remarks>
public sealed class PriorSensitivity
{
    private const double Power = 1.25;

    /// <summary>A normal prior that gives a third of a posterior's precision has an <see cref="SdChange"/> of -0.04.</summary>
    private const double MaxSdChange = 0.04;
    private const double MaxShift = 0.075;
    private const int DrawsUsed = 4000;

    /// <summary>Monte Carlo error would pass for sensitivity in a shorter run.</summary>
    private const int MinEss = 200;

    private PriorSensitivity(double meanShiftInSd, double sdChange) => (MeanShiftInSd, SdChange) = (meanShiftInSd, sdChange);

    /// <summary>The move of its posterior mean, in posterior sd.</summary>
    public double MeanShiftInSd { get; }

    /// <summary>The relative change in its posterior sd.</summary>
    public double SdChange { get; }

    /// <summary>The larger effect, as a share of the size at which it is worth a note.</summary>
    private double Size => Math.Max(Math.Abs(MeanShiftInSd) / MaxShift, Math.Abs(SdChange) / MaxSdChange);

    /// <summary>For each parameter and derived quantity that varies, and has enough effective draws.</summary>
    internal static OrderedDictionary<string, PriorSensitivity> Of(Draws draws, IReadOnlyList<ParameterSummary> parameters, Model model)
    {
        var used = draws.EvenlySpaced(DrawsUsed);
        var priorsLn = Array.ConvertAll(used, draw => model.Priors.TopLevelDensityLn(draws.Point(draw)));
        var meanLn = Statistics.LogMeanExp(Array.ConvertAll(priorsLn, priorLn => (Power - 1) * priorLn));
        var weights = Array.ConvertAll(priorsLn, priorLn => Math.Exp((Power - 1) * priorLn - meanLn));
        var found = new OrderedDictionary<string, PriorSensitivity>();
        foreach (var parameter in parameters.Where(parameter => parameter.EssBulk >= MinEss && parameter.Sd > 0))
        {
            var values = Array.ConvertAll(used, draw => draws.At(parameter.Name, draw));
            var mean = Statistics.Mean(values);
            var variance = values.Average(value => (value - mean) * (value - mean));
            var shift = values.Zip(weights, (value, weight) => weight * (value - mean)).Average();
            var reweightedVariance = values.Zip(weights, (value, weight) => weight * Math.Pow(value - mean - shift, 2)).Average();
            found[parameter.Name] = new(shift / Math.Sqrt(variance), Math.Sqrt(reweightedVariance / variance) - 1);
        }

        return found;
    }

    internal static IEnumerable<string> Notes(IReadOnlyDictionary<string, PriorSensitivity> all)
    {
        var leaning = all.Where(one => one.Value.Size > 1).ToList();
        if (leaning.Count == 0)
            yield break;
        var (name, most) = leaning.MaxBy(one => one.Value.Size);
        yield return $"The results for {Wording.List(leaning.Select(one => one.Key))} lean on the priors. "
            + Invariant($"A quarter more weight on them would move the mean of {name} by {most.MeanShiftInSd:F2} sd, ")
            + Invariant($"and change its sd by {100 * most.SdChange:F0}%.");
    }
}
