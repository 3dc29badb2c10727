namespace Bayes.Mcmc.Samplers;

/// <summary>One Markov chain. It adapts during the warm-up it was told of, and is a fixed kernel from then on.</summary>
internal interface ISampler : IResumable
{
    ReadOnlySpan<double> Position { get; }

    /// <summary>The log density at <see cref="Position"/>, as the last step saw it.</summary>
    double DensityLn { get; }

    /// <summary>CmdStan's names for <see cref="Statistics"/>. The first is always accept_stat__.</summary>
    IReadOnlyList<string> StatisticNames { get; }

    /// <summary>What the last step has to say of itself.</summary>
    ReadOnlySpan<double> Statistics { get; }

    /// <summary>The adapted step size, in the units of <see cref="Metric"/>.</summary>
    double StepSize { get; }

    /// <summary>The adapted picture of the target.</summary>
    NormalApproximation Metric { get; }

    /// <summary>Puts the chain at a point. False if the density is zero there.</summary>
    bool Start(ReadOnlySpan<double> position);

    void Transition(RandomStream random);
}
