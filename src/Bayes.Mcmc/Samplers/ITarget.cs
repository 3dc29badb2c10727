namespace Bayes.Mcmc.Samplers;

/// <summary>A log posterior density, up to a constant, with its two parts.</summary>
/// <param name="Prior">The log prior, with the Jacobian of any change of coordinates.</param>
/// <param name="Likelihood">The log likelihood.</param>
internal readonly record struct LogPosterior(double Prior, double Likelihood)
{
    /// <summary>Where the density is zero, or cannot be computed.</summary>
    public static LogPosterior Impossible => new(double.NegativeInfinity, double.NegativeInfinity);

    public double Total { get; private init; } = Prior + Likelihood;

    /// <summary>From a total that must be kept to the last bit, as a checkpoint's must.</summary>
    public static LogPosterior FromTotal(double prior, double total) => new(prior, total - prior) { Total = total };
}

/// <summary>
/// A posterior for Metropolis-Hastings that may change between steps, as one computed from a cache does. It is therefore asked
/// about the current point and the candidate together.
/// </summary>
internal interface ITarget : IResumable
{
    /// <summary>Makes a point the current one, and evaluates it.</summary>
    LogPosterior Start(ReadOnlySpan<double> position);

    /// <summary>Both densities as they now stand.</summary>
    (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> candidate);

    /// <summary>Follows every <see cref="Compare"/>, with the decision on its candidate.</summary>
    void Accept(bool accepted);
}
