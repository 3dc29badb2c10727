using Bayes.Forward;
using Bayes.Input;
using Bayes.Models;
using static System.FormattableString;

namespace Bayes.Policies;

/// <summary>The nodes over which a policy's results are averaged, for each random coefficient, chosen at one parameter point.</summary>
/// <remarks>
/// n is raised to 2n + 1 until no choice's share, in either arm or in their difference, moves much between the two. The arms count
/// because a steep response can lie between the nodes of both grids, which then agree on an effect of zero. For the same reason the grids
/// share no cell boundary, and once a pair has disagreed, two pairs in a row must agree. Nodes that the user gave are only measured.
/// </remarks>
/// <param name="Nodes">The nodes chosen.</param>
/// <param name="Totals">The results with them at that point.</param>
/// <param name="Change">The most that a share or an effect moves on the next grid; NaN if there is none.</param>
internal sealed record PopulationGrid(int Nodes, ScenarioTotals Totals, double Change)
{
    private const double Limit = 3e-4;
    private const double Tolerance = Limit / 2;

    /// <summary>In multiply-adds: all the draws together, and one trial of a finer grid.</summary>
    private const double MaxCost = 5e10;
    private const double MaxTrialCost = 5e9;

    /// <summary>What a node costs however small the model is.</summary>
    private const double NodeOverhead = 5e4;
    private const int SweepsPerNode = 20;
    private const int FirstDraws = 256;

    /// <summary>Whether the nodes are quasi-random points of all the coefficients together.</summary>
    public bool IsSampled { get; private init; }

    public bool Matters => !(Change <= Limit);

    public string Statement =>
        Invariant($"Random coefficients are averaged over {Nodes:N0} {(IsSampled ? "quasi-random points" : "values each")}. ")
        + (
            double.IsNaN(Change)
                ? "The error of that could not be measured. Use `People` to simulate instead, and compare."
                : $"Doubling that moves a share, or the effect on it, by at most {Wording.TwoDigits(Change)}."
                    + (Matters ? " Raise `Nodes`, or use `People` to simulate instead." : "")
        );

    /// <param name="problem">The scenario.</param>
    /// <param name="draws">The parameter points at which the grid will be used.</param>
    /// <param name="totalsWith">The results at the one point, with so many nodes.</param>
    public static PopulationGrid Choose(ScenarioProblem problem, int draws, Func<int, ScenarioTotals> totalsWith) =>
        Refine(problem, draws, totalsWith) with
        {
            IsSampled = problem.Model.SamplesCoefficients,
        };

    private static PopulationGrid Refine(ScenarioProblem problem, int draws, Func<int, ScenarioTotals> totalsWith)
    {
        var model = problem.Model;
        var dimensions = model.RandomCoefficients.Count;
        double Cost(int nodes) => ScoreGrid.Points(dimensions, nodes) * (NodeOverhead + SweepsPerNode * problem.Baseline.SweepCost);
        int Finer(int nodes) => Math.Min(2 * nodes + (model.SamplesCoefficients ? 0 : 1), ScoreGrid.MaxNodes(dimensions));
        bool CanMeasure(int nodes) => Finer(nodes) >= 1.5 * nodes;
        bool CanRaiseTo(int nodes) =>
            model.SolverOptions.Nodes is null && CanMeasure(nodes) && draws * Cost(nodes) <= MaxCost && Cost(Finer(nodes)) <= MaxTrialCost;

        // Averages are smoother than likelihoods, and start with fewer.
        var nodes = model.SamplesCoefficients ? model.SolverOptions.Nodes ?? FirstDraws : Math.Max(5, model.CoefficientNodes / 3);
        var totals = totalsWith(nodes);
        PopulationGrid? agreed = null;
        for (var isFirst = true; CanMeasure(nodes); isFirst = false)
        {
            var finer = totalsWith(Finer(nodes));
            var grid = new PopulationGrid(nodes, totals, LargestChange(totals, finer, model.ChoiceNames.Count));
            var agrees = grid.Change <= Tolerance;
            if (agrees && agreed is not null)
                return agreed;
            if ((agrees && isFirst) || !CanRaiseTo(Finer(nodes)))
                return grid;
            agreed = agrees ? grid : null;
            nodes = Finer(nodes);
            totals = finer;
        }

        return new(nodes, totals, double.NaN);
    }

    private static double LargestChange(ScenarioTotals coarse, ScenarioTotals fine, int choices) =>
        (
            from arm in ScenarioTotals.Arms
            from choice in Enumerable.Range(0, choices)
            select Math.Abs(fine.Average(arm, PolicySimulation.Everyone, choice) - coarse.Average(arm, PolicySimulation.Everyone, choice))
        ).Max();
}
