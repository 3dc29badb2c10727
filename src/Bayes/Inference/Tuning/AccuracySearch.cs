using Bayes.Input;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Bayes.Inference.Tuning;

/// <summary>Raises the nodes, points and paths that no option set, until doubling them would move no posterior mean by 0.05 sd.</summary>
/// <remarks>
/// If doubling changes the gradient at the mode by Δ, it moves the means by Σ Δ, and none by more than √(Δ'Σ Δ) of its sd.
/// Where the accurate approximation is too costly for every iteration, or the model file sets a count, the chains keep the first and add
/// a <see cref="LinearCorrection"/>.
/// </remarks>
internal static class AccuracySearch
{
    private const double MaxShift = 0.05;

    /// <summary>The cost of an evaluation up to which chains use the accurate approximation, in the units of <see cref="Work"/>.</summary>
    private const double Affordable = 5e6;

    /// <summary>No approximation is raised past this multiple of its count, or from beyond this cost or size of tables.</summary>
    private const int MaxMultiple = 64;
    private const double MaxCost = 1e10;
    private const double MaxBytes = 2e8;

    private static readonly Approximation[] Approximations =
    [
        new("integration nodes", SolverOptions.MaxNodes, it => it.ShockNodes, it => it.Nodes, (it, count) => it with { Nodes = count }),
        new("points", SolverOptions.MaxPoints, it => it.Problem.PointCount, it => it.Points, (it, count) => it with { Points = count }),
        new("paths", SolverOptions.MaxPaths, it => it.Data.SimulatedPaths, it => it.Paths, (it, count) => it with { Paths = count }),
    ];

    /// <summary>The same search if nothing needs raising; otherwise one on the better problem, and what was done.</summary>
    public static (ModeSearch Search, string? Statement) Run(ModeSearch search, ParallelOptions parallel)
    {
        var coarse = search.Estimation;
        var free = Array.FindAll(Approximations, one => one.Count(coarse) > 0 && one.Given(coarse.Model.RequestedOptions) is null);

        // A correction holds near one mode only.
        var mayCorrect = PosteriorShape.Of(search.Modes).Modes.Length == 1;
        bool IsInFile(Approximation one) => one.Given(coarse.Model.SolverOptions) is not null;
        free = Array.FindAll(free, one => mayCorrect || !IsInFile(one));
        if (free is [] || coarse.Model.RandomCoefficients is not [] || search.FixedProbabilities is not null)
            return (search, null);

        var mode = coarse.Model.Priors.Constrain(search.Maximum.Position);
        var covariance = coarse.Model.Priors.CovarianceOfValues(search.Maximum.Laplace);
        var first = Level.At(coarse, mode);
        var accurate = first;
        foreach (var approximation in free)
            accurate = Raise(accurate, approximation, mode, covariance, parallel.CancellationToken);
        if (accurate == first)
            return (search, null);

        var fine = accurate.Estimation;
        var raised = Array.FindAll(free, one => one.Count(fine) > one.Count(coarse));
        var counts = Wording.List(raised.Select(one => Invariant($"{one.Count(fine):N0} {one.Unit} in place of {one.Count(coarse):N0}")));
        var isCorrected = mayCorrect && (Work.OfEvaluation(fine) > Affordable || raised.Any(IsInFile));
        var options = fine.Model.RequestedOptions;
        var slope = (accurate.Gradient - first.Gradient).ToArray();
        var better = isCorrected
            ? coarse.With(new LinearCorrection(mode, accurate.Value - first.Value, slope, options.Nodes, options.Points, options.Paths))
            : fine;
        var start = search.Maximum;
        var maximum = ModeSearch.Maximize(better, null, start.Position, Penalty.PriorAndJacobian, parallel, start.Curvature.Covariance);
        return (
            search with { Estimation = better, Maximum = maximum },
            $"For accuracy, the likelihood {(isCorrected ? "is corrected, to first order, to what it would be with" : "has")} {counts}."
        );
    }

    private static Level Raise(
        Level level,
        Approximation approximation,
        double[] mode,
        Matrix<double> covariance,
        CancellationToken cancellation
    )
    {
        // The audit must be able to double the count once more.
        var maxCount = Math.Min(approximation.Max / 2, (long)MaxMultiple * approximation.Count(level.Estimation));
        bool HasRoom(EstimationProblem estimation) => Work.OfEvaluation(estimation) < MaxCost && estimation.Problem.Bytes < MaxBytes;
        while (approximation.Count(level.Estimation) is var count && 2 * count <= maxCount && HasRoom(level.Estimation))
        {
            var doubled = approximation.With(level.Estimation.Model.RequestedOptions, 2 * count);
            var finer = Level.At(level.Estimation.With(doubled, cancellation), mode);
            var change = finer.Gradient - level.Gradient;
            var isFiner = double.IsFinite(finer.Value) && approximation.Count(finer.Estimation) > count;
            if (!isFiner || change * (covariance * change) <= MaxShift * MaxShift)
                break;
            level = finer;
        }

        return level;
    }

    /// <param name="Unit">What it counts.</param>
    /// <param name="Max">The largest count allowed.</param>
    /// <param name="Count">The count in use, which is 0 where a problem has no such approximation.</param>
    /// <param name="Given">The count that was asked for.</param>
    /// <param name="With">Asks for a count.</param>
    private sealed record Approximation(
        string Unit,
        int Max,
        Func<EstimationProblem, int> Count,
        Func<SolverOptions, int?> Given,
        Func<SolverOptions, int, SolverOptions> With
    );

    /// <summary>A problem, with its log likelihood and that gradient at the mode.</summary>
    private sealed record Level(EstimationProblem Estimation, double Value, Vector<double> Gradient)
    {
        public static Level At(EstimationProblem estimation, double[] mode)
        {
            var gradient = new double[mode.Length];
            return new(estimation, estimation.NewLikelihood().Evaluate(mode, gradient), Vector<double>.Build.Dense(gradient));
        }
    }
}
