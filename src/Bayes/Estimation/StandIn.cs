using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Solving.Interpolation;

namespace Bayes.Estimation;

/// <summary>
/// A coarser version of an interpolated model, for NUTS to steer by. Its error is nearly linear across a posterior, so it is
/// tilted to have the true slope at the mode. Shared between threads.
/// </summary>
internal sealed class StandIn
{
    private readonly Study coarse;
    private readonly double[] tilt;

    private StandIn(Study study, Study coarse, double[] mode)
    {
        this.coarse = coarse;
        tilt = new double[mode.Length];
        var slopes = new double[mode.Length];
        IsSound = double.IsFinite(Posterior(study).Evaluate(mode, tilt) + Posterior(coarse).Evaluate(mode, slopes));
        Formulas.Simd.Subtract(tilt, slopes, tilt);
    }

    private bool IsSound { get; }

    /// <summary>Null unless a gradient is dear enough for one to pay.</summary>
    public static StandIn? For(Study study, Ellipsoid laplace)
    {
        var model = study.Model;
        if (!model.IsFinite || study.Problem is not InterpolatedProblem { SweepCost: > 2e7, Fineness: >= 1000 and var points })
            return null;
        var effort = model.Asked with
        {
            // A quarter of 2,400. It grows slowly, since more points are asked for to mend the answer and not the steering.
            Points = (int)(12.25 * Math.Sqrt(points)),
            Nodes = model.Rules.Shocks.Nodes >= 32 ? model.Rules.Shocks.Nodes * 3 / 4 : model.Asked.Nodes,
        };
        return new StandIn(study, new(model.With(effort), study.Panel), laplace.Centre) is { IsSound: true } standIn ? standIn : null;
    }

    public IDifferentiable NewDensity() => new Tilted(Posterior(coarse), tilt);

    private static Objective Posterior(Study study) => new(study.NewLikelihood(null, Solving.Solver.Sampling), Penalty.PriorAndJacobian);

    private sealed class Tilted(Objective objective, double[] tilt) : IDifferentiable
    {
        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var density = objective.Evaluate(position, gradient);
            Formulas.Simd.Add(gradient, tilt, gradient);
            return density + Formulas.Simd.Dot(tilt, position);
        }
    }
}
