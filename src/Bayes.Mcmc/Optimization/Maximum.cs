using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>The best point that a maximisation found, and the curvature there.</summary>
internal sealed record Maximum(double[] Position, double Value, Curvature Curvature, bool Converged)
{
    /// <summary>The Laplace approximation; its covariance is the identity if the curvature's is not positive definite.</summary>
    public NormalApproximation Laplace =>
        NormalApproximation.From(Position, Curvature.Covariance.ToRowMajorArray())
        ?? NormalApproximation.From(Position, Matrix<double>.Build.DenseIdentity(Position.Length).ToRowMajorArray())!;
}
