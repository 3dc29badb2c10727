namespace Bayes.Mcmc.Samplers;

/// <summary>One Markov chain. It adapts during the warm-up it was told of, and is a fixed kernel from then on.</summary>
internal interface ISampler : IResumable
{
    ReadOnlySpan<double> Position { get; }

    /// <summary>The log density at <see cref="Position"/>, as the last transition evaluated it.</summary>
    double DensityLn { get; }

    /// <summary>CmdStan's names for <see cref="Statistics"/>. The first is always accept_stat__.</summary>
    IReadOnlyList<string> StatisticNames { get; }

    /// <summary>The diagnostics of the last transition.</summary>
    ReadOnlySpan<double> Statistics { get; }

    /// <summary>The adapted step size, in the units of <see cref="Metric"/>.</summary>
    double StepSize { get; }

    /// <summary>The adapted estimate of the target's mean and covariance.</summary>
    NormalApproximation Metric { get; }

    /// <summary>Puts the chain at a point. False if the density is zero there.</summary>
    bool Start(ReadOnlySpan<double> position);

    void Transition(RandomStream random);
}
