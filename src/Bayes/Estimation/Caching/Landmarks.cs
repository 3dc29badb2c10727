using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Estimation.Caching;

/// <summary>Exact solutions at the mode and on either side of it along each axis. They seed the cache and start exact solves.</summary>
internal sealed class Landmarks
{
    public Landmarks(Study study, Ellipsoid laplace, HeldChoices? held, CancellationToken cancellation)
    {
        var priors = study.Model.Priors;
        var problem = study.Problem;
        var valuation = study.NewValuation(held);
        Chart = new(priors, laplace);
        NeedsGuess = !study.Model.IsFinite;
        valuation.MoveTo(priors.Constrain(laplace.Centre));
        if (!valuation.Solve(Solver.Sampling))
            throw problem.Explain(valuation.Point);

        // Backward induction starts from nothing, so in a finite horizon only what the likelihood reads is worth keeping.
        var anchor = (double[])valuation.Values.Clone();
        Store = new(
            anchor,
            study.Model.IsFinite ? study.Evidence.Needed : null,
            problem is DecisionProblem { Levels: not null, Space.Layout.Width: var width } ? width : 0,
            Chart.Dimension
        );
        var axis = new double[Chart.Dimension];
        var position = new double[Chart.Dimension];
        var place = new double[Chart.Dimension];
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
                if (!priors.Supports(valuation.Point) || !valuation.Solve(Solver.Sampling))
                    continue;
                Chart.Locate(valuation.Point, place);
                Store.Add(place, valuation.Values, int.MaxValue);
                break;
            }
        }
    }

    public Chart Chart { get; }

    /// <summary>Read-only, and shared between chains.</summary>
    public EmaxStore Store { get; }

    public bool NeedsGuess { get; }
}
