using static Bayes.SolverOptions;

namespace Bayes.Inference;

/// <summary>One of the counts that set how accurate a likelihood is.</summary>
/// <param name="Option">Its name, as a run's JSON holds it.</param>
/// <param name="Unit">What it counts.</param>
/// <param name="Max">The largest count allowed.</param>
/// <param name="Count">The count in use, which is 0 where a problem has no such approximation.</param>
/// <param name="Given">The count that was asked for.</param>
/// <param name="With">Asks for a count.</param>
internal sealed record Approximation(
    string Option,
    string Unit,
    Func<EstimationProblem, int> Max,
    Func<EstimationProblem, int> Count,
    Func<SolverOptions, int?> Given,
    Func<SolverOptions, int, SolverOptions> With
)
{
    public static Approximation Nodes { get; } =
        new("nodes", "integration nodes", _ => MaxNodes, it => it.ShockNodes, it => it.Nodes, (it, n) => it with { Nodes = n });

    public static Approximation Points { get; } =
        new("points", "points", _ => MaxPoints, it => it.Problem.PointCount, it => it.Points, (it, n) => it with { Points = n });

    public static Approximation Paths { get; } =
        new("paths", "paths", it => it.Data.MaxPaths, it => it.Data.SimulatedPaths, it => it.Paths, (it, n) => it with { Paths = n });

    public TaylorCorrection? CorrectionOf(EstimationProblem estimation) =>
        estimation.Corrections.SingleOrDefault(one => one.Option == Option);

    /// <summary>A problem with another count, no correction, and as little else changed as can be.</summary>
    /// <remarks>Other nodes would place other points, whose error would pass for that of the nodes.</remarks>
    public EstimationProblem At(EstimationProblem estimation, int count, CancellationToken cancellation)
    {
        if (count == Count(estimation))
            return estimation.With([]);
        return this == Nodes && estimation.Moments is null && estimation.Problem.WithNodesAtSameStates(count) is { } problem
            ? estimation.With(problem)
            : estimation.Refined(With(estimation.Model.RequestedOptions, count), cancellation);
    }
}
