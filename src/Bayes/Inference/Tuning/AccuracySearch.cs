using Bayes.Input;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Bayes.Inference.Tuning;

/// <summary>Raises the nodes, points and paths that no option set, until doubling them would move no posterior mean by 0.05 sd.</summary>
/// <remarks>
/// If doubling changes the gradient at the mode by Δ, it moves the means by Σ Δ, and none by more than √(Δ'Σ Δ) of its sd. Each count is
/// raised with the others as they were. Where the accurate approximation is too costly for every iteration, or the model file sets a
/// count, the chains keep the first and add a <see cref="TaylorCorrection"/>.
/// </remarks>
internal sealed class AccuracySearch(ModeSearch search, ParallelOptions parallel)
{
    private const double MaxShift = 0.05;

    /// <summary>Up to a third of interpolation's error is not linear, so more than this would leave too much.</summary>
    private const double MaxCorrected = 0.15;

    /// <summary>No approximation is raised past this multiple of its count, or from beyond this cost or size of tables.</summary>
    private const int MaxMultiple = 64;
    private const int MaxLookaheadMultiple = 8;
    private const double MaxCost = 1e10;
    private const double MaxBytes = 2e8;

    private readonly EstimationProblem coarse = search.Estimation;
    private readonly double[] mode = search.Estimation.Model.Priors.Constrain(search.Maximum.Position);
    private readonly Matrix<double> covariance = search.Estimation.Model.Priors.CovarianceOfValues(search.Maximum.Laplace);

    private bool MayLookAhead => coarse.Problem.CanLookAhead && Work.IsCostly(coarse);

    private int Lookahead => coarse.Model.SolverOptions.Lookahead;

    /// <summary>A correction holds near one mode only.</summary>
    private bool MayCorrect => PosteriorShape.Of(search.Modes).Modes.Length == 1;

    /// <summary>The same search if nothing needs raising; otherwise one on the better problem, and what was done.</summary>
    public (ModeSearch Search, string? Statement) Run()
    {
        Approximation[] free =
        [
            .. new[] { Approximation.Nodes, Approximation.Points, Approximation.Paths }.Where(one =>
                one.Count(coarse) > 0 && one.Given(coarse.Model.RequestedOptions) is null && (MayCorrect || !IsInFile(one))
            ),
        ];
        if (free is [] || coarse.Model.RandomCoefficients is not [] || search.FixedProbabilities is not null)
            return (search, null);

        var first = Measure(coarse, count: 0, Lookahead);
        var count = coarse.Problem.PointCount;
        var mayAddStates = free.Contains(Approximation.Points) && MayLookAhead && Lookahead == 0;
        if (mayAddStates && Distance(first, Measure(coarse, count, 2 * count)) > MaxCorrected)
            return LookingAhead(count);
        if (free.Contains(Approximation.Paths) && WithOwnPaths(first) is { } fitted)
            return fitted;

        List<(Approximation Of, Level Level)> raised = [];
        foreach (var approximation in free)
        {
            var start = first with { Count = approximation.Count(coarse) };
            var looksAhead = approximation == Approximation.Points && MayLookAhead && MayCorrect;
            var level = Raise(looksAhead ? RaiseLookahead(start) : start, approximation);
            if (level != start)
                raised.Add((approximation, level));
        }

        if (raised is [])
            return (search, null);
        var cost = raised.Aggregate(first.Cost, (product, one) => product * one.Level.Cost / first.Cost);
        var isCorrected = MayCorrect && (cost > Work.Costly || raised.Any(one => IsInFile(one.Of)));
        var options = raised.Aggregate(coarse.Model.RequestedOptions, (given, one) => one.Of.With(given, one.Level.Count));
        var better = isCorrected
            ? coarse.With([.. raised.Select(one => Correction(one.Of, first, one.Level))])
            : coarse.With(options, parallel.CancellationToken);
        var counts = Wording.List(raised.SelectMany(one => Counts(one.Of, one.Level)));
        var order = better.Corrections.Any(correction => correction.Hessian is not null) ? "second" : "first";
        return (
            search.MovedTo(better, Penalty.PriorAndJacobian, parallel),
            $"For accuracy, the likelihood {(isCorrected ? $"is corrected, to {order} order, to what it would be with" : "has")} {counts}."
        );
    }

    /// <summary>Starts again from a problem that has further states itself, and so leaves less to correct.</summary>
    private (ModeSearch Search, string? Statement) LookingAhead(int count)
    {
        var nearer = coarse.With(coarse.Model.RequestedOptions with { Lookahead = count }, parallel.CancellationToken);
        var (better, statement) = new AccuracySearch(search with { Estimation = nearer }, parallel).Run();
        return (
            statement is null ? search.MovedTo(nearer, Penalty.PriorAndJacobian, parallel) : better,
            Invariant($"Emax is also solved at about {count:N0} states a period that the data lead to. {statement}").TrimEnd()
        );
    }

