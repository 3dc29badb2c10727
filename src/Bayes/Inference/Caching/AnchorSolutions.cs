using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Inference.Caching;

/// <summary>Exact solutions at the mode and on either side of it along each axis. They seed the cache and start exact solves.</summary>
internal sealed class AnchorSolutions
{
    public AnchorSolutions(
        EstimationProblem estimation,
        NormalApproximation laplace,
        FixedProbabilities? fixedProbabilities,
        CancellationToken cancellation
    )
    {
        var priors = estimation.Model.Priors;
        var problem = estimation.Problem;
        var valuation = estimation.NewValuation(fixedProbabilities);
        Whitening = new(priors, laplace);
        NeedsWarmStart = !estimation.Model.IsFinite;
        valuation.MoveTo(priors.Constrain(laplace.Centre));
        if (!valuation.Solve(BellmanSolver.SamplingTolerance))
            throw problem.Explain(valuation.Point);

        // Backward induction starts from nothing, so in a finite horizon only what the likelihood reads is worth keeping.
        var anchor = (double[])valuation.Values.Clone();
        Store = new(anchor, estimation.Model.IsFinite ? estimation.Data.Needed : null, problem.LeadingZeros, Whitening.Dimension);
        var axis = new double[Whitening.Dimension];
        var position = new double[Whitening.Dimension];
        var place = new double[Whitening.Dimension];
        Store.Add(place, anchor, int.MaxValue);
        for (var side = 0; side < 2 * axis.Length; side++)
        {
            cancellation.ThrowIfCancellationRequested();
            Array.Clear(axis);
            axis[side / 2] = side % 2 == 0 ? 1 : -1;
            foreach (var distance in (ReadOnlySpan<double>)[1.5, 0.3, 0.03])
            {
                laplace.Move(laplace.Centre, distance, axis, position);
                valuation.MoveTo(priors.Constrain(position));
                anchor.CopyTo(valuation.Values, 0);
                if (!priors.Supports(valuation.Point) || !valuation.Solve(BellmanSolver.SamplingTolerance))
                    continue;
                Whitening.Apply(valuation.Point, place);
                Store.Add(place, valuation.Values, int.MaxValue);
                break;
            }
        }
    }

    public WhiteningTransform Whitening { get; }

    /// <summary>Read-only, and shared between chains.</summary>
    public EmaxStore Store { get; }

    public bool NeedsWarmStart { get; }
}
