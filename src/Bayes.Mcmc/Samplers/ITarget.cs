namespace Bayes.Mcmc.Samplers;

/// <summary>
/// A log density for Metropolis-Hastings that may change between steps, as one computed from a cache does. It is
/// therefore asked about the current point and the candidate together.
/// </summary>
internal interface ITarget : IResumable
{
    /// <summary>Makes a point the current one and returns its log density.</summary>
    double Start(ReadOnlySpan<double> position);

    /// <summary>Both log densities as they now stand. A candidate that cannot be evaluated gets minus infinity.</summary>
    (double Current, double Candidate) Compare(ReadOnlySpan<double> candidate);

    /// <summary>Follows every <see cref="Compare"/>.</summary>
    void Accept(bool accepted);
}