    /// <summary>Starts again with paths that are fitted to each person; null if the shared ones will do, or are no worse.</summary>
    private (ModeSearch Search, string? Statement)? WithOwnPaths(Level first)
    {
        var count = 2 * coarse.Data.SimulatedPaths;
        if (!coarse.Data.CanFitPaths || !MayCorrect || IsInFile(Approximation.Paths) || count > coarse.Data.MaxPaths)
            return null;
        var doubled = Measure(Approximation.Paths.At(coarse, count, parallel.CancellationToken), count, Lookahead);
        var error = Distance(first, doubled);
        if (!(error > MaxShift) || new PathFitting(parallel).Run(search, error, Math.Min(first.Value, doubled.Value)) is not { } own)
            return null;
        var (better, statement) = new AccuracySearch(own, parallel).Run();
        var paths = own.Estimation.Data.SimulatedPaths;
        return (better, Invariant($"Each person has {paths:N0} simulated paths that are fitted to her data. {statement}").TrimEnd());
    }

    /// <summary>√(Δ'Σ Δ); NaN if the model breaks down.</summary>
    private double Distance(Level from, Level to)
    {
        var change = to.Gradient - from.Gradient;
        return double.IsFinite(to.Value) ? Math.Sqrt(change * (covariance * change)) : double.NaN;
    }

    private bool IsInFile(Approximation approximation) => approximation.Given(coarse.Model.SolverOptions) is not null;

    private TaylorCorrection Correction(Approximation approximation, Level first, Level fine)
    {
        var lookahead = approximation == Approximation.Points ? fine.Lookahead : 0;
        var slope = (fine.Gradient - first.Gradient).ToArray();
        var linear = new TaylorCorrection(approximation.Option, fine.Count, lookahead, mode, fine.Value - first.Value, slope);
        return new ErrorCurvature(coarse, covariance, parallel).AddTo(linear, fine.Estimation);
    }

    private IEnumerable<string> Counts(Approximation approximation, Level level)
    {
        if (level.Count > approximation.Count(coarse))
            yield return Invariant($"{level.Count:N0} {approximation.Unit} in place of {approximation.Count(coarse):N0}");
        if (level.Lookahead > Lookahead)
            yield return Invariant($"Emax solved at about {level.Lookahead:N0} further states a period");
    }

    private Level Raise(Level level, Approximation approximation)
    {
        // The audit must be able to double the count once more.
        var maxCount = Math.Min(approximation.Max(coarse) / 2, (long)MaxMultiple * level.Count);
        while (2 * level.Count <= maxCount && level.Estimation.Problem.Bytes < MaxBytes && level.Cost < MaxCost)
        {
            using var stage = SetupStage.Begin(Invariant($"Trying {2 * level.Count:N0} {approximation.Unit}"));
            var doubled = approximation.At(coarse, 2 * level.Count, parallel.CancellationToken);
            var finer = Measure(doubled, approximation.Count(doubled), level.Lookahead);
            if (finer.Count <= level.Count || !(Distance(level, finer) > MaxShift))
                break;
            level = finer;
        }

        return level;
    }

    /// <summary>Further states are far cheaper than fitted points, so they are raised first, and the last tried are kept.</summary>
    private Level RaiseLookahead(Level level)
    {
        while (level.Lookahead < MaxLookaheadMultiple * level.Count && level.Cost < MaxCost)
        {
            var finer = Measure(coarse, level.Count, 2 * Math.Max(level.Count, level.Lookahead));
            var distance = Distance(level, finer);
            level = double.IsFinite(distance) ? finer : level;
            if (!(distance > MaxShift))
                break;
        }

        return level;
    }

    private Level Measure(EstimationProblem estimation, int count, int lookahead)
    {
        estimation = estimation.LookingAhead(lookahead > Lookahead ? lookahead : 0, mode, parallel.CancellationToken);
        var gradient = new double[mode.Length];
        var value = estimation.NewLikelihood().Evaluate(mode, gradient);
        return new(count, lookahead, estimation, value, Vector<double>.Build.Dense(gradient));
    }

    /// <summary>An approximation's counts and problem, with its log likelihood and that gradient at the mode.</summary>
    private sealed record Level(int Count, int Lookahead, EstimationProblem Estimation, double Value, Vector<double> Gradient)
    {
        public double Cost => Work.OfEvaluation(Estimation);
    }
}
