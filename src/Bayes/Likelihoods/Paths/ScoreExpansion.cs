using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Likelihoods.Paths;

/// <summary>The log posterior of a path's scores, ℓ(ε) - ε'ε/2, to second order about a centre.</summary>
/// <remarks>With its gradient g and the information H = I + J'J, that is the density of N(centre + H⁻¹g, H⁻¹).</remarks>
/// <param name="Centre">Where it was taken.</param>
/// <param name="DensityLn">Its value there.</param>
/// <param name="Mean">m = centre + H⁻¹g.</param>
/// <param name="Factor">C, row by row, which is lower triangular with H = CC'.</param>
/// <param name="SquaredStep">g'H⁻¹g.</param>
internal sealed record ScoreExpansion(double[] Centre, double DensityLn, double[] Mean, double[] Factor, double SquaredStep)
{
    /// <summary>The diagonal of C⁻ᵀ.</summary>
    public double[] Scales => [.. Mean.Select((_, d) => 1 / Factor[d * Mean.Length + d])];

    /// <summary>N(0, I), which any finite expansion betters.</summary>
    public static ScoreExpansion Prior(int dimension) =>
        new(new double[dimension], double.NegativeInfinity, new double[dimension], Information(dimension, []), 0);

    /// <summary>From ℓ, its gradient and the rows of J; null if they are not finite.</summary>
    public static ScoreExpansion? Of(double[] centre, double likelihoodLn, double[] gradient, List<double[]> rows)
    {
        var factor = Information(centre.Length, rows);
        if (!double.IsFinite(likelihoodLn + Simd.Sum(gradient) + Simd.Sum(factor)) || !Cholesky.Factor(factor, centre.Length))
            return null;
        var step = new double[centre.Length];
        Simd.Subtract(gradient, centre, step);
        Cholesky.SolveLower(factor, step);
        var squaredStep = Simd.Dot(step, step);
        Cholesky.SolveUpper(factor, step);
        Simd.Add(centre, step, step);
        return new(centre, likelihoodLn - Simd.Dot(centre, centre) / 2, step, factor, squaredStep);
    }

    /// <summary>C' times a change in the scores, which puts it in sd.</summary>
    public double[] Whiten(double[] change)
    {
        var whitened = new double[change.Length];
        for (var d = 0; d < change.Length; d++)
            Simd.AddMultiple(change[d], Factor.AsSpan(d * change.Length, d + 1), whitened.AsSpan(0, d + 1));
        return whitened;
    }

    /// <summary>By dimension and path: m + C⁻ᵀz and then m - C⁻ᵀz, for each standard draw z.</summary>
    public double[][] Place(double[][] standard)
    {
        var scores = Array.ConvertAll(Mean, _ => new double[2 * standard.Length]);
        var offset = new double[Mean.Length];
        foreach (var (pair, draw) in standard.Index())
        {
            draw.CopyTo(offset, 0);
            Cholesky.SolveUpper(Factor, offset);
            for (var d = 0; d < offset.Length; d++)
            {
                scores[d][2 * pair] = Mean[d] + offset[d];
                scores[d][2 * pair + 1] = Mean[d] - offset[d];
            }
        }

        return scores;
    }

    /// <summary>The lower triangle of H.</summary>
    private static double[] Information(int dimension, List<double[]> rows)
    {
        var sum = new double[dimension * dimension];
        for (var d = 0; d < dimension; d++)
        {
            sum[d * dimension + d] = 1;
            foreach (var row in rows)
            {
                if (row[d] != 0)
                    Simd.AddMultiple(row[d], row.AsSpan(0, d + 1), sum.AsSpan(d * dimension, d + 1));
            }
        }

        return sum;
    }
}
