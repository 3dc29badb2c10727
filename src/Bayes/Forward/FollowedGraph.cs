using Bayes.Formulas;
using Bayes.Models;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>All the <see cref="FollowedStates"/> of a scenario, numbered by slot, period after period. Shared between threads.</summary>
internal sealed class FollowedGraph
{
    /// <summary>Past these, simulating people is the quicker way. Slots count once for each node of the random coefficients.</summary>
    private const double MaxSlots = 2e6;
    private const double MaxMoves = 2e7;
    private const double TypicalNodes = 9;

    private readonly Layer[] layers;

    private FollowedGraph(ScenarioProblem problem, FollowedStates followed, List<FollowedStates.Step> steps)
    {
        Scenario = problem.Scenario;
        Steps = steps;
        layers = new Layer[steps.Count];
        for (var index = 0; index < layers.Length; index++)
            layers[index] = new(index == 0 ? 0 : layers[index - 1].Start + layers[index - 1].Count, steps[index].States.Rows);
        States = Joined(steps);
        Entries = new (int, int)[Scenario.Population.States.Rows];
        foreach (var (index, step) in steps.Index())
            step.Entries.ForEach(entry => Entries[entry.Start] = (index, entry.Destination));

        Arm ArmOf(IProblem solved, bool isChanged, List<FollowedStates.Step> covered)
        {
            var discrete = (IDiscreteChoiceProblem)solved;
            var successors = discrete.SuccessorsOf(isChanged ? Joined(covered) : States);
            var offset = layers[steps.IndexOf(covered[0])].Start;
            return new(discrete.Rules, followed.Moves(isChanged), successors.Table.Select(successors.Rows), offset);
        }

        Baseline = ArmOf(problem.Baseline, isChanged: false, steps);
        if (steps.FindAll(step => step.Changed is not null) is [_, ..] inForce)
            Changed = ArmOf(problem.Changed!, isChanged: true, inForce);
    }

    public Scenario Scenario { get; }

    public IReadOnlyList<FollowedStates.Step> Steps { get; }

    public Table States { get; }

    /// <summary>By the population's start: the step in which it enters, and its destination there.</summary>
    public (int Step, int Destination)[] Entries { get; }

    public Arm Baseline { get; }

    /// <summary>Null if no policy is in force while anyone is present.</summary>
    public Arm? Changed { get; }

    /// <summary>Null unless people follow the data's covariates through discrete states that are solved exactly.</summary>
    /// <param name="problem">The scenario.</param>
    /// <param name="mayBeLarge">Whether to build it whatever its size; otherwise a large one is null too.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static FollowedGraph? Of(ScenarioProblem problem, bool mayBeLarge, CancellationToken cancellation)
    {
        var model = problem.Model;
        var isSolvedExactly = problem.Baseline is IDiscreteChoiceProblem { IsApproximate: false } && !model.HasContinuousStates;
        if (!problem.Scenario.FollowsData || !isSolvedExactly)
            return null;
        var followed = new FollowedStates(problem.Scenario);
        var maxSlots = Math.Min(
            MaxSlots / Math.Pow(TypicalNodes, model.RandomCoefficients.Count),
            MaxMoves / Math.Max(1, followed.Moves(isChanged: false).Branches.Count)
        );
        var steps = new List<FollowedStates.Step>();
        try
        {
            steps.AddRange(followed.Search(pastRows: true, mayBeLarge ? double.PositiveInfinity : maxSlots, cancellation));
        }
        catch (InputException error) when (error.HasTooManyStates)
        {
            return null;
        }

        return new(problem, followed, steps);
    }

    /// <summary>It is empty once nobody is left.</summary>
    public Layer LayerOf(int period) => period - Scenario.Model.FirstPeriod is var index && index < layers.Length ? layers[index] : default;

    private static Table Joined(List<FollowedStates.Step> steps) =>
        new(
            steps.Sum(step => step.States.Rows),
            [.. steps[0].States.Columns.Select((_, column) => steps.SelectMany(step => step.States.Columns[column]).ToArray())]
        );

    /// <summary>One set of rules, at the slots of the periods in which it can hold.</summary>
    /// <param name="Rules">As they are solved.</param>
    /// <param name="Moves">With the chains written out as branches.</param>
    /// <param name="Table">The slots' states, and their successors in a value function.</param>
    /// <param name="Offset">The slot of the table's first row.</param>
    public sealed record Arm(Rules Rules, Rules Moves, StateTable Table, int Offset);
}
