using Bayes.Forward;
using Bayes.Numerics;
using Bayes.Shocks;
using Bayes.Solving;

namespace Bayes.Problems;

/// <summary>Chooses how the normal shocks are integrated: by one rule with and without a policy, and with enough nodes.</summary>
/// <remarks>
/// No fixed rule suits shocks of every width and skew. So the problem is solved with n nodes and with 4n, and n is raised fourfold
/// until maxₛ maxⱼ |Pⱼ(s; 4n) - Pⱼ(s; n)| is small, or the workload allows no more. Nodes that the user gave are only measured.
/// </remarks>
internal static class NodeSelection
{
    private const int MaxRefinements = 4;

    /// <summary>About the sweeps in a solve, in an infinite horizon.</summary>
    private const int SweepsPerSolve = 10;

    public static ScenarioProblem Refine(ScenarioProblem problem, double[] anchor, Workload workload, CancellationToken cancellation)
    {
        if (problem.Baseline is not IDiscreteChoiceProblem || problem.Model.IsSmoothed)
            return problem;
        var economy = problem.Economy;
        problem = WithOneRule(problem);
        if (NodesOf(problem) == 0 || NodesOf(problem) == SolverOptions.MaxNodes)
            return problem;

        // An estimate measures its nodes by the likelihood instead, and anything else at a sample of states once it is solved.
        if (FinerCost(problem, workload) > workload.MaxCheckCost)
            return workload.Rows > 0 ? problem : problem with { UnmeasuredNodes = NodesOf(problem) };

        // Each node of the grid over random coefficients is a solve of its own, which leaves no room for a finer rule.
        var mayRefine = problem.Model is { SolverOptions.Nodes: null, RandomCoefficients: [] };
        var point = problem.Model.WithDefaultArguments(anchor);
        if (economy?.Anchored is { } equilibrium)
            point = economy.With(point, equilibrium.Prices);
        var probabilities = Probabilities(problem, point);
        for (var refinements = 0; probabilities is not null; refinements++)
        {
            cancellation.ThrowIfCancellationRequested();
            var finer = Map(problem, IntegrationError.Finer);
            if (Probabilities(finer, point) is not { } finerProbabilities)
                break;
            Simd.Subtract(probabilities, finerProbabilities, probabilities);
            var change = Simd.MaxNorm(probabilities);
            if (change <= workload.Tolerance || !mayRefine || FinerCost(problem, workload) > workload.MaxSolveCost)
                return problem with { Integration = new(NodesOf(problem), change) };

            // The change is about the coarser rule's error, and so overstates the finer one's.
            problem = finer with { Integration = new(NodesOf(finer), change) };
            probabilities = finerProbabilities;
            if (
                refinements + 1 == MaxRefinements
                || NodesOf(problem) == SolverOptions.MaxNodes
                || FinerCost(problem, workload) > workload.MaxCheckCost
            )
                break;
        }

        return problem;
    }

    /// <summary>If either arm needs the general method both take it, or else the two methods' errors would pass for an effect.</summary>
    private static ScenarioProblem WithOneRule(ScenarioProblem problem)
    {
        var arms = Arms(problem).Select(arm => arm.Rules.Shocks).ToList();
        static bool IsGeneral(ShockFamily shocks) => shocks is SmoothedLogit { Nodes: > 0 };
        return arms.Any(IsGeneral) && !arms.All(IsGeneral) ? Map(problem, shocks => shocks.AsGeneral()) : problem;
    }

    private static IEnumerable<IProblem> Arms(ScenarioProblem problem) =>
        problem.Changed is null ? [problem.Baseline] : [problem.Baseline, problem.Changed];

    private static int NodesOf(ScenarioProblem problem) => Arms(problem).Max(arm => arm.Rules.Shocks.Nodes);

    private static ScenarioProblem Map(ScenarioProblem problem, Func<ShockFamily, ShockFamily> change)
    {
        IProblem Changed(IProblem arm) => ((IDiscreteChoiceProblem)arm).WithShocks(change(arm.Rules.Shocks));
        return new(problem.Scenario, Changed(problem.Baseline), problem.Changed is null ? null : Changed(problem.Changed));
    }

    /// <summary>The work of one solve and one likelihood with the next finer rule.</summary>
    private static double FinerCost(ScenarioProblem problem, Workload workload)
    {
        var sweeps = problem.Model.IsFinite ? 1 : SweepsPerSolve;
        var cost = Arms(problem).Max(arm => sweeps * arm.SweepCost + workload.Rows * EmaxEvaluator.CostOfState(arm.Rules));
        return IntegrationError.Growth * cost;
    }

    /// <summary>Every choice's at every state solved, arm after arm; null if the model breaks down, which a later solve reports.</summary>
    private static double[]? Probabilities(ScenarioProblem problem, double[] point)
    {
        var found = new List<double>();
        try
        {
            foreach (var arm in Arms(problem))
            {
                var rule = arm.NewDecisionRule();
                var values = new double[arm.Size];
                rule.Load(point);
                rule.Solve(values);
                foreach (var choice in rule.Decide(arm.SolvedStates, values).Probabilities)
                    found.AddRange(choice);
            }
        }
        catch (InputException)
        {
            return null;
        }

        return [.. found];
    }
}
