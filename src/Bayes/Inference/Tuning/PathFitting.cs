using Bayes.Inference.Caching;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using static System.FormattableString;

namespace Bayes.Inference.Tuning;

/// <summary>Gives each person simulated paths of her own, fitted to her outcomes, where they are more accurate than shared ones.</summary>
/// <remarks>
/// Such paths are at their best at the mode. So their error is measured as the audit will measure it, by the sd of what doubling them
/// changes at some points spread over the posterior.
/// </remarks>
internal sealed class PathFitting(ParallelOptions parallel)
{
    private const double MaxErrorSd = Audit.MaxErrorSd / 2;
    private const int PointCount = 8;
    private const int MinPaths = 32;
    private const int PathMultiple = 16;
    private const int MaxAnchors = 3;

    /// <summary>In posterior sd. A whole sd in one parameter leaves the posterior's ridge, and the paths' response is not linear.</summary>
    private const double Step = 0.05;

    /// <summary>An unbiased estimate of a likelihood is e³ times too high with a probability under 5%, by Markov's inequality.</summary>
    private const double MaxShortfall = 3;

    /// <summary>Null if they are no better.</summary>
    /// <param name="search">One mode, found on shared paths.</param>
    /// <param name="sharedError">The sd over the posterior of what doubling those changes.</param>
    /// <param name="sharedValue">The log likelihood on them at the mode.</param>
    public ModeSearch? Run(ModeSearch search, double sharedError, double sharedValue)
    {
        var count = Math.Max(MinPaths, search.Estimation.Data.SimulatedPaths / 4);
        var own = Anchored(search, count);
        var mode = own.Model.SolverOptions.PathAnchor!.Values;
        if (!(own.NewLikelihood().Evaluate(mode) > sharedValue - MaxShortfall))
            return null;

        // The error of the shared paths moved the mode.
        for (var anchors = 1; ; anchors++)
        {
            var anchor = search.Maximum.Position;
            search = search.MovedTo(own, Penalty.PriorAndJacobian, parallel);
            if (anchors == MaxAnchors || search.Maximum.Laplace.Whiten(anchor, new double[anchor.Length]) <= anchor.Length / 4.0)
                break;
            own = Anchored(search, count);
        }

        var error = ErrorSd(search, own);
        if (!(error < sharedError))
            return null;

        // The error falls about as one over the count. The audit must be able to double the last.
        while (error > MaxErrorSd && 4 * count <= own.Data.MaxPaths)
        {
            count = PathMultiple * (int)Math.Ceiling(count * Math.Clamp(1.2 * error / MaxErrorSd, 1.5, 2) / PathMultiple);
            own = Approximation.Paths.At(own, count, parallel.CancellationToken);
            error = ErrorSd(search, own);
        }

        return search with { Estimation = own };
    }

    private EstimationProblem Anchored(ModeSearch search, int count)
    {
        using var stage = SetupStage.Begin("Fitting paths to each person");
        var model = search.Estimation.Model;
        var mode = model.Priors.Constrain(search.Maximum.Position);
        var variances = model.Priors.CovarianceOfValues(search.Maximum.Laplace).Diagonal();
        var anchor = new PathAnchor(mode, [.. variances.Select(variance => variance > 0 ? Step * Math.Sqrt(variance) : 1)]);
        return search.Estimation.With(model.RequestedOptions with { Paths = count, PathAnchor = anchor }, parallel.CancellationToken);
    }

    private double ErrorSd(ModeSearch search, EstimationProblem own)
    {
        var count = 2 * own.Data.SimulatedPaths;
        using var stage = SetupStage.Begin(Invariant($"Trying {count:N0} {Approximation.Paths.Unit}"));
        var doubled = Approximation.Paths.At(own, count, parallel.CancellationToken);
        double[] Point(int index) => own.Model.Priors.Constrain(PolynomialEmulator.DesignPoint(search.Maximum.Laplace, index, spread: 1));
        var changes = new TestPoints(own, [.. Enumerable.Range(0, PointCount).Select(Point)], parallel).Changes(doubled);

        // The normal approximation can put a point far out in a thin tail, or where the model breaks down. So the worst is left out.
        changes = Array.FindAll(changes, double.IsFinite);
        if (changes.Length < PointCount / 2)
            return double.NaN;
        var median = Statistics.Quantile(Statistics.Sorted(changes), 0.5);
        return Statistics.Sd([.. changes.OrderBy(change => Math.Abs(change - median)).Take(PointCount - 1)]);
    }
}
