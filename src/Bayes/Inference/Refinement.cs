using Bayes.Inference.Ccp;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using static System.FormattableString;

namespace Bayes.Inference;

/// <summary>What spending more on one approximation does to the log likelihood at some points.</summary>
/// <remarks>It is stored in a run's JSON, under these names.</remarks>
/// <param name="Nodes">The number of nodes, points or paths before doubling.</param>
/// <param name="Change">The mean change.</param>
/// <param name="Spread">Its sd over the points. Only this can move a posterior.</param>
/// <param name="Option">The option that sets that number.</param>
internal sealed record Refinement(int Nodes, double Change, double Spread, string Option = "nodes")
{
    public const string CannotDouble =
        "Twice the nodes are too many for so many random coefficients, so what they would change was not measured.";

    /// <summary>False if the model broke down, with or without the doubling, at some point.</summary>
    internal bool IsKnown => double.IsFinite(Change);

    internal bool Matters => !(IsKnown && Spread <= Audit.MaxErrorSd);

    internal string Effect => Invariant($"Doubling the {Nodes} {Unit} changes the log likelihood by {Wording.TwoDigits(Change)}");

    internal string Statement => IsKnown ? Invariant($"{Effect}, with an sd of {Spread:G2} over draws{Verdict(Matters)}") : Failure;

    /// <summary>At a single point there is no spread, and the change itself is judged.</summary>
    internal bool MattersAtOnePoint => !(Math.Abs(Change) <= Audit.MaxErrorSd);

    internal string StatementAtOnePoint => IsKnown ? Effect + Verdict(MattersAtOnePoint) : Failure;

    private string Failure =>
        Invariant($"With twice the {Nodes} {Unit}, the model cannot be solved or gives the data no probability, ")
        + "so the error of this result is unknown. A coarse approximation can be unstable. "
        + Invariant($"Run again with `{Setting} = {4 * Nodes}`{(Option == "points" ? ", and if that fails too, with more `Nodes`" : "")}.");

    private string Setting => char.ToUpperInvariant(Option[0]) + Option[1..];

    private string Unit =>
        Option switch
        {
            "nodes" => "integration nodes",
            "points" => "points at which Emax is solved",
            _ => "simulated paths a person",
        };

    private string Verdict(bool matters) =>
        matters ? Invariant($", above the limit of 0.1. Run again with `{Setting} = {4 * Nodes}`.") : " (limit 0.1).";

    /// <summary>Of the integrals over shocks, events and random coefficients; null if their nodes <see cref="CannotDouble"/>.</summary>
    public static Refinement? OfIntegrals(TestPoints points)
    {
        var estimation = points.Estimation;
        var model = estimation.Model;
        if (model.RandomCoefficients is [] && model.ShockNodes > 0)
            return Of(Approximation.Nodes, points);
        var nodes = model.ShockNodes > 0 ? estimation.ShockNodes : model.CoefficientNodes;
        var doubled = Doubled(model, nodes);
        return CanRefineGrid(model, doubled)
            ? Measure(points.Changes(new(doubled, estimation.Panel, points.Cancellation)), nodes, "nodes")
            : null;
    }

    /// <summary>Of whatever else approximates an exact solution or an exact likelihood.</summary>
    public static Refinement[] OfSolver(TestPoints points)
    {
        var estimation = points.Estimation;
        var found = new List<Refinement>();
        if (estimation.Problem.PointCount is > 0 and < SolverOptions.MaxPoints)
            found.Add(Of(Approximation.Points, points));
        if (estimation.Data.SimulatedPaths > 0)
            found.Add(Of(Approximation.Paths, points));
        if (estimation.Problem is PathUtilityProblem { Paths: var paths })
        {
            var finer = estimation.With(estimation.Model.RequestedOptions with { Paths = 2 * paths }, points.Cancellation);
            found.Add(Measure(points.Changes(finer), paths, Approximation.Paths.Option));
        }

        return [.. found];
    }

    /// <summary>Of every approximation in the likelihood but the rule for random coefficients, which measures its own error.</summary>
    public static Refinement[] OfAll(TestPoints points)
    {
        var integrates = points.Estimation.Model is { ShockNodes: > 0, RandomCoefficients: [] };
        return integrates ? [OfIntegrals(points)!, .. OfSolver(points)] : OfSolver(points);
    }

    /// <summary>The largest change in Emax at the model's own values when the nodes are doubled, as a share of its largest value.</summary>
    public static double InEmax(IProblem problem)
    {
        static double[] Solve(IProblem problem)
        {
            var rule = problem.NewDecisionRule();
            var values = new double[problem.Size];
            rule.Load(problem.Model.WithDefaultArguments(problem.Model.Values));
            rule.Solve(values);
            return values;
        }

        var before = Solve(problem);
        var after = Solve(problem.Under(Doubled(problem.Model, problem.Rules.Shocks.Nodes).Rules));
        Simd.Subtract(after, before, after);
        return Simd.MaxNorm(after) / Simd.MaxNorm(before);
    }

    /// <summary>Doubles the count that any correction stands for, and any further states with it.</summary>
    private static Refinement Of(Approximation approximation, TestPoints points)
    {
        var estimation = points.Estimation;
        var correction = approximation.CorrectionOf(estimation);
        var count = correction?.Count ?? approximation.Count(estimation);
        var finer = approximation.At(estimation, Math.Min(2 * count, approximation.Max(estimation)), points.Cancellation);
        var lookahead = correction?.Lookahead ?? (approximation == Approximation.Points ? estimation.Model.SolverOptions.Lookahead : 0);
        finer = finer.LookingAhead(2 * lookahead, correction?.Centre ?? estimation.Model.Anchor, points.Cancellation);
        return Measure(points.Changes(finer, correction), count, approximation.Option);
    }

    private static Refinement Measure(double[] changes, int count, string option) =>
        new(count, Statistics.Mean(changes), changes.Length > 1 ? Statistics.Sd(changes) : 0, option);

    /// <summary>A grid that is already the largest would be compared with itself, and seem to have no error.</summary>
    private static bool CanRefineGrid(Model model, Model doubled)
    {
        if (model.RandomCoefficients is [])
            return true;
        var nodes = doubled.CoefficientRule.Nodes(doubled);
        var isFiner = model.ShockNodes > 0 || nodes > model.CoefficientRule.Nodes(model);
        return isFiner && nodes <= ScoreGrid.MaxNodes(model.RandomCoefficients.Count);
    }

    private static Model Doubled(Model model, int nodes) => model.WithNodes(Math.Min(2 * nodes, SolverOptions.MaxNodes));
}
