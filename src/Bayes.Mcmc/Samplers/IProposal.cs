namespace Bayes.Mcmc.Samplers;

/// <summary>The two kinds of move of <see cref="MetropolisHastings"/>, shaped like the target.</summary>
internal interface IProposal : IResumable
{
    /// <summary>Draws from q, whatever the chain's position.</summary>
    void Draw(RandomStream random, Span<double> point);

    /// <summary>ln q.</summary>
    double DensityLn(ReadOnlySpan<double> point);

    /// <summary>Takes a random step, and returns the log of its reverse density over its forward one.</summary>
    /// <param name="random">The chain's stream.</param>
    /// <param name="metric">The chain's estimate of the target's covariance, for a proposal that knows no better.</param>
    /// <param name="scale">The step's size, in standard deviations.</param>
    /// <param name="from">The chain's position.</param>
    /// <param name="to">Receives the candidate.</param>
    double Step(RandomStream random, NormalApproximation metric, double scale, ReadOnlySpan<double> from, Span<double> to);

    /// <summary>Learns from a chain's warm-up.</summary>
    void Fit(WarmupDraws draws);
}
