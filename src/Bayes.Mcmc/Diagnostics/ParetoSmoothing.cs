namespace Bayes.Mcmc.Diagnostics;

/// <summary>
/// Pareto-smoothed importance sampling for leave-one-out prediction (Vehtari, Gelman and Gabry 2017), to the definitions
/// of R's loo package for independent draws.
/// </summary>
internal static class ParetoSmoothing
{
    /// <summary>Above this shape the estimate is unreliable.</summary>
    public const double MaxShape = 0.7;

    /// <summary>From one unit's log likelihood at each draw: its log predictive density had it been left out, and the Pareto k.</summary>
    public static (double DensityLn, double Shape) LeaveOut(double[] likelihoodsLn)
    {
        // Sorted from the least likely draw, whose importance ratio is the largest.
        var sorted = Statistics.Sorted(likelihoodsLn);
        var ratiosLn = Array.ConvertAll(sorted, value => sorted[0] - value);
        var tail = (int)Math.Ceiling(Math.Min(0.2 * sorted.Length, 3 * Math.Sqrt(sorted.Length)));
        var shape = ratiosLn[^1] > -1e-9 ? 0 : double.PositiveInfinity;
        if (tail >= 5 && ratiosLn[tail - 1] < -1e-9)
        {
            var cutoff = Math.Exp(ratiosLn[tail]);
            (shape, var scale) = Fit([.. ratiosLn.Take(tail).Reverse().Select(ratioLn => Math.Exp(ratioLn) - cutoff)]);
            for (var i = 0; i < tail && double.IsFinite(shape); i++)
                ratiosLn[i] = Math.Min(0, Math.Log(cutoff + scale * (Math.Pow((i + 0.5) / tail, -shape) - 1) / shape));
        }

        return (
            Statistics.LogSumExp([.. ratiosLn.Zip(sorted, (ratio, likelihood) => ratio + likelihood)]) - Statistics.LogSumExp(ratiosLn),
            shape
        );
    }

    /// <summary>Zhang and Stephens's (2009) fit of a generalised Pareto to increasing values, with loo's weak prior on the shape.</summary>
    private static (double Shape, double Scale) Fit(double[] excesses)
    {
        var count = excesses.Length;
        var points = 30 + (int)Math.Sqrt(excesses.Length);
        var quartile = excesses[(int)(count / 4.0 + 0.5) - 1];
        double Shape(double theta) => excesses.Average(excess => Math.Log(1 - theta * excess));
        var grid = Enumerable
            .Range(1, points)
            .Select(j => 1 / excesses[^1] + (1 - Math.Sqrt(points / (j - 0.5))) / (3 * quartile))
            .ToArray();
        var profile = Array.ConvertAll(grid, theta => Shape(theta) is var shape ? count * (Math.Log(-theta / shape) - shape - 1) : 0);
        var total = Statistics.LogSumExp(profile);
        var best = grid.Zip(profile, (theta, height) => theta * Math.Exp(height - total)).Sum();
        var fitted = Shape(best);
        return (double.IsNaN(fitted) ? double.PositiveInfinity : (fitted * count + 5) / (count + 10), -fitted / best);
    }
}
