using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Inference.Caching;

/// <summary>Exact solutions at the mode and on either side of it along each axis. They seed the cache and start exact solves.</summary>
/// <remarks>With the Laplace approximation N(m, L L'), the anchors are at m and m ± h L eᵢ, in unconstrained coordinates.</remarks>
internal sealed class AnchorSolutions
{
    /// <summary>
    /// The steps h, in posterior sd. The first at which the model can be solved is taken; if none, that side has no anchor.
    /// </summary>
    private static readonly double[] Steps = [1.5, 0.3, 0.03];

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
            throw estimation.ScenarioProblem.Explain(valuation.Point);

        // Backward induction starts from nothing, so in a finite horizon only what the likelihood reads is worth keeping.
        var atMode = (double[])valuation.Values.Clone();
        Store = new(atMode, estimation.Model.IsFinite ? estimation.Data.Needed : null, problem.LeadingZeros, Whitening.Dimension);
        var axis = new double[Whitening.Dimension];
        var position = new double[Whitening.Dimension];
        var coordinates = new double[Whitening.Dimension];
        Store.Add(coordinates, atMode, window: int.MaxValue);
        for (var side = 0; side < 2 * axis.Length; side++)
        {
            cancellation.ThrowIfCancellationRequested();
            Array.Clear(axis);
            axis[side / 2] = side % 2 == 0 ? 1 : -1;
            foreach (var step in Steps)
            {
                laplace.Move(laplace.Centre, step, axis, position);
                valuation.MoveTo(priors.Constrain(position));
                atMode.CopyTo(valuation.Values, 0);
                if (!priors.Supports(valuation.Point) || !valuation.Solve(BellmanSolver.SamplingTolerance))
                    continue;
                Whitening.Apply(valuation.Point, coordinates);
                Store.Add(coordinates, valuation.Values, window: int.MaxValue);
                break;
            }
        }
    }

    public WhiteningTransform Whitening { get; }

    /// <summary>Read-only, and shared between chains.</summary>
    public EmaxStore Store { get; }

    public bool NeedsWarmStart { get; }
}
