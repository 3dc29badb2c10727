namespace Bayes.Mcmc.Diagnostics;

/// <summary>
/// Pareto-smoothed importance sampling for leave-one-out prediction (Vehtari, Gelman and Gabry 2017), to the definitions
/// of R's loo package for independent draws.
/// </summary>
internal static class ParetoSmoothing
{
    /// <summary>Above this shape the estimate is unreliable.</summary>
    public const double MaxShape = 0.7;

    private const int MinTailLength = 5;

    /// <summary>Log importance ratios closer than this count as equal.</summary>
    private const double TieTolerance = 1e-9;

    /// <summary>From one unit's log likelihood at each draw: its log predictive density had it been left out, and the Pareto k.</summary>
    /// <remarks>
    /// With likelihoods pₛ at S draws, the importance ratios rₛ ∝ 1/pₛ are scaled so that the largest is 1. A generalised Pareto
    /// distribution is fitted to the excess of the M = ⌈min(S/5, 3√S)⌉ largest over the next, u, and its quantiles replace them:
    /// <code>
    /// rᵢ ← min(1, u + σ (((i + ½) / M)^(-k) - 1) / k),   from i = 0 for the largest
    /// density = Σₛ rₛ pₛ / Σₛ rₛ
    /// </code>
    /// Where no tail can be fitted, k is 0 if all the ratios are equal, and otherwise infinite.
    /// </remarks>
    public static (double DensityLn, double Shape) LeaveOut(double[] likelihoodsLn) => LeaveOut(likelihoodsLn, 1);

    /// <summary>The same for a unit of weight w: from w log pₛ, which gives the ratios, it finds w times the log density.</summary>
    public static (double DensityLn, double Shape) LeaveOut(double[] likelihoodsLn, double weight)
    {
        if (weight == 0)
            return (0, 0);

        // Sorted from the least likely draw, whose importance ratio is the largest.
        var sorted = Statistics.Sorted(likelihoodsLn);
        var ratiosLn = Array.ConvertAll(sorted, value => sorted[0] - value);
        var tailLength = (int)Math.Ceiling(Math.Min(0.2 * sorted.Length, 3 * Math.Sqrt(sorted.Length)));
        var shape = ratiosLn[^1] > -TieTolerance ? 0 : double.PositiveInfinity;
        if (tailLength >= MinTailLength && ratiosLn[tailLength - 1] < -TieTolerance)
        {
            var cutoff = Math.Exp(ratiosLn[tailLength]);
            var fit = Fit([.. ratiosLn.Take(tailLength).Reverse().Select(ratioLn => Math.Exp(ratioLn) - cutoff)]);
            shape = fit.Shape;
            for (var i = 0; i < tailLength && double.IsFinite(shape); i++)
            {
                var excess = fit.Scale * (Math.Pow((i + 0.5) / tailLength, -shape) - 1) / shape;
                ratiosLn[i] = Math.Min(0, Math.Log(cutoff + excess));
            }
        }

        var weightedSumLn = Statistics.LogSumExp([.. ratiosLn.Zip(sorted, (ratioLn, likelihoodLn) => ratioLn + likelihoodLn / weight)]);
        return (weight * (weightedSumLn - Statistics.LogSumExp(ratiosLn)), shape);
    }

    /// <summary>Zhang and Stephens's (2009) fit of a generalised Pareto to increasing values, with loo's weak prior on the shape.</summary>
    /// <remarks>
    /// For n values x with first quartile x*, θ = -k/σ is averaged over a grid of m = 30 + ⌊√n⌋ points, weighted by its profile
    /// likelihood:
    /// <code>
    /// θⱼ = 1 / max x + (1 - √(m / (j - ½))) / (3x*),   j = 1 … m
    /// k(θ) = the mean of ln(1 - θx),   ℓ(θ) = n (ln(-θ / k(θ)) - k(θ) - 1)
    /// θ = Σⱼ θⱼ exp ℓ(θⱼ) / Σⱼ exp ℓ(θⱼ),   σ = -k(θ) / θ,   k = (n k(θ) + 5) / (n + 10)
    /// </code>
    /// The last step is the prior, which counts as ten observations of k = ½.
    /// </remarks>
    private static (double Shape, double Scale) Fit(double[] excesses)
    {
        var count = excesses.Length;
        var gridSize = 30 + (int)Math.Sqrt(count);
        var quartile = excesses[(int)(count / 4.0 + 0.5) - 1];
        double GridPoint(int j) => 1 / excesses[^1] + (1 - Math.Sqrt(gridSize / (j - 0.5))) / (3 * quartile);
        double ShapeAt(double theta) => excesses.Average(excess => Math.Log(1 - theta * excess));
        double ProfileLikelihoodLn(double theta)
        {
            var k = ShapeAt(theta);
            return count * (Math.Log(-theta / k) - k - 1);
        }

        var grid = Enumerable.Range(1, gridSize).Select(GridPoint).ToArray();
        var profileLn = Array.ConvertAll(grid, ProfileLikelihoodLn);
        var totalLn = Statistics.LogSumExp(profileLn);
        var meanTheta = grid.Zip(profileLn, (theta, likelihoodLn) => theta * Math.Exp(likelihoodLn - totalLn)).Sum();
        var shape = ShapeAt(meanTheta);
        var regularisedShape = double.IsNaN(shape) ? double.PositiveInfinity : (shape * count + 5) / (count + 10);
        return (regularisedShape, -shape / meanTheta);
    }
}
