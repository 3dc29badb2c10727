using Bayes.Inference.Caching;
using Bayes.Likelihoods;
using Bayes.Mcmc;
using Bayes.Mcmc.Priors;
using Bayes.Mcmc.Samplers;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>The posterior as Metropolis-Hastings sees it, with Emax from any source.</summary>
internal sealed class PosteriorTarget : ITarget, IBreakdownCounter
{
    private readonly ParameterSpace priors;
    private readonly IEmaxSource source;
    private readonly double[] values;
    private Point current;
    private Point candidate;
    private bool provided;
    private long breakdowns;

    public PosteriorTarget(EstimationProblem estimation, IEmaxSource source, FixedProbabilities? fixedProbabilities)
    {
        priors = estimation.Model.Priors;
        this.source = source;
        values = new double[estimation.Model.Values.Length];
        current = new(estimation.NewValuation(fixedProbabilities), estimation.Data.NewLikelihood());
        candidate = new(new(current.Valuation.Solver), estimation.Data.NewLikelihood());
    }

    public long Breakdowns => breakdowns;

    public double Start(ReadOnlySpan<double> position)
    {
        Price(position, repriced: null);
        var density = candidate.DensityLn;
        Accept(double.IsFinite(density));
        return density;
    }

    public (double Current, double Candidate) Compare(ReadOnlySpan<double> position)
    {
        // The cache leaves an exact point alone, which a program's own source need not.
        var settled = current.WasExact && source is EmaxCache;
        Price(position, source.Learns && !settled ? current : null);
        return (current.DensityLn, candidate.DensityLn);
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
        archive.Value(ref breakdowns);
        archive.Value(ref exact);
        archive.Value(ref current.WasExact);
        archive.Value(ref current.PriorLn);
        archive.Value(ref current.DensityLn);
        archive.Values<double>(current.Valuation.Point);
        archive.Values<double>(current.Valuation.Values);
        current.Valuation.IsExact = exact;
        current.Likelihood.Load(current.Valuation.Point);
        (source as IResumable)?.Persist(archive);
    }

    private void Price(ReadOnlySpan<double> position, Point? repriced)
    {
        provided = false;
        candidate.DensityLn = double.NegativeInfinity;
        candidate.PriorLn = priors.Constrain(position, values) + (priors.Supports(values) ? priors.DensityLn(values, []) : double.NaN);
        if (!double.IsFinite(candidate.PriorLn))
            return;

        candidate.Valuation.MoveTo(values);
        provided = candidate.Likelihood.Load(values) && source.Provide(candidate.Valuation, repriced?.Valuation);
        if (provided)
        {
            candidate.Evaluate();

            // The cache has moved since the last step, and a likelihood kept from then would make the chain stick.
            repriced?.Evaluate();
        }

        if (!double.IsFinite(candidate.DensityLn))
            breakdowns++;
    }

    private sealed record Point(Valuation Valuation, ILikelihood Likelihood)
    {
        public double PriorLn;
        public double DensityLn;

        /// <summary>Whether the density came from an exact solve, and not from values that have been solved since.</summary>
        public bool WasExact;

        public void Evaluate() => (DensityLn, WasExact) = (PriorLn + Likelihood.Value(Valuation.Values), Valuation.IsExact);
    }
}
