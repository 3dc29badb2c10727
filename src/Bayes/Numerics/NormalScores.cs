using Bayes.Mcmc;
using MathNet.Numerics.Distributions;

namespace Bayes.Numerics;

/// <summary>Standard normal draws for simulated paths, spread more evenly than chance would spread them.</summary>
internal static class NormalScores
{
    /// <summary>One coordinate of a Latin hypercube: a draw from each equally likely slice, in a random order.</summary>
    public static double[] LatinHypercube(int count, RandomStream random)
    {
        var scores = Enumerable.Range(0, count).Select(slice => Normal.InvCDF(0, 1, (slice + random.NextDouble()) / count)).ToArray();
        random.Shuffle(scores);
        return scores;
    }

    /// <summary>
    /// A randomly shifted lattice for a few shocks, with weights that average 1. It is wider than the normal, so that a row
    /// from a tail finds paths near it, and even, so that a smooth integrand converges far faster than by sampling.
    /// </summary>
    public static (double[][] Scores, double[] Weights) Grid(int count, int shocks, RandomStream random)
    {
        // The generalised golden ratio, whose powers step evenly through the coordinates after the first (Roberts 2018).
        var ratio = 2.0;
        for (var round = 0; round < 60 && shocks > 1; round++)
            ratio = Math.Pow(1 + ratio, 1.0 / shocks);
        var width = 1 + 1.0 / shocks;
        var scores = new double[shocks][];
        var weights = Enumerable.Repeat(1.0, count).ToArray();
        for (var shock = 0; shock < shocks; shock++)
        {
            var stride = shock == 0 ? 1.0 / count : Math.Pow(ratio, -shock);
            var shift = random.NextDouble();
            var within = 0.1 + 0.8 * random.NextDouble();
            scores[shock] = new double[count];
            foreach (var (slice, path) in Enumerable.Range(0, count).OrderBy(path => (shift + path * stride) % 1).Index())
            {
                var score = scores[shock][path] = Normal.InvCDF(0, width, (slice + within) / count);
                weights[path] *= Math.Exp(-score * score * (1 - 1 / (width * width)) / 2);
            }
        }

        var mean = weights.Average();
        return (scores, Array.ConvertAll(weights, weight => weight / mean));
    }
}
