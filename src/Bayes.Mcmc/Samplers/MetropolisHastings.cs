namespace Bayes.Mcmc.Samplers;

/// <summary>
/// Metropolis-Hastings that picks at random between an independence proposal, which crosses a near-normal posterior in
/// one step, and a random walk, which explores what that misses.
/// </summary>
/// <param name="target">The density.</param>
/// <param name="laplace">Its normal approximation.</param>
/// <param name="warmup">The iterations to adapt in.</param>
/// <param name="conditional">Whether the target is one step of a Gibbs sampler, whose heights at different iterations cannot be compared.</param>
internal sealed class MetropolisHastings(ITarget target, NormalApproximation laplace, int warmup, bool conditional = false) : ISampler
{
    private readonly NormalApproximation laplace = laplace;
    private readonly StudentProposal independent = new(laplace);
    private readonly WarmupDraws warmupDraws = new(warmup);
    private readonly double[] position = new double[laplace.Dimension];
    private readonly double[] candidate = new double[laplace.Dimension];
    private readonly double[] step = new double[laplace.Dimension];
    private readonly double[] statistics = new double[1];
    private NormalApproximation walkShape = laplace;
    private Tuning tuning = new() { WalkSize = 2.38 / Math.Sqrt(laplace.Dimension), IndependentShare = 0.6 };

    public ReadOnlySpan<double> Position => position;

    public double DensityLn { get; private set; }

    public IReadOnlyList<string> StatisticNames => ["accept_stat__"];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => tuning.WalkSize;

    public NormalApproximation Metric => walkShape;

    public bool Start(ReadOnlySpan<double> start)
    {
        start.CopyTo(position);
        return double.IsFinite(DensityLn = target.Start(position));
    }

    public void Transition(RandomStream random)
    {
        var walking = random.NextDouble() > tuning.IndependentShare;
        var correction = 0.0;
        if (walking)
        {
            random.Normals(step);
            walkShape.Move(position, tuning.WalkSize, step, candidate);
        }
        else
        {
            independent.Draw(random, candidate);
            correction = independent.DensityLn(position) - independent.DensityLn(candidate);
        }

        var (current, proposed) = target.Compare(candidate);
        var probability = double.IsFinite(proposed) ? Math.Exp(Math.Min(0, proposed - current + correction)) : 0;
        var accepted = random.NextDouble() < probability;
        target.Accept(accepted);
        if (accepted)
            candidate.CopyTo(position, 0);
        DensityLn = accepted ? proposed : current;
        statistics[0] = probability;

        if (warmupDraws.Active)
            Adapt(walking, probability);
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(position);
        archive.Value(ref tuning);
        NormalApproximation.Persist(archive, ref walkShape);
        independent.Persist(archive);
        warmupDraws.Persist(archive);
        target.Persist(archive);
    }

    private void Adapt(bool walking, double probability)
    {
        if (walking)
        {
            // The best acceptance rate of a random walk falls from 0.44 in one dimension to 0.234 in many.
            var aim = 0.234 + 0.206 / position.Length;
            tuning.WalkSize *= Math.Exp((probability - aim) / Math.Pow(++tuning.Walks + 4, 0.6));
        }
        else
        {
            tuning.IndependentAcceptance += (probability - tuning.IndependentAcceptance) / ++tuning.Jumps;
        }

        if (warmupDraws.Add(position, DensityLn))
        {
            if (!conditional)
                independent.Fit(laplace, warmupDraws);

            // A random walk yields about one effective draw in 3p steps, and a covariance needs several times p of those.
            var effective = warmupDraws.Count * Math.Max(tuning.IndependentAcceptance / 3, 0.3 / position.Length);
            walkShape = laplace.ShrinkTowards(warmupDraws.Positions, effective / (effective + 2 * position.Length));
            tuning.Walks = 0;
            tuning.Jumps = 0;
        }

        if (!warmupDraws.Active && tuning.Jumps >= 10)
            tuning.IndependentShare = Math.Clamp(0.25 + 1.5 * tuning.IndependentAcceptance, 0.25, 0.9);
    }

    private struct Tuning
    {
        public double WalkSize;
        public double IndependentShare;
        public double IndependentAcceptance;
        public int Walks;
        public int Jumps;
    }
}
