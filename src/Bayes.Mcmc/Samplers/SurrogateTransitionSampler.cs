namespace Bayes.Mcmc.Samplers;

/// <summary>A log density without its gradient; minus infinity where it is zero.</summary>
internal delegate double LogDensity(ReadOnlySpan<double> position);

/// <summary>
/// Moves by a reversible sampler of a cheap stand-in, and keeps each move with the probability that makes the chain's target the
/// true density (Liu's surrogate transitions). A poor stand-in costs rejections, and never accuracy.
/// </summary>
/// <param name="inner">The stand-in's sampler.</param>
/// <param name="truth">The true density.</param>
internal sealed class SurrogateTransitionSampler(ISampler inner, LogDensity truth) : ISampler
{
    private readonly double[] before = new double[inner.Position.Length];
    private readonly double[] statistics = new double[inner.StatisticNames.Count + 1];
    private double densityLn;

    public ReadOnlySpan<double> Position => inner.Position;

    public double DensityLn => densityLn;

    public IReadOnlyList<string> StatisticNames => [.. inner.StatisticNames, "kept__"];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => inner.StepSize;

    public NormalApproximation Metric => inner.Metric;

    public bool Start(ReadOnlySpan<double> position) => inner.Start(position) && double.IsFinite(densityLn = truth(position));

    public void Transition(RandomStream random)
    {
        var excess = densityLn - inner.DensityLn;
        Position.CopyTo(before);
        inner.Transition(random);
        inner.Statistics.CopyTo(statistics);

        var proposed = truth(Position);
        var kept = Math.Log(random.NextDouble()) < proposed - inner.DensityLn - excess;
        if (kept)
            densityLn = proposed;
        else
            inner.Start(before);
        statistics[^1] = kept ? 1 : 0;
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref densityLn);

        inner.Persist(archive);
    }
}
