using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>Minus the Hessian of a log density, from differences of its exact gradient.</summary>
internal sealed class Curvature
{
    /// <summary>An eigenvalue of the correlation-scaled Hessian below this is within the noise of the differences.</summary>
    private const double Flat = 1e-7;

    public Curvature(IDifferentiable density, Vector<double> position, Vector<double> widths)
    {
        var size = position.Count;
        var hessian = Matrix<double>.Build.Dense(size, size);
        for (var i = 0; i < size; i++)
            hessian.SetColumn(i, Difference(density, position, i, 1e-4 * widths[i]));

        var scale = Matrix<double>.Build.DenseDiagonal(size, size, i => hessian[i, i] > 0 ? Math.Min(1 / Math.Sqrt(hessian[i, i]), 1e6 * widths[i]) : widths[i]);
        var eigen = (scale * (hessian + hessian.Transpose()) * scale / 2).Evd(Symmetricity.Symmetric);
        var values = eigen.EigenValues.Select(value => value.Real).ToArray();
        var inverse = Matrix<double>.Build.DenseDiagonal(size, size, i => 1 / Math.Max(Math.Abs(values[i]), Flat));
        Covariance = scale * eigen.EigenVectors * inverse * eigen.EigenVectors.Transpose() * scale;
        FlatDirections = [.. Enumerable.Range(0, size).Where(i => values[i] < Flat).Select(i => eigen.EigenVectors.Column(i).ToArray())];
    }

    /// <summary>The inverse, with flat and convex directions mended so that it is positive definite.</summary>
    public Matrix<double> Covariance { get; }

    /// <summary>Unit vectors, in coordinates scaled by their own curvature, along which the density does not fall.</summary>
    public IReadOnlyList<double[]> FlatDirections { get; }

    /// <summary>For each coordinate, about how far it can move alone before the density's slope changes by one unit a step.</summary>
    public static Vector<double> Widths(IDifferentiable density, Vector<double> position) =>
        Vector<double>.Build.Dense(position.Count, i =>
        {
            // The cap keeps a coordinate on a plateau from taking one enormous step.
            var cap = 100 * Math.Max(1, Math.Abs(position[i]));
            var bend = Math.Abs(Difference(density, position, i, 1e-7 * cap)[i]);
            return bend > 0 ? Math.Min(cap, 1 / Math.Sqrt(bend)) : cap / 100;
        });

    private static Vector<double> Difference(IDifferentiable density, Vector<double> position, int coordinate, double step)
    {
        Vector<double>? Gradient(double shift)
        {
            var (point, gradient) = (position.ToArray(), new double[position.Count]);
            point[coordinate] += shift;
            return double.IsFinite(density.Evaluate(point, gradient)) ? Vector<double>.Build.Dense(gradient) : null;
        }

        return (Gradient(-step), Gradient(step)) switch
        {
            ({ } below, { } above) => (below - above) / (2 * step),
            ({ } below, null) when Gradient(0) is { } here => (below - here) / step,
            (null, { } above) when Gradient(0) is { } here => (here - above) / step,
            _ => Vector<double>.Build.Dense(position.Count),
        };
    }
}
