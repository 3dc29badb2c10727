using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>The gradients at several points, which may be worked out in parallel; null where the density is zero.</summary>
internal delegate double[]?[] Gradients(double[][] points);

/// <summary>Minus the Hessian of a log density, from differences of its exact gradient.</summary>
internal sealed class Curvature
{
    /// <param name="gradients">Of the log density.</param>
    /// <param name="position">Where to measure.</param>
    /// <param name="widths">About how far each coordinate can move alone.</param>
    /// <param name="acrossKinks">Whether to take steps long enough to average over kinks, on one of which a climb tends to end.</param>
    public Curvature(Gradients gradients, Vector<double> position, Vector<double> widths, bool acrossKinks)
    {
        var size = position.Count;
        var hessian = Differences(gradients, position, (acrossKinks ? 0.5 : 1e-4) * widths, central: true);

        // An eigenvalue of the correlation-scaled Hessian below this is within the noise of the differences.
        var flat = acrossKinks ? 1e-5 : 1e-7;
        var scale = Matrix<double>.Build.DenseDiagonal(size, size, i =>
            hessian[i, i] > 0 ? Math.Min(1 / Math.Sqrt(hessian[i, i]), 1e6 * widths[i]) : widths[i]
        );
        var eigen = (scale * (hessian + hessian.Transpose()) * scale / 2).Evd(Symmetricity.Symmetric);
        var values = eigen.EigenValues.Select(value => value.Real).ToArray();
        var inverse = Matrix<double>.Build.DenseDiagonal(size, size, i => 1 / Math.Max(Math.Abs(values[i]), flat));
        Covariance = scale * eigen.EigenVectors * inverse * eigen.EigenVectors.Transpose() * scale;
        FlatDirections = [.. Enumerable.Range(0, size).Where(i => values[i] < flat).Select(i => eigen.EigenVectors.Column(i).ToArray())];
    }

    /// <summary>A climb's own guess at the inverse, in place of a measurement.</summary>
    public Curvature(Matrix<double> covariance)
    {
        Covariance = covariance;
        FlatDirections = [];
    }

    /// <summary>The inverse, with flat and convex directions mended so that it is positive definite.</summary>
    public Matrix<double> Covariance { get; }

    /// <summary>Unit vectors, in coordinates scaled by their own curvature, along which the density does not fall.</summary>
    public IReadOnlyList<double[]> FlatDirections { get; }

    /// <summary>For each coordinate, about how far it can move alone before the density's slope changes by one unit a step.</summary>
    public static Vector<double> Widths(Gradients gradients, Vector<double> position)
    {
        // The cap keeps a coordinate on a plateau from taking one enormous step.
        var caps = 100 * position.PointwiseAbs().PointwiseMaximum(1);
        return Differences(gradients, position, 1e-7 * caps, central: false)
            .Diagonal()
            .MapIndexed((i, bend) => bend != 0 ? Math.Min(caps[i], 1 / Math.Sqrt(Math.Abs(bend))) : caps[i] / 100, Zeros.Include);
    }

    /// <summary>The same, from a covariance.</summary>
    public static Vector<double> Widths(Matrix<double> covariance) => covariance.Inverse().Diagonal().PointwiseAbs().PointwisePower(-0.5);

    /// <summary>Where one side breaks down, the other is differenced against the centre.</summary>
    private static Matrix<double> Differences(Gradients gradients, Vector<double> position, Vector<double> steps, bool central)
    {
        var size = position.Count;
        double[] Shifted(int side) =>
            [.. position.Select((value, i) => side > 0 && i == (side - 1) % size ? value + (side <= size ? steps[i] : -steps[i]) : value)];
        var found = gradients([.. Enumerable.Range(0, 1 + (central ? 2 : 1) * size).Select(Shifted)]);
        return Matrix<double>.Build.Dense(size, size, (row, i) => (central ? found[1 + size + i] : null, found[0], found[1 + i]) switch
            {
                ({ } below, _, { } above) => (below[row] - above[row]) / (2 * steps[i]),
                ({ } below, { } here, null) => (below[row] - here[row]) / steps[i],
                (null, { } here, { } above) => (here[row] - above[row]) / steps[i],
                _ => 0,
            });
    }
}
