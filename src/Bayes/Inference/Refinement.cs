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
    public static Refinement? OfIntegrals(EstimationProblem estimation, double[][] points, ParallelOptions parallel)
    {
        var model = estimation.Model;
        if (model.RandomCoefficients is [] && model.ShockNodes > 0)
            return Of(Approximation.Nodes, estimation, points, parallel);
        var nodes = model.ShockNodes > 0 ? estimation.ShockNodes : model.CoefficientNodes;
        var doubled = Doubled(model, nodes);
        return CanRefineGrid(model, doubled)
            ? Measure(estimation, new(doubled, estimation.Panel, parallel.CancellationToken), points, parallel, nodes, "nodes")
            : null;
    }

    /// <summary>Of whatever else approximates an exact solution or an exact likelihood.</summary>
    public static Refinement[] OfSolver(EstimationProblem estimation, double[][] points, ParallelOptions parallel)
    {
        var found = new List<Refinement>();
        if (estimation.Problem.PointCount is > 0 and < SolverOptions.MaxPoints)
            found.Add(Of(Approximation.Points, estimation, points, parallel));
        if (estimation.Data.SimulatedPaths > 0)
            found.Add(Of(Approximation.Paths, estimation, points, parallel));
        if (estimation.Problem is PathUtilityProblem { Paths: var paths })
        {
            var finer = estimation.With(estimation.Model.RequestedOptions with { Paths = 2 * paths }, parallel.CancellationToken);
            found.Add(Measure(estimation, finer, points, parallel, paths, Approximation.Paths.Option));
        }

        return [.. found];
    }

    /// <summary>Of every approximation in the likelihood but the rule for random coefficients, which measures its own error.</summary>
    public static Refinement[] OfAll(EstimationProblem estimation, double[][] points, ParallelOptions parallel)
    {
        var integrates = estimation.Model is { ShockNodes: > 0, RandomCoefficients: [] };
        return
        [
            .. integrates ? [OfIntegrals(estimation, points, parallel)!] : Array.Empty<Refinement>(),
            .. OfSolver(estimation, points, parallel),
        ];
    }

    /// <summary>At each point, the log likelihood of a finer problem less the problem's own.</summary>
    public static double[] Changes(
        EstimationProblem estimation,
        EstimationProblem finer,
        double[][] points,
        ParallelOptions parallel,
        IProgress<int>? progress = null
    )
    {
        var changes = new double[points.Length];
        var done = 0;
        Parallelism.For(
            points.Length,
            parallel,
            () => (Fine: finer.NewLikelihood(), Coarse: estimation.NewLikelihood()),
            (k, both) =>
            {
                // Each solve starts from nothing, so the number of threads changes no digit.
                Array.Clear(both.Fine.Valuation.Values);
                Array.Clear(both.Coarse.Valuation.Values);
                changes[k] = both.Fine.Evaluate(points[k]) - both.Coarse.Evaluate(points[k]);
                lock (changes)
                    progress?.Report(++done);
            }
        );
        return changes;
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
    private static Refinement Of(Approximation approximation, EstimationProblem estimation, double[][] points, ParallelOptions parallel)
    {
        estimation = estimation.CorrectedFor(approximation);
        var correction = estimation.Corrections.SingleOrDefault();
        var count = correction?.Count ?? approximation.Count(estimation);
        var finer = approximation.At(estimation, Math.Min(2 * count, approximation.Max(estimation)), parallel.CancellationToken);
        var lookahead = correction?.Lookahead ?? (approximation == Approximation.Points ? estimation.Model.SolverOptions.Lookahead : 0);
        finer = finer.LookingAhead(2 * lookahead, correction?.Centre ?? estimation.Model.Anchor, parallel.CancellationToken);
        return Measure(estimation, finer, points, parallel, count, approximation.Option);
    }

    private static Refinement Measure(
        EstimationProblem estimation,
        EstimationProblem better,
        double[][] points,
        ParallelOptions parallel,
        int count,
        string option
    )
    {
        var changes = Changes(estimation, better, points, parallel);
        return new(count, Statistics.Mean(changes), points.Length > 1 ? Statistics.Sd(changes) : 0, option);
    }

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
