namespace Bayes.Mcmc.Optimization;

/// <summary>A log density on unconstrained coordinates, with its gradient.</summary>
internal interface IDifferentiable
{
    /// <summary>Whether the gradient jumps at many places, each a little, so that only its trend over a distance means anything.</summary>
    bool HasKinks => false;

    /// <summary>Returns minus infinity, with the gradient undefined, where the density is zero or cannot be computed.</summary>
    double Evaluate(ReadOnlySpan<double> position, Span<double> gradient);
}
