namespace Bayes.Mcmc.Samplers;

/// <summary>A log density without its gradient; minus infinity where it is zero.</summary>
internal delegate double LogDensity(ReadOnlySpan<double> position);

/// <summary>
/// Moves by a reversible sampler of a cheap surrogate, and accepts each move with the probability that makes the chain's target the
/// true density (Liu's surrogate transitions). A poor surrogate costs rejections, and never accuracy.
/// </summary>
/// <remarks>
/// With π the true density and s the surrogate, a move from x to x* is accepted with probability min(1, π(x*) s(x) / (π(x) s(x*))).
/// </remarks>
/// <param name="inner">The surrogate's sampler.</param>
/// <param name="exactDensityLn">The true density.</param>
internal sealed class SurrogateTransitionSampler(ISampler inner, LogDensity exactDensityLn) : ISampler
{
    private readonly double[] previous = new double[inner.Position.Length];
    private readonly double[] statistics = new double[inner.StatisticNames.Count + 1];
    private double densityLn;
    private int iteration;

    /// <summary>The surrogate's transitions in one move. A power of a reversible kernel is reversible.</summary>
    public int Steps { get; init; } = 1;

    /// <summary>The first moves, in which the inner sampler only adapts, are all accepted without the true density.</summary>
    public int Unchecked { get; init; }

    public ReadOnlySpan<double> Position => inner.Position;

    public double DensityLn => densityLn;

    public IReadOnlyList<string> StatisticNames => [.. inner.StatisticNames, "kept__"];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => inner.StepSize;

    public NormalApproximation Metric => inner.Metric;

    public bool Start(ReadOnlySpan<double> position)
    {
        if (!inner.Start(position))
            return false;
        densityLn = iteration < Unchecked ? inner.DensityLn : exactDensityLn(position);
        return double.IsFinite(densityLn);
    }

    public void Transition(RandomStream random)
    {
        var currentRatioLn = densityLn - inner.DensityLn;
        Position.CopyTo(previous);
        for (var step = 0; step < Steps; step++)
            inner.Transition(random);
        inner.Statistics.CopyTo(statistics);
        if (iteration < Unchecked)
        {
            // If the true density is zero where these end, any move to where it is not is accepted.
            densityLn = ++iteration < Unchecked ? inner.DensityLn : exactDensityLn(Position);
            return;
        }

        var candidateLn = exactDensityLn(Position);
        var accepted = Math.Log(random.NextDouble()) < candidateLn - inner.DensityLn - currentRatioLn;
        if (accepted)
            densityLn = candidateLn;
        else
            inner.Start(previous);
        statistics[^1] = accepted ? 1 : 0;
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref densityLn);
        if (Unchecked > 0)
            archive.Value(ref iteration);
        inner.Persist(archive);
    }
}
