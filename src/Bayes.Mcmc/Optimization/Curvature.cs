using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>The gradients at several points, which may be evaluated in parallel; null where the density is zero.</summary>
internal delegate double[]?[] Gradients(double[][] points);

/// <summary>Minus the Hessian of a log density, from finite differences of its exact gradient.</summary>
/// <remarks>
/// Minus the Hessian, A, is made symmetric and scaled to a unit diagonal before it is inverted:
/// <code>
/// D (A + A') D / 2 = Q diag(λ) Q',   D = diag(1 / √Aᵢᵢ)
/// Σ = D Q diag(1 / max(|λ|, τ)) Q' D
/// </code>
/// The eigenvectors whose λ is below the tolerance τ are the flat directions. Where Aᵢᵢ is tiny or not positive, Dᵢᵢ comes from the
/// given conditional standard deviation instead.
/// </remarks>
internal sealed class Curvature
{
    /// <param name="gradients">Of the log density.</param>
    /// <param name="position">Where to measure.</param>
    /// <param name="conditionalSds">Roughly, the standard deviation of each coordinate given the others, which sets its step.</param>
    /// <param name="acrossKinks">Whether to take steps long enough to average over kinks, on one of which BFGS tends to end.</param>
    public Curvature(Gradients gradients, Vector<double> position, Vector<double> conditionalSds, bool acrossKinks)
    {
        var size = position.Count;
        var steps = (acrossKinks ? 0.5 : 1e-4) * conditionalSds;
        var precision = NegativeHessian(gradients, position, steps, central: true);

        // An eigenvalue of the correlation-scaled Hessian below this is within the noise of the differences.
        var tolerance = acrossKinks ? 1e-5 : 1e-7;
        var scale = Matrix<double>.Build.DenseDiagonal(size, size, i =>
            precision[i, i] > 0 ? Math.Min(1 / Math.Sqrt(precision[i, i]), 1e6 * conditionalSds[i]) : conditionalSds[i]
        );
        var eigen = (scale * (precision + precision.Transpose()) * scale / 2).Evd(Symmetricity.Symmetric);
        var eigenvalues = eigen.EigenValues.Select(value => value.Real).ToArray();
        var reciprocals = Matrix<double>.Build.DenseDiagonal(size, size, i => 1 / Math.Max(Math.Abs(eigenvalues[i]), tolerance));
        Covariance = scale * eigen.EigenVectors * reciprocals * eigen.EigenVectors.Transpose() * scale;

        var flat = Enumerable.Range(0, size).Where(i => eigenvalues[i] < tolerance);
        FlatDirections = [.. flat.Select(i => eigen.EigenVectors.Column(i).ToArray())];
    }

    /// <summary>BFGS's own approximation to the inverse, in place of finite differences.</summary>
    public Curvature(Matrix<double> covariance)
    {
        Covariance = covariance;
        FlatDirections = [];
    }

    /// <summary>The inverse, with flat and convex directions modified so that it is positive definite.</summary>
    public Matrix<double> Covariance { get; }

    /// <summary>Unit vectors, in coordinates scaled by their own curvature, along which the density does not fall.</summary>
    public IReadOnlyList<double[]> FlatDirections { get; }

    /// <summary>Roughly, the standard deviation of each coordinate given the others: 1 / √|Aᵢᵢ|, by forward differences.</summary>
    public static Vector<double> ConditionalSds(Gradients gradients, Vector<double> position)
    {
        // The cap keeps a coordinate on a plateau from taking one enormous step.
        var caps = 100 * position.PointwiseAbs().PointwiseMaximum(1);
        double Sd(int i, double curvature) => curvature != 0 ? Math.Min(caps[i], 1 / Math.Sqrt(Math.Abs(curvature))) : caps[i] / 100;
        return NegativeHessian(gradients, position, 1e-7 * caps, central: false).Diagonal().MapIndexed(Sd, Zeros.Include);
    }

    /// <summary>The same, from a covariance: 1 / √|(Σ⁻¹)ᵢᵢ|.</summary>
    public static Vector<double> ConditionalSds(Matrix<double> covariance) =>
        covariance.Inverse().Diagonal().PointwiseAbs().PointwisePower(-0.5);

    /// <remarks>
    /// With g the gradient, column i is (g(x - hᵢeᵢ) - g(x + hᵢeᵢ)) / (2hᵢ). Where one side has no gradient, the other is differenced
    /// against the centre, and failing that the column is zero.
    /// </remarks>
    private static Matrix<double> NegativeHessian(Gradients gradients, Vector<double> position, Vector<double> steps, bool central)
    {
        var size = position.Count;
        double[] Shifted(int coordinate, double step)
        {
            var point = position.ToArray();
            point[coordinate] += step;
            return point;
        }

        var forward = Enumerable.Range(0, size).Select(i => Shifted(i, steps[i]));
        var backward = Enumerable.Range(0, central ? size : 0).Select(i => Shifted(i, -steps[i]));
        var evaluated = gradients([position.ToArray(), .. forward, .. backward]);
        double Difference(int row, int i) =>
            (central ? evaluated[1 + size + i] : null, evaluated[0], evaluated[1 + i]) switch
            {
                ({ } below, _, { } above) => (below[row] - above[row]) / (2 * steps[i]),
                ({ } below, { } centre, null) => (below[row] - centre[row]) / steps[i],
                (null, { } centre, { } above) => (centre[row] - above[row]) / steps[i],
                _ => 0,
            };
        return Matrix<double>.Build.Dense(size, size, Difference);
    }
}
