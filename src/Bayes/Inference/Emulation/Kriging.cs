using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.Emulation;

/// <summary>How smooth a function is taken to be.</summary>
/// <param name="Length">The kernel's length scale, as a multiple of the points' distance from their centre.</param>
/// <param name="Nugget">The variance of the noise, as a share of the kernel's.</param>
internal readonly record struct Smoothness(double Length, double Nugget);

/// <summary>
/// Gradient-enhanced kriging of a log density: a <see cref="QuadraticTrend"/>, and a <see cref="KernelExpansion"/> of the residuals.
/// Those change along few directions, in which alone the kernel is narrow. Shared between threads.
/// </summary>
/// <remarks>
/// z is the point, whitened by a normal approximation. The residuals' gradients have the second moments U diag(s²) U' (Constantine 2015),
/// and the kernel's coordinates are y = diag(√w) U'z / length, with weights w = s / Σ s.
/// Far from the data the expansion can be wild, so it is bent to stay within three log points of the highest residual.
/// </remarks>
internal sealed class Kriging : IDifferentiable
{
    /// <summary>Conjugate gradients converge too slowly for a longer one.</summary>
    private const double MaxIterativeLength = 1.5;

    private readonly NormalApproximation normal;
    private readonly QuadraticTrend trend;
    private readonly KernelExpansion expansion;

    /// <summary>The rows of the map from z to y.</summary>
    private readonly double[][] projection;
    private readonly double ceiling;

    /// <param name="data">Values and gradients.</param>
    /// <param name="normal">Near the density.</param>
    /// <param name="smoothness">Of the residuals.</param>
    /// <param name="minCurvature">The trend keeps at least this share of the normal's curvature, so that it is proper.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public Kriging(
        IReadOnlyList<Evaluation> data,
        NormalApproximation normal,
        Smoothness smoothness,
        double minCurvature,
        CancellationToken cancellation
    )
    {
        this.normal = normal;
        var whitened = data.Select(Whiten).ToList();
        trend = new(whitened, 1 - minCurvature);
        var residuals = whitened.ConvertAll(trend.Residual);
        ceiling = residuals.Max(one => one.Value) + 1;

        var gradients = Matrix<double>.Build.DenseOfRowArrays(residuals.Select(one => one.Gradient));
        var moments = gradients.TransposeThisAndMultiply(gradients).Evd(Symmetricity.Symmetric);
        var spreads = moments.D.Diagonal().PointwiseAbs().PointwiseSqrt();

        // Few points leave some directions with no residual at all, which must not make the kernel blind to them.
        spreads = spreads.PointwiseMaximum(0.01 * spreads.Maximum() + 1e-100);
        var isIterative = data.Count * (1 + normal.Dimension) > KernelExpansion.MaxFactored;
        var length = isIterative ? Math.Min(smoothness.Length, MaxIterativeLength) : smoothness.Length;
        var scales = (spreads / spreads.Sum()).PointwiseSqrt() / length;
        var axes = moments.EigenVectors.Transpose();
        projection = (Matrix<double>.Build.DiagonalOfDiagonalVector(scales) * axes).ToRowArrays();
        Evaluation Projected(Evaluation one) =>
            new(
                Array.ConvertAll(projection, row => Cholesky.Dot(row, one.Point)),
                one.Value,
                (axes * Vector<double>.Build.Dense(one.Gradient)).PointwiseDivide(scales).ToArray()
            );
        expansion = new(residuals.ConvertAll(Projected), smoothness.Nugget, cancellation);
    }

    /// <summary>Returns the prediction, and writes its gradient.</summary>
    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
    {
        var size = normal.Dimension;
        Span<double> whitened = stackalloc double[size];
        Span<double> projected = stackalloc double[size];
        Span<double> slopes = stackalloc double[size];
        var squaredDistance = normal.Whiten(position, whitened);
        for (var i = 0; i < size; i++)
        {
            projected[i] = Cholesky.Dot(projection[i], whitened);
            gradient[i] = -whitened[i];
        }

        var residual = expansion.Evaluate(projected, slopes);
        var excess = Math.Tanh(Math.Max(0, residual - ceiling) / 2);
        for (var i = 0; i < size; i++)
            Simd.AddMultiple((1 - excess * excess) * slopes[i], projection[i], gradient);
        var value = Math.Min(residual, ceiling) + 2 * excess + trend.Add(whitened, gradient) - squaredDistance / 2;
        normal.UnwhitenGradient(gradient);
        return value;
    }

    /// <summary>In z, and less the normal's own log density.</summary>
    private Evaluation Whiten(Evaluation one)
    {
        var (point, value, gradient) = one.Whitened(normal);
        Simd.Add(gradient, point, gradient);
        return new(point, value + Cholesky.Dot(point, point) / 2, gradient);
    }
}
