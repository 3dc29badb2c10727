using MathNet.Numerics.Distributions;

namespace Bayes.Mcmc.Diagnostics;

/// <summary>
/// Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021), to the
/// definitions of R's posterior package. Chains have equal lengths. What cannot be computed is NaN.
/// </summary>
internal static class Convergence
{
    /// <summary>Below this many draws a chain, no autocorrelation past the first is looked at, and an ESS would be fiction.</summary>
    public const int MinChainLength = 12;

    public static ParameterSummary Summarize(string name, IReadOnlyList<double[]> chains)
    {
        var sorted = Statistics.Pool(chains);
        var mean = Statistics.Mean(sorted);
        var sd = Statistics.Sd(sorted);
        Array.Sort(sorted);
        double Quantile(double probability) => sorted is [double.NaN, ..] ? double.NaN : Statistics.Quantile(sorted, probability);
        var low = Quantile(0.05);
        var median = Quantile(0.5);
        var high = Quantile(0.95);
        if (chains[0].Length < MinChainLength || !double.IsFinite(sd) || sorted[0] == sorted[^1])
            return new(name, mean, sd, low, median, high, double.NaN, double.NaN, double.NaN, double.NaN);

        var halves = Split(chains);
        var scores = NormalScores(halves);
        double[][] Map(Func<double, double> map) => [.. halves.Select(half => Array.ConvertAll(half, value => map(value)))];
        var rhat = Math.Max(Rhat(scores), Rhat(NormalScores(Map(value => Math.Abs(value - median)))));
        var tail = Math.Min(Ess(Map(value => value <= low ? 1 : 0)), Ess(Map(value => value <= high ? 1 : 0)));
        var bulk = Ess(scores);
        var error = sd / Math.Sqrt(Ess(halves));

        // A chain stuck near the centre adds no autocovariance, so the formulas can count its repeats as independent draws.
        return chains.Any(IsStuck) && double.MaxNumber(bulk, tail) > chains[0].Length / 4.0
            ? new(name, mean, sd, low, median, high, double.NaN, rhat, double.NaN, double.NaN)
            : new(name, mean, sd, low, median, high, error, rhat, bulk, tail);
    }

    public static bool IsStuck(double[] chain) => !chain.AsSpan().ContainsAnyExcept(chain[0]);

    /// <summary>The effective sample size for a mean, by Geyer's initial monotone sequence.</summary>
    public static double Ess(IReadOnlyList<double[]> chains)
    {
        var length = chains[0].Length;
        var series = chains.Select(chain => new Autocovariance(chain)).ToArray();
        var within = series.Average(chain => chain[0]) * length / (length - 1);
        var total = within * (length - 1) / length + (series.Length > 1 ? Statistics.Variance([.. series.Select(chain => chain.Mean)]) : 0);
        if (!(total > 0) || length < MinChainLength / 2)
            return double.NaN;

        double Correlation(int lag) => 1 - (within - series.Average(chain => chain[lag])) / total;
        var even = 1.0;
        var pair = 1 + Correlation(1);
        var ceiling = double.PositiveInfinity;
        var sum = 0.0;
        var reached = 0;
        while (reached < length - 5 && pair > 0)
        {
            sum += ceiling = Math.Min(ceiling, pair);
            reached += 2;
            even = Correlation(reached);
            pair = even + Correlation(reached + 1);
        }

        var draws = (double)length * chains.Count;
        var time = -1 + 2 * (reached == 0 ? 1 : sum) + (pair >= 0 || even > 0 ? even : 0);
        return draws / Math.Max(time, 1 / Math.Log10(draws));
    }

    private static double Rhat(double[][] chains)
    {
        var length = chains[0].Length;
        var between = length * Statistics.Variance([.. chains.Select(chain => Statistics.Mean(chain))]);
        return Math.Sqrt((between / chains.Average(chain => Statistics.Variance(chain)) + length - 1) / length);
    }

    /// <summary>Each chain as two; the middle draw of an odd length is left out.</summary>
    private static double[][] Split(IReadOnlyList<double[]> chains) =>
        [.. chains.SelectMany(chain => new[] { chain[..(chain.Length / 2)], chain[^(chain.Length / 2)..] })];

    private static double[][] NormalScores(double[][] chains)
    {
        var scores = Statistics.Ranks(Statistics.Pool(chains));
        foreach (ref var score in scores.AsSpan())
            score = Normal.InvCDF(0, 1, (score - 0.375) / (scores.Length + 0.25));
        var length = chains[0].Length;
        return [.. chains.Select((_, chain) => scores.AsSpan(chain * length, length).ToArray())];
    }
}
