namespace Bayes.Mcmc.Samplers;

/// <summary>
/// Metropolis-Hastings that picks at random between an independence proposal, which crosses a near-normal posterior in
/// one step, and a random walk, which explores what that misses.
/// </summary>
/// <remarks>
/// From x, the candidate x* is accepted with probability α:
/// <code>
/// independence:   x* ~ q                          α = min(1, π(x*) q(x) / (π(x) q(x*)))
/// random walk:    x* = x + s L z, z ~ N(0, I)     α = min(1, π(x*) / π(x))
/// </code>
/// Here q is an <see cref="IProposal"/>, and L L' is the covariance of <see cref="Metric"/> or that proposal's own near x. In d dimensions
/// the scale s starts at 2.38/√d (Roberts, Gelman and Gilks 1997).
/// </remarks>
/// <param name="target">The density.</param>
/// <param name="laplace">Its normal approximation.</param>
/// <param name="warmup">The iterations to adapt in.</param>
/// <param name="conditional">
/// Whether the target is one step of a Gibbs sampler, whose log densities at different iterations cannot be compared.
/// </param>
/// <param name="mixture">The proposal, if the density is far from normal.</param>
internal sealed class MetropolisHastings(
    ITarget target,
    NormalApproximation laplace,
    int warmup,
    bool conditional = false,
    StudentMixture? mixture = null
) : ISampler
{
    private readonly NormalApproximation laplace = laplace;
    private readonly IProposal proposal = (IProposal?)mixture ?? new StudentProposal(laplace);
    private readonly WarmupDraws warmupDraws = new(warmup);
    private readonly double[] position = new double[laplace.Dimension];
    private readonly double[] candidate = new double[laplace.Dimension];
    private readonly double[] statistics = new double[1];
    private NormalApproximation metric = laplace;
    private Tuning tuning = new() { RandomWalkScale = 2.38 / Math.Sqrt(laplace.Dimension), IndependenceProbability = 0.6 };

    public ReadOnlySpan<double> Position => position;

    public double DensityLn { get; private set; }

    public IReadOnlyList<string> StatisticNames => ["accept_stat__"];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => tuning.RandomWalkScale;

    public NormalApproximation Metric => metric;

    public bool Start(ReadOnlySpan<double> start)
    {
        start.CopyTo(position);
        return double.IsFinite(DensityLn = target.Start(position).Total);
    }

    public void Transition(RandomStream random)
    {
        var randomWalk = random.NextDouble() > tuning.IndependenceProbability;
        double correction;
        if (randomWalk)
        {
            correction = proposal.Step(random, metric, tuning.RandomWalkScale, position, candidate);
        }
        else
        {
            proposal.Draw(random, candidate);
            correction = proposal.DensityLn(position) - proposal.DensityLn(candidate);
        }

        var densities = target.Compare(candidate);
        var current = densities.Current.Total;
        var proposed = densities.Candidate.Total;
        var probability = double.IsFinite(proposed) ? Math.Exp(Math.Min(0, proposed - current + correction)) : 0;
        var accepted = random.NextDouble() < probability;
        target.Accept(accepted);
        if (accepted)
            candidate.CopyTo(position, 0);
        DensityLn = accepted ? proposed : current;
        statistics[0] = probability;

        if (warmupDraws.Active)
            Adapt(randomWalk, probability);
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(position);
        archive.Value(ref tuning);
        NormalApproximation.Persist(archive, ref metric);
        proposal.Persist(archive);
        warmupDraws.Persist(archive);
        target.Persist(archive);
    }

    /// <remarks>
    /// The scale follows the Robbins-Monro recursion ln s ← ln s + (α - α*) / (n + 4)^0.6, where α* = 0.234 + 0.206/d and n counts the
    /// random-walk proposals since the last refit. The warm-up ends by setting the probability of an independence proposal from the mean
    /// of its α since that refit.
    /// </remarks>
    private void Adapt(bool randomWalk, double probability)
    {
        if (randomWalk)
        {
            // The best acceptance rate of a random walk falls from 0.44 in one dimension to 0.234 in many.
            var targetAcceptance = 0.234 + 0.206 / position.Length;
            tuning.RandomWalkCount++;
            tuning.RandomWalkScale *= Math.Exp((probability - targetAcceptance) / Math.Pow(tuning.RandomWalkCount + 4, 0.6));
        }
        else
        {
            tuning.IndependenceCount++;
            tuning.IndependenceAcceptance += (probability - tuning.IndependenceAcceptance) / tuning.IndependenceCount;
        }

        if (warmupDraws.Add(position, DensityLn))
            RefitProposals();

        if (!warmupDraws.Active && tuning.IndependenceCount >= 10)
            tuning.IndependenceProbability = Math.Clamp(0.25 + 1.5 * tuning.IndependenceAcceptance, 0.25, 0.9);
    }

    private void RefitProposals()
    {
        if (!conditional)
            proposal.Fit(warmupDraws);

        // A random walk yields about one effective draw in 3d steps, and a covariance needs several times d of those.
        var effectiveDraws = warmupDraws.Count * Math.Max(tuning.IndependenceAcceptance / 3, 0.3 / position.Length);
        metric = laplace.ShrinkTowards(warmupDraws.Positions, effectiveDraws / (effectiveDraws + 2 * position.Length));
        tuning.RandomWalkCount = 0;
        tuning.IndependenceCount = 0;
    }

    /// <summary>The state of the adaptation, which a checkpoint stores as raw bytes.</summary>
    private struct Tuning
    {
        public double RandomWalkScale;
        public double IndependenceProbability;
        public double IndependenceAcceptance;
        public int RandomWalkCount;
        public int IndependenceCount;
    }
}
