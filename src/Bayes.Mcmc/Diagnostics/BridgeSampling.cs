namespace Bayes.Mcmc.Diagnostics;

/// <summary>The integral Z of a density π, from draws of π and of a normalised proposal q (Meng and Wong 1996).</summary>
/// <remarks>
/// With r = π/q, and s₁ and s₂ the two samples' shares of the effective draws, Z is the fixed point of
/// <code>
/// Z ← mean over q's draws of f₂ / mean over π's draws of f₁,     f₂ = r / (s₁ r + s₂ Z),   f₁ = 1 / (s₁ r + s₂ Z)
/// </code>
/// Both terms are bounded, so the variance is finite whatever q's tails. By the delta method, that of ln Z is
/// Var f₂ / (n₂ (E f₂)²) + Var f₁ / (n₁ (E f₁)²), where n₁ is the effective number of draws of f₁.
/// </remarks>
internal static class BridgeSampling
{
    private const int MaxIterations = 500;
    private const double Tolerance = 1e-10;

    /// <param name="targetRatiosLn">ln r at the draws of π, by chain.</param>
    /// <param name="proposalRatiosLn">ln r at the draws of q.</param>
    /// <returns>ln Z and its standard error.</returns>
    public static (double IntegralLn, double Error) Estimate(IReadOnlyList<double[]> targetRatiosLn, double[] proposalRatiosLn)
    {
        var pooled = Statistics.Pool(targetRatiosLn);
        var effectiveDraws = EffectiveDraws(targetRatiosLn);
        var targetShare = effectiveDraws / (effectiveDraws + proposalRatiosLn.Length);
        var integralLn = Statistics.Quantile(Statistics.Sorted(pooled), 0.5);

        // Both are scaled by the present Z, so that neither overflows.
        double OnTarget(double ratioLn) => 1 / (targetShare * Math.Exp(ratioLn - integralLn) + 1 - targetShare);
        double OnProposal(double ratioLn) => 1 / (targetShare + (1 - targetShare) * Math.Exp(integralLn - ratioLn));
        var step = double.PositiveInfinity;
        for (var iteration = 0; iteration < MaxIterations && Math.Abs(step) > Tolerance; iteration++)
        {
            step = Math.Log(proposalRatiosLn.Average(OnProposal) / pooled.Average(OnTarget));
            integralLn += step;
        }

        static double RelativeVariance(double[] terms) => Statistics.Variance(terms) / Math.Pow(Statistics.Mean(terms), 2);
        double[][] byChain = [.. targetRatiosLn.Select(chain => Array.ConvertAll(chain, OnTarget))];
        var variance =
            RelativeVariance(Array.ConvertAll(proposalRatiosLn, OnProposal)) / proposalRatiosLn.Length
            + RelativeVariance(Statistics.Pool(byChain)) / EffectiveDraws(byChain);
        return (integralLn, Math.Sqrt(variance));
    }

    private static double EffectiveDraws(IReadOnlyList<double[]> chains) =>
        double.MinNumber(Convergence.Ess(chains), chains.Sum(chain => chain.Length));
}
