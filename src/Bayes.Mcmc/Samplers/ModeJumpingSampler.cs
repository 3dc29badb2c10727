namespace Bayes.Mcmc.Samplers;

/// <summary>Lets a sampler that moves only locally cross between modes: before each transition, a mixture proposes a draw.</summary>
/// <remarks>The draw x* ~ q is accepted with probability min(1, π(x*) q(x) / (π(x) q(x*))).</remarks>
internal sealed class ModeJumpingSampler(ISampler inner, StudentMixture mixture, LogDensity densityLn) : ISampler
{
    private readonly double[] candidate = new double[mixture.Dimension];
    private readonly double[] previous = new double[mixture.Dimension];

    /// <summary>Proposals before each transition, and after it. The whole is reversible if they are as many.</summary>
    public (int Before, int After) Jumps { get; init; } = (1, 0);

    public ReadOnlySpan<double> Position => inner.Position;

    public double DensityLn => inner.DensityLn;

    public IReadOnlyList<string> StatisticNames => inner.StatisticNames;

    public ReadOnlySpan<double> Statistics => inner.Statistics;

    public double StepSize => inner.StepSize;

    public NormalApproximation Metric => inner.Metric;

    public bool Start(ReadOnlySpan<double> position) => inner.Start(position);

    public void Transition(RandomStream random)
    {
        for (var jump = 0; jump < Jumps.Before; jump++)
            Jump(random);
        inner.Transition(random);
        for (var jump = 0; jump < Jumps.After; jump++)
            Jump(random);
    }

    public void Persist(Archive archive) => inner.Persist(archive);

    private void Jump(RandomStream random)
    {
        mixture.Draw(random, candidate);
        Position.CopyTo(previous);
        var ratioLn = densityLn(candidate) - mixture.DensityLn(candidate) - (DensityLn - mixture.DensityLn(previous));

        // The inner sampler may need a gradient, which can fail where the density does not.
        if (Math.Log(random.NextDouble()) < ratioLn && !inner.Start(candidate))
            inner.Start(previous);
    }
}
