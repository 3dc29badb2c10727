using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.Solving.Interpolation;

namespace Bayes.Inference;

/// <summary>
/// A coarser version of an interpolated model, for NUTS to steer by. Its error is nearly linear across a posterior, so it is
/// tilted to have the true slope at the mode. Shared between threads.
/// </summary>
internal sealed class SurrogatePosterior
{
    private readonly EstimationProblem coarse;
    private readonly double[] tilt;

    private SurrogatePosterior(EstimationProblem estimation, EstimationProblem coarse, double[] mode)
    {
        this.coarse = coarse;
        tilt = new double[mode.Length];
        var solutionGradient = new double[mode.Length];
        IsValid = double.IsFinite(Posterior(estimation).Evaluate(mode, tilt) + Posterior(coarse).Evaluate(mode, solutionGradient));
        Simd.Subtract(tilt, solutionGradient, tilt);
    }

    private bool IsValid { get; }

    /// <summary>Null unless a gradient is dear enough for one to pay.</summary>
    public static SurrogatePosterior? For(EstimationProblem estimation, NormalApproximation laplace)
    {
        var model = estimation.Model;
        if (!model.IsFinite || estimation.Problem is not InterpolatedProblem { SweepCost: > 2e7, PointCount: >= 1000 and var points })
            return null;
        var solverOptions = model.RequestedOptions with
        {
            // A quarter of 2,400. It grows slowly, since more points are asked for to mend the answer and not the steering.
            Points = (int)(12.25 * Math.Sqrt(points)),
            Nodes = model.Rules.Shocks.Nodes >= 32 ? model.Rules.Shocks.Nodes * 3 / 4 : model.RequestedOptions.Nodes,
        };
        return
            new SurrogatePosterior(estimation, new(model.With(solverOptions), estimation.Panel), laplace.Centre)
                is { IsValid: true } surrogate
            ? surrogate
            : null;
    }

    public IDifferentiable NewDensity() => new Tilted(Posterior(coarse), tilt);

    private static Objective Posterior(EstimationProblem estimation) =>
        new(estimation.NewLikelihood(null, BellmanSolver.SamplingTolerance), Penalty.PriorAndJacobian);

    private sealed class Tilted(Objective objective, double[] tilt) : IDifferentiable
    {
        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var density = objective.Evaluate(position, gradient);
            Simd.Add(gradient, tilt, gradient);
            return density + Simd.Dot(tilt, position);
        }
    }
}
