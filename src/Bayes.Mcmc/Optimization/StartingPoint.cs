using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>Where a maximisation starts and, for a rough one, when it may end early.</summary>
/// <param name="Position">The point.</param>
/// <param name="InverseHessian">If known, an approximation to the inverse of minus the Hessian there.</param>
internal sealed record StartingPoint(double[] Position, Matrix<double>? InverseHessian = null)
{
    /// <summary>A value below which a costly maximum is of no interest, so that a search may give up.</summary>
    public double ValueToBeat { get; init; } = double.NegativeInfinity;

    public int MaxIterations { get; init; } = 200 + 20 * Position.Length;

    /// <summary>Is asked every few iterations, with the position, its value, and the gain since it was last asked.</summary>
    public Func<double[], double, double, bool>? Stops { get; init; }
}
