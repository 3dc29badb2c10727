using Bayes.Inference.Caching;
using Bayes.Likelihoods;
using Bayes.Mcmc;
using Bayes.Mcmc.Priors;
using Bayes.Mcmc.Samplers;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>The posterior as Metropolis-Hastings sees it, with Emax from any source.</summary>
/// <remarks>
/// At unconstrained x with θ = g(x), the prior is log π(θ) + log |∂g/∂x|, and the likelihood is log L(θ, V) at the source's V.
/// </remarks>
internal sealed class PosteriorTarget : ITarget, IBreakdownCounter
{
    private readonly ParameterSpace priors;
    private readonly IEmaxSource source;
    private readonly PosteriorShape? shape;
    private readonly double[] values;
    private Point current;
    private Point candidate;

    /// <summary>Whether the last candidate has Emax and a likelihood, so that the source may learn from it.</summary>
    private bool provided;
    private long breakdowns;

    public PosteriorTarget(EstimationProblem estimation, IEmaxSource source, FixedProbabilities? fixedProbabilities, PosteriorShape? shape)
    {
        priors = estimation.Model.Priors;
        this.source = source;
        this.shape = shape;
        values = new double[estimation.Model.Values.Length];
        current = new(estimation.NewValuation(fixedProbabilities), estimation.Data.NewLikelihood(), estimation.Corrections);
        candidate = new(new(current.Valuation.Solver), estimation.Data.NewLikelihood(), estimation.Corrections);
    }

    public long Breakdowns => breakdowns;

    public LogPosterior Start(ReadOnlySpan<double> position)
    {
        Evaluate(position, stale: null);
        var density = candidate.Density;
        Accept(double.IsFinite(density.Total));
        return density;
    }

    public (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> position)
    {
        // The cache leaves an exact point alone, which a program's own source need not.
        var unchanged = current.WasExact && source is EmaxCache;
        Evaluate(position, source.Learns && !unchanged ? current : null);
        return (current.Density, candidate.Density);
    }

    public void Accept(bool accepted)
    {
        if (provided)
            source.Learn(candidate.Valuation, accepted);
        if (accepted)
            (current, candidate) = (candidate, current);
    }

    public void Persist(Archive archive)
    {
        var exact = current.Valuation.IsExact;
        var prior = current.Density.Prior;
        var total = current.Density.Total;
        archive.Value(ref breakdowns);
        archive.Value(ref exact);
        archive.Value(ref current.WasExact);
        archive.Value(ref prior);
        archive.Value(ref total);
        archive.Values<double>(current.Valuation.Point);
        archive.Values<double>(current.Valuation.Values);
        if (archive.Restoring)
        {
            current.Valuation.IsExact = exact;
            current.Density = LogPosterior.FromTotal(prior, total);
            current.Likelihood.Load(current.Valuation.Point);
        }

        (source as IResumable)?.Persist(archive);
    }

    /// <param name="position">The candidate.</param>
    /// <param name="stale">
    /// The current point, if the source has learned since it was evaluated. A likelihood kept from then would make the chain stick.
    /// </param>
    private void Evaluate(ReadOnlySpan<double> position, Point? stale)
    {
        provided = false;
        candidate.Density = LogPosterior.Impossible;
        var prior = priors.LogPrior(position, values);
        if (!double.IsFinite(prior) || shape?.Contains(position) == false)
            return;

        candidate.Valuation.MoveTo(values);
        provided = source.Provide(candidate.Valuation, stale?.Valuation) && candidate.Likelihood.Load(candidate.Valuation.Point);
        if (provided)
        {
            candidate.Evaluate(prior);
            stale?.Evaluate(stale.Density.Prior);
        }

        if (!double.IsFinite(candidate.Density.Total))
            breakdowns++;
    }

    private sealed class Point(Valuation valuation, ILikelihood likelihood, TaylorCorrection[] corrections)
    {
        public LogPosterior Density;

        /// <summary>Whether the density came from an exact solve, and not from values that have been solved since.</summary>
        public bool WasExact;

        public Valuation Valuation => valuation;

        public ILikelihood Likelihood => likelihood;

        public void Evaluate(double prior)
        {
            Density = new(prior, likelihood.Value(valuation.Values) + TaylorCorrection.Sum(corrections, valuation.Point));
            WasExact = valuation.IsExact;
        }
    }
}
