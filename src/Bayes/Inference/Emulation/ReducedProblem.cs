using Bayes.Inference.Caching;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes.Inference.Emulation;

/// <summary>
/// Most states of a long horizon are almost never reached. This solves those that matter to the data, interpolates the rest, and adds a
/// <see cref="TaylorCorrection"/> to the whole problem. The states are doubled until what is left of the error is negligible.
/// </summary>
internal static class ReducedProblem
{
    private const int PointCount = 8;
    private const double MaxErrorSd = 0.02;
    private const double MaxCostRatio = 0.5;

    /// <summary>Null if none is both accurate near a mode and much cheaper.</summary>
    public static EstimationProblem? Of(EstimationProblem whole, NormalApproximation laplace, ParallelOptions parallel)
    {
        var cancellation = parallel.CancellationToken;
        var mode = whole.Model.Priors.Constrain(laplace.Centre);
        var options = whole.Moments is null ? whole.Problem.Interpolated() : null;
        var fitted = options is null ? null : whole.TryWith(options with { Anchor = mode }, cancellation);
        if (fitted is null)
            return null;
        var wholeGradient = new double[mode.Length];
        var wholeValue = whole.NewLikelihood().Evaluate(mode, wholeGradient);
        double[][] points = [.. Enumerable.Range(0, PointCount).Select(index => PolynomialEmulator.DesignPoint(laplace, index))];
        double[] Values(EstimationProblem one) => ParallelObjective.Around(one, null, laplace.Centre, parallel).Values(points);
        var exact = Values(whole);
        for (var count = 2 * fitted.Problem.PointCount; count <= SolverOptions.MaxPoints; count *= 2)
        {
            var reduced = fitted.LookingAhead(count, mode, cancellation);
            var slope = new double[mode.Length];
            var level = wholeValue - reduced.NewLikelihood().Evaluate(mode, slope);
            if (Work.OfSolve(reduced) > MaxCostRatio * Work.OfSolve(whole) || !double.IsFinite(level))
                break;
            Simd.Subtract(wholeGradient, slope, slope);
            reduced = reduced.With([new TaylorCorrection(Approximation.Points.Option, 0, 0, mode, level, slope)]);
            if (Statistics.Sd([.. Values(reduced).Zip(exact, (rough, truth) => truth - rough)]) <= MaxErrorSd)
                return reduced;
        }

        return null;
    }
}
