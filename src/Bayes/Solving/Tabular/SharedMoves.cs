using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>Consecutive branches whose targets are evenly spaced: branch + i leads to target + i step.</summary>
internal readonly record struct BranchRun(int Branch, int Count, int Target, int Step);

/// <summary>All that an <see cref="EventExpectation"/> needs and no parameter changes. Shared between threads.</summary>
internal sealed class SharedMoves
{
    /// <summary>The work of starting a run, in multiply-adds of a sweep.</summary>
    private const double CostOfRun = 8;

    /// <summary>By choice; null where they are estimated.</summary>
    private readonly BranchDistributions?[] fixedDistributions;

    public SharedMoves(PostDecisionStates states)
    {
        States = states;
        Runs = Array.ConvertAll(states.Patterns, patterns => Array.ConvertAll(patterns, FindRuns));
        fixedDistributions =
        [
            .. states.Choices.Select((moves, choice) => BranchDistributions.IsEstimated(moves) ? null : Distributions(choice)),
        ];
        var costs = Array.ConvertAll(Runs, patterns => Array.ConvertAll(patterns, runs => runs.Sum(Cost)));
        SweepCost = states.All.Sum(state => costs[state.Choice][state.Pattern]);
    }

    public PostDecisionStates States { get; }

    /// <summary>By choice and pattern.</summary>
    public BranchRun[][][] Runs { get; }

    /// <summary>The work of one expectation at every post-decision state, in multiply-adds.</summary>
    public double SweepCost { get; }

    /// <summary>By choice, for one thread.</summary>
    public BranchDistributions[] NewDistributions() => [.. fixedDistributions.Select((known, choice) => known ?? Distributions(choice))];

    private static double Cost(BranchRun run) =>
        Math.Abs(run.Step) switch
        {
            0 => CostOfRun,
            1 => CostOfRun + run.Count / 4.0,
            _ => CostOfRun + 2 * run.Count,
        };

    private static BranchRun[] FindRuns(int[] targets)
    {
        var runs = new List<BranchRun>();
        for (int start = 0, end; start < targets.Length; start = end)
        {
            end = start + 1;
            var step = end < targets.Length ? targets[end] - targets[start] : 0;
            while (end < targets.Length && targets[end] == targets[end - 1] + step)
                end++;
            runs.Add(new(start, end - start, targets[start], step));
        }

        return [.. runs];
    }

    private BranchDistributions Distributions(int choice) => new(States.Choices[choice], States.Examples[choice]);
}
