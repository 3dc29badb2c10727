using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>A coarser version of a posterior, for NUTS to steer by. Shared between threads.</summary>
/// <remarks>
/// Its error is nearly linear across a posterior, so it is tilted to have the true gradient at the mode m:
/// log q(x) = log p̃(x) + t'x, where p̃ is the coarse posterior and t = ∇log p(m) - ∇log p̃(m).
/// </remarks>
internal sealed class SurrogatePosterior
{
    private readonly EstimationProblem coarse;
    private readonly double[] tilt;

    private SurrogatePosterior(EstimationProblem coarse, double[] tilt)
    {
        this.coarse = coarse;
        this.tilt = tilt;
    }

    /// <summary>Null unless a gradient is expensive enough for one to pay.</summary>
    public static SurrogatePosterior? For(EstimationProblem estimation, NormalApproximation laplace, CancellationToken cancellation) =>
        estimation.Problem.Surrogate() is { } options ? Of(estimation, estimation.With(options, cancellation), laplace.Centre) : null;

    /// <summary>Null if either posterior is zero at the mode, which is in unconstrained coordinates.</summary>
    public static SurrogatePosterior? Of(EstimationProblem fine, EstimationProblem coarse, double[] mode)
    {
        var tilt = new double[mode.Length];
        var coarseGradient = new double[mode.Length];
        if (!double.IsFinite(Posterior(fine).Evaluate(mode, tilt) + Posterior(coarse).Evaluate(mode, coarseGradient)))
            return null;
        Simd.Subtract(tilt, coarseGradient, tilt);
        return new(coarse, tilt);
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
