using MathNet.Numerics.Distributions;

namespace Bayes.Mcmc.Diagnostics;

/// <summary>
/// Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021), to the
/// definitions of R's posterior package. Chains have equal lengths. What cannot be computed is NaN.
/// </summary>
internal static class Convergence
{
    /// <summary>Below this many draws a chain, no autocorrelation past the first is looked at, and an ESS would mean nothing.</summary>
    public const int MinChainLength = 12;

    public const double MaxRhat = 1.01;

    /// <remarks>
    /// All diagnostics use the split chains. R-hat is the larger of those for the rank-normalised x and the rank-normalised |x - median|.
    /// The bulk ESS is that of the rank-normalised x, and the tail ESS is the smaller of those for the indicators of x ≤ q5 and x ≤ q95.
    /// The Monte Carlo standard error of the mean is sd / √ESS(x).
    /// </remarks>
    public static ParameterSummary Summarize(string name, IReadOnlyList<double[]> chains)
    {
        var sorted = Statistics.Pool(chains);
        var mean = Statistics.Mean(sorted);
        var sd = Statistics.Sd(sorted);
        Array.Sort(sorted);
        double Quantile(double probability) => sorted is [double.NaN, ..] ? double.NaN : Statistics.Quantile(sorted, probability);
        var q5 = Quantile(0.05);
        var median = Quantile(0.5);
        var q95 = Quantile(0.95);
        if (chains[0].Length < MinChainLength || !double.IsFinite(sd) || sorted[0] == sorted[^1])
            return new(name, mean, sd, q5, median, q95, double.NaN, double.NaN, double.NaN, double.NaN);

        var halves = Split(chains);
        var scores = RankNormalize(halves);
        double[][] Map(Func<double, double> map) => [.. halves.Select(half => Array.ConvertAll(half, value => map(value)))];
        var foldedScores = RankNormalize(Map(value => Math.Abs(value - median)));
        var rhat = Math.Max(Rhat(scores), Rhat(foldedScores));
        var essTail = Math.Min(Ess(Map(value => value <= q5 ? 1 : 0)), Ess(Map(value => value <= q95 ? 1 : 0)));
        var essBulk = Ess(scores);
        var mcseMean = sd / Math.Sqrt(Ess(halves));

        // A chain stuck near the centre adds no autocovariance, so the formulas can count its repeats as independent draws.
        return chains.Any(IsStuck) && double.MaxNumber(essBulk, essTail) > chains[0].Length / 4.0
            ? new(name, mean, sd, q5, median, q95, double.NaN, rhat, double.NaN, double.NaN)
            : new(name, mean, sd, q5, median, q95, mcseMean, rhat, essBulk, essTail);
    }

    public static bool IsStuck(double[] chain) => !chain.AsSpan().ContainsAnyExcept(chain[0]);

    /// <summary>The effective sample size for a mean, by Geyer's initial monotone sequence.</summary>
    /// <remarks>
    /// For M chains of n draws, N in all, with γ(t) the mean of their autocovariances at lag t:
    /// <code>
    /// W = γ(0) n / (n - 1),   V = W (n - 1) / n + the variance of the chains' means
    /// ρ(t) = 1 - (W - γ(t)) / V,   ρ(0) = 1,   Pₖ = ρ(2k) + ρ(2k + 1)
    /// τ = -1 + 2 Σₖ min(P₀, …, Pₖ) + ρ(2K),   over k = 0 … K - 1
    /// ESS = N / max(τ, 1 / log₁₀ N)
    /// </code>
    /// K is the first pair that is not positive, or at which the lags run out. The term ρ(2K) is dropped if both it and that pair are
    /// negative, and a sum with no terms counts as 1.
    /// </remarks>
    public static double Ess(IReadOnlyList<double[]> chains)
    {
        var length = chains[0].Length;
        var autocovariances = chains.Select(chain => new Autocovariance(chain)).ToArray();
        var within = autocovariances.Average(chain => chain[0]) * length / (length - 1);
        var varianceOfMeans = chains.Count > 1 ? Statistics.Variance([.. autocovariances.Select(chain => chain.Mean)]) : 0;
        var variance = within * (length - 1) / length + varianceOfMeans;
        if (!(variance > 0) || length < MinChainLength / 2)
            return double.NaN;

        double Correlation(int lag) => 1 - (within - autocovariances.Average(chain => chain[lag])) / variance;
        var even = 1.0;
        var pair = 1 + Correlation(1);
        var minPair = double.PositiveInfinity;
        var sum = 0.0;
        var evenLag = 0;
        while (evenLag < length - 5 && pair > 0)
        {
            minPair = Math.Min(minPair, pair);
            sum += minPair;
            evenLag += 2;
            even = Correlation(evenLag);
            pair = even + Correlation(evenLag + 1);
        }

        var draws = (double)length * chains.Count;
        var autocorrelationTime = -1 + 2 * (evenLag == 0 ? 1 : sum) + (pair >= 0 || even > 0 ? even : 0);
        return draws / Math.Max(autocorrelationTime, 1 / Math.Log10(draws));
    }

    /// <remarks>R-hat = √((B/W + n - 1) / n), where B is n times the variance of the chains' means and W is their mean variance.</remarks>
    private static double Rhat(double[][] chains)
    {
        var length = chains[0].Length;
        var between = length * Statistics.Variance([.. chains.Select(chain => Statistics.Mean(chain))]);
        var within = chains.Average(chain => Statistics.Variance(chain));
        return Math.Sqrt((between / within + length - 1) / length);
    }

    /// <summary>Each chain as two; the middle draw of an odd length is left out.</summary>
    private static double[][] Split(IReadOnlyList<double[]> chains) =>
        [.. chains.SelectMany(chain => new[] { chain[..(chain.Length / 2)], chain[^(chain.Length / 2)..] })];

    /// <remarks>z = Φ⁻¹((r - 3/8) / (N + 1/4)), where r is a draw's rank among all N (Blom 1958).</remarks>
    private static double[][] RankNormalize(double[][] chains)
    {
        var scores = Statistics.Ranks(Statistics.Pool(chains));
        foreach (ref var score in scores.AsSpan())
            score = Normal.InvCDF(0, 1, (score - 0.375) / (scores.Length + 0.25));
        var length = chains[0].Length;
        return [.. chains.Select((_, chain) => scores.AsSpan(chain * length, length).ToArray())];
    }
}
