using Bayes.Mcmc;
using MathNet.Numerics.Distributions;

namespace Bayes.Numerics;

/// <summary>Stratified standard normal draws, which are spread more evenly than independent ones.</summary>
internal static class NormalScores
{
    /// <summary>One coordinate of a Latin hypercube: a draw from each equally likely stratum, in a random order.</summary>
    public static double[] LatinHypercube(int count, RandomStream random)
    {
        var scores = Enumerable.Range(0, count).Select(stratum => Normal.InvCDF(0, 1, (stratum + random.NextDouble()) / count)).ToArray();
        random.Shuffle(scores);
        return scores;
    }

    /// <summary>
    /// A randomly shifted lattice in a few dimensions, with importance weights that average 1. It is wider than the normal, so that
    /// an integrand concentrated in a tail finds points there, and even, so that a smooth one converges far faster than by sampling.
    /// </summary>
    /// <remarks>
    /// In dimension j of d, point i of n has the score z = s Φ⁻¹((k + uⱼ)/n), where s = 1 + 1/d and k is the rank of (δⱼ + i αⱼ) mod 1.
    /// The shift δⱼ is uniform on (0, 1) and the offset uⱼ on (0.1, 0.9). The strides are α₀ = 1/n and αⱼ = ρ⁻ʲ, with ρᵈ = ρ + 1.
    /// A point's weight is proportional to Πⱼ φ(zⱼ)/φ(zⱼ/s). The scores are by dimension and then point.
    /// </remarks>
    public static (double[][] Scores, double[] Weights) Lattice(int count, int dimensions, RandomStream random)
    {
        // The generalised golden ratio, whose powers step evenly through the coordinates after the first (Roberts 2018).
        var ratio = 2.0;
        for (var round = 0; round < 60 && dimensions > 1; round++)
            ratio = Math.Pow(1 + ratio, 1.0 / dimensions);
        var sd = 1 + 1.0 / dimensions;
        var scores = new double[dimensions][];
        var weights = Enumerable.Repeat(1.0, count).ToArray();
        for (var dimension = 0; dimension < dimensions; dimension++)
        {
            var stride = dimension == 0 ? 1.0 / count : Math.Pow(ratio, -dimension);
            var shift = random.NextDouble();
            var offset = 0.1 + 0.8 * random.NextDouble();
            scores[dimension] = new double[count];
            foreach (var (stratum, point) in Enumerable.Range(0, count).OrderBy(point => (shift + point * stride) % 1).Index())
            {
                var score = Normal.InvCDF(0, sd, (stratum + offset) / count);
                scores[dimension][point] = score;
                weights[point] *= Math.Exp(-score * score * (1 - 1 / (sd * sd)) / 2);
            }
        }

        var mean = weights.Average();
        return (scores, Array.ConvertAll(weights, weight => weight / mean));
    }
}
