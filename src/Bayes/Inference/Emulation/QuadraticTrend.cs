using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.Emulation;

/// <summary>q(z) = c + b'z + z'H z/2, fitted to gradients by least squares. Immutable.</summary>
/// <remarks>
/// With S the sum of squares of the points about their mean, and C their cross products with the gradients, the symmetric H solves
/// S H + H S = C + C', which is diagonal in the eigenvectors of S. A ridge leaves H zero in directions that the points do not span.
/// </remarks>
internal sealed class QuadraticTrend
{
    private const double Ridge = 0.01;

    private readonly double constant;
    private readonly double[] slope;
    private readonly double[][] hessian;

    /// <param name="data">In coordinates of about unit spread.</param>
    /// <param name="maxCurvature">The eigenvalues of H are cut down to this.</param>
    public QuadraticTrend(IReadOnlyList<Evaluation> data, double maxCurvature)
    {
        var points = Matrix<double>.Build.DenseOfRowArrays(data.Select(one => one.Point));
        var gradients = Matrix<double>.Build.DenseOfRowArrays(data.Select(one => one.Gradient));
        var mean = points.ColumnSums() / data.Count;
        var centred = points.MapIndexed((_, j, value) => value - mean[j], Zeros.Include);
        var cross = centred.TransposeThisAndMultiply(gradients);
        var spread = centred.TransposeThisAndMultiply(centred).Evd(Symmetricity.Symmetric);
        var axes = spread.EigenVectors;
        var rotated = (axes.Transpose() * (cross + cross.Transpose()) * axes).MapIndexed(
            (i, j, value) => value / (spread.D[i, i] + spread.D[j, j] + 2 * Ridge),
            Zeros.Include
        );
        var eigen = (axes * rotated * axes.Transpose()).Evd(Symmetricity.Symmetric);
        var bounded = eigen.EigenVectors * eigen.D.PointwiseMinimum(maxCurvature) * eigen.EigenVectors.Transpose();
        hessian = bounded.ToRowArrays();
        slope = (gradients.ColumnSums() / data.Count - bounded * mean).ToArray();
        constant = data.Average(one => one.Value - Add(one.Point, new double[slope.Length]));
    }

    /// <summary>Returns q, and adds its gradient to a total.</summary>
    public double Add(ReadOnlySpan<double> point, Span<double> gradient)
    {
        var value = constant;
        for (var i = 0; i < slope.Length; i++)
        {
            var curved = Cholesky.Dot(hessian[i], point);
            value += (slope[i] + curved / 2) * point[i];
            gradient[i] += slope[i] + curved;
        }

        return value;
    }

    /// <summary>What q leaves of a value and its gradient.</summary>
    public Evaluation Residual(Evaluation one)
    {
        var gradient = new double[slope.Length];
        var value = one.Value - Add(one.Point, gradient);
        Simd.Subtract(one.Gradient, gradient, gradient);
        return new(one.Point, value, gradient);
    }

    public void MultiplyByHessian(ReadOnlySpan<double> vector, Span<double> product)
    {
        for (var i = 0; i < slope.Length; i++)
            product[i] = Cholesky.Dot(hessian[i], vector);
    }
}
