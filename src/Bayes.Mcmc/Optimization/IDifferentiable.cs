using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>A log density on unconstrained coordinates, with its gradient.</summary>
internal interface IDifferentiable
{
    /// <summary>Whether the gradient jumps at many places, each a little, so that only its trend over a distance means anything.</summary>
    bool HasKinks => false;

    /// <summary>Whether evaluations are costly enough that a maximisation should use <see cref="InverseInformation"/>.</summary>
    bool IsCostly => false;

    /// <summary>Positive definite, and near the inverse of minus the Hessian if the position is near a mode; null if unknown.</summary>
    Matrix<double>? InverseInformation(double[] position, CancellationToken cancellation) => null;

    /// <summary>Returns minus infinity, with the gradient undefined, where the density is zero or cannot be computed.</summary>
    double Evaluate(ReadOnlySpan<double> position, Span<double> gradient);

    /// <summary>The same, but the gradient need not be found if the value is below a floor.</summary>
    double Evaluate(ReadOnlySpan<double> position, Span<double> gradient, double floor) => Evaluate(position, gradient);
}
