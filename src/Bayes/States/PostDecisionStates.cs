using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Where a person stands after her choice and before its events, in the terms of <see cref="MoveClasses"/>.</summary>
/// <param name="Choice">The choice's place among those that do not stop the problem.</param>
/// <param name="Distribution">The probabilities of its branches.</param>
/// <param name="Pattern">Their targets.</param>
internal readonly record struct PostDecisionState(int Choice, int Distribution, int Pattern);

/// <summary>The post-decision states that lead into one group of a layer, at one cell.</summary>
/// <param name="States">Their range in <see cref="PostDecisionStates.All"/>.</param>
/// <param name="Rows">The group's rows in order of target, each with its first slot.</param>
/// <param name="Cell">The cell.</param>
internal sealed record PostDecisionGroup(Layer States, (int Target, int Slot)[] Rows, int Cell);

/// <summary>
/// The distinct post-decision states of some rules in a state space. Each choice then has one sure branch, to its post-decision state, and
/// the expectation over the events is taken once for all the states and choices that share one. Shared between threads.
/// </summary>
/// <remarks>A vector of values has the space's slots, and then these, layer by layer.</remarks>
internal sealed class PostDecisionStates
{
    /// <summary>A problem with fewer moves than this in all is quick as it is, and may have a sparse factorisation.</summary>
    private const double MinMoves = 1 << 20;

    /// <summary>Unless each move's probability has to be worked out by state, over a total that has a term for every branch.</summary>
    private const double MinTermsOfTotals = 1 << 25;

    private readonly StateSpace space;
    private readonly MoveClasses classes;
    private readonly Table block;
    private readonly List<PostDecisionState> all = [];

    /// <summary>Numbers the targets in the order of their values, so that a shift of the state is a shift of its targets.</summary>
    private readonly int[] ranks;

    /// <param name="space">The states.</param>
    /// <param name="rules">The rules.</param>
    /// <param name="predecessors">Some of the space's predecessors, whose post-decision states are wanted too; or null.</param>
    public PostDecisionStates(StateSpace space, Rules rules, Table? predecessors)
    {
        using var stage = SetupStage.Begin("Linking states", space.States.Rows);
        this.space = space;
        block = Formulas.Table.Blank(Block.Size, space.States.Columns.Length);
        classes = new(space.Layout, rules, block);
        Rules = Collapse(rules);
        Source SourceOf(Table states, bool areSlots) => new(states, areSlots, Array.ConvertAll(classes.Choices, _ => new int[states.Rows]));
        var slots = SourceOf(space.States, areSlots: true);
        var others = SourceOf(predecessors ?? Formulas.Table.Blank(0, 1), areSlots: false);
        var othersByLayer = Enumerable.Range(0, others.States.Rows).ToLookup(row => space.Model.LayerOf(others.States.Columns[^1][row]));
        var groups = new List<(Layer States, int Group, int Cell)>[space.Layers.Length];
        foreach (var (index, layer) in space.Layers.Index())
        {
            int[] rows = [.. Enumerable.Range(layer.Start, layer.Count)];
            groups[index] = Link([(slots, rows), (others, [.. othersByLayer[index]])], space.TracksMoves(index, rules));
            stage.Report(layer.Start + layer.Count);
        }

        All = [.. all];
        all.Clear();
        all.TrimExcess();
        Table = new(space.States, slots.Successors);
        Predecessors = predecessors is null ? null : new(predecessors, others.Successors);
        ranks = Rank(classes.Targets);
        Groups = [.. groups.Select(FindRows)];
        Patterns = Array.ConvertAll(classes.Choices, choice => choice.Patterns.Select(Ranked).ToArray());
        Examples = Array.ConvertAll(classes.Choices, choice => Formulas.Table.Of(choice.Examples, block.Columns.Length));
    }

    /// <summary>The rules with one branch for each choice, and without what the events require of each state.</summary>
    public Rules Rules { get; }

    /// <summary>The slots, with the successors under <see cref="Rules"/>. Where a move is of no account, that is a slot.</summary>
    public StateTable Table { get; }

    /// <summary>The same for the predecessors, if any were given.</summary>
    public StateTable? Predecessors { get; }

    public PostDecisionState[] All { get; }

    /// <summary>The place of the first of <see cref="All"/> in a vector of values.</summary>
    public int Start => space.Size;

    /// <summary>By the layer in which the choice is made.</summary>
    public PostDecisionGroup[][] Groups { get; }

    public IReadOnlyList<MoveClasses.OfChoice> Choices => classes.Choices;

    /// <summary>By choice, pattern and branch: its target.</summary>
    public int[][][] Patterns { get; }

    public int TargetCount => ranks.Length;

    /// <summary>By choice: a state for each of its distributions.</summary>
    public Table[] Examples { get; }

    public static bool Suits(StateSpace space, Rules rules)
    {
        var moves = (double)space.States.Rows * rules.Branches.Count;
        var varyByState = rules.Branches.Any(branch => branch.Probability.Uses.HasFlag(Uses.Column));
        return MoveClasses.Suits(rules) && (moves >= MinMoves || (varyByState && moves * rules.Branches.Count >= MinTermsOfTotals));
    }

    /// <summary>The first of the events' requirements that fails at some parameters or, if they are null, whatever they are.</summary>
    public InputException? Violation(double[]? parameters) =>
        (
            from choice in classes.Choices.Zip(Examples)
            from requirement in choice.First.Requirements
            where requirement.Quantity.IsEstimated == (parameters is not null)
            select requirement.Violation(choice.Second, parameters ?? [], space.Model)
        ).FirstOrDefault(violation => violation is not null);

    /// <summary>The slot that a branch leads to from one of <see cref="All"/> in a layer, before the chains move.</summary>
    public int Successor(int layer, int state, int branch)
    {
        var groups = Groups[layer];
        var group = groups[groups.AsSpan().BinarySearch(new Holding(state))];
        var (choice, _, pattern) = All[state];

        // No slot is negative, so the search ends just before the target's row.
        var row = ~group.Rows.AsSpan().BinarySearch((Patterns[choice][pattern][branch], -1));
        return group.Rows[row].Slot + group.Cell;
    }

    /// <summary>In an infinite horizon, successors that join any two rows that a move joins, and all the rows of a group.</summary>
    public StateTable Connections()
    {
        var firstSlots = new int[All.Length];
        int[] withinGroup = [.. Enumerable.Range(0, space.Size)];
        foreach (var (states, rows, _) in Groups[0])
        {
            firstSlots.AsSpan(states.Start, states.Count).Fill(rows[0].Slot);
            foreach (var row in rows)
                withinGroup[row.Slot] = rows[0].Slot;
        }

        int[] ToSlots(int[] successors) => Array.ConvertAll(successors, next => next < Start ? next : firstSlots[next - Start]);
        return new(space.States, [withinGroup, .. Table.Successors.Select(ToSlots)]);
    }

    private static int[] Rank(RowIndex targets)
    {
        int[] order = [.. Enumerable.Range(0, targets.Count)];
        Array.Sort(order, (first, second) => targets[first].SequenceCompareTo(targets[second]));
        var result = new int[order.Length];
        foreach (var (rank, target) in order.Index())
            result[target] = rank;
        return result;
    }

    private int[] Ranked(int[] targets) => Array.ConvertAll(targets, target => ranks[target]);

    private Rules Collapse(Rules rules)
    {
        var choices = Array.ConvertAll(classes.Choices, choice => choice.Choice);
        Payoff WithOneBranch(Payoff payoff, int choice) =>
            payoff.Branches is [] ? payoff : payoff with { Branches = [Array.IndexOf(choices, choice)] };
        return rules with
        {
            Payoffs = [.. rules.Payoffs.Select(WithOneBranch)],
            Branches = [.. choices.Select(choice => new Branch(choice, Probability: 1, Next: [], Possible: 1, Events: ""))],
            Requirements = [.. rules.Requirements.Where(requirement => requirement.MovesOf is null || !requirement.VariesByState)],
        };
    }

    /// <summary>Adds a layer's post-decision states, in order of group and cell, and points some rows of some tables at them.</summary>
    private List<(Layer States, int Group, int Cell)> Link(List<(Source Source, int[] Rows)> origins, bool isTracked)
    {
        var numbers = new Dictionary<Key, int>();
        foreach (var (source, rows) in origins)
        {
            foreach (var part in new Blocks(0, rows.Length))
                Number(source, part.Of(rows), isTracked, numbers);
        }

        var (groups, places) = AddInOrder(numbers);
        foreach (var (source, rows) in origins)
        {
            foreach (var successors in source.Successors)
            {
                foreach (var row in rows)
                    successors[row] = successors[row] < 0 ? places[~successors[row]] : successors[row];
            }
        }

        return groups;
    }

    /// <summary>Writes as each successor of a block of rows the complement of its post-decision state's number, or else a slot.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Number(Source source, ReadOnlySpan<int> rows, bool isTracked, Dictionary<Key, int> numbers)
    {
        Span<int> cells = stackalloc int[rows.Length];
        for (var lane = 0; lane < rows.Length; lane++)
        {
            cells[lane] = source.AreSlots ? rows[lane] % space.Layout.Width : space.CellOf(source.States.Columns, rows[lane]);
            for (var column = 0; column < block.Columns.Length; column++)
                block.Columns[column][lane] = source.States.Columns[column][rows[lane]];
        }

        foreach (var (index, choice) in classes.Choices.Index())
        {
            choice.Classify(rows.Length);
            for (var lane = 0; lane < rows.Length; lane++)
            {
                if (!isTracked || choice.GroupOf[lane] < 0)
                {
                    var anySlot = source.AreSlots ? rows[lane] : 0;
                    source.Successors[index][rows[lane]] = space.Model.IsFinite ? space.End.Start + cells[lane] : anySlot;
                    continue;
                }

                var key = new Key(choice.GroupOf[lane], cells[lane], new(index, choice.DistributionOf[lane], choice.PatternOf[lane]));
                if (!numbers.TryGetValue(key, out var number))
                    numbers[key] = number = numbers.Count;
                source.Successors[index][rows[lane]] = ~number;
            }
        }
    }

    /// <returns>The groups, and each state's place in a vector of values, by its number.</returns>
    private (List<(Layer States, int Group, int Cell)> Groups, int[] Places) AddInOrder(Dictionary<Key, int> numbers)
    {
        var groups = new List<(Layer States, int Group, int Cell)>();
        var places = new int[numbers.Count];
        foreach (var same in numbers.GroupBy(entry => (long)entry.Key.Group * space.Layout.Width + entry.Key.Cell))
        {
            var first = all.Count;
            foreach (var (key, number) in same)
            {
                places[number] = Start + all.Count;
                all.Add(key.State);
            }

            groups.Add((new(first, all.Count - first), same.First().Key.Group, same.First().Key.Cell));
        }

        return (groups, places);
    }

    /// <summary>Finds the rows of each group that a layer's choices lead into.</summary>
    private PostDecisionGroup[] FindRows(List<(Layer States, int Group, int Cell)> groups, int layer)
    {
        var next = space.LayerOf(space.Model.FirstPeriod + layer + 1);
        var isEnd = next.Start >= space.States.Rows;
        var rows = groups.DistinctBy(entry => entry.Group).ToDictionary(entry => entry.Group, _ => new List<(int Target, int Slot)>());
        for (var slot = next.Start; slot < next.Start + next.Count; slot += space.Layout.Width)
        {
            var (group, target) = isEnd ? classes.Locate(space.EndStates, slot - next.Start) : classes.Locate(space.States, slot);
            if (target >= 0 && rows.TryGetValue(group, out var members))
                members.Add((ranks[target], slot));
        }

        var sorted = rows.ToDictionary(entry => entry.Key, entry => entry.Value.OrderBy(row => row.Target).ToArray());
        return [.. groups.Select(entry => new PostDecisionGroup(entry.States, sorted[entry.Group], entry.Cell))];
    }

    /// <summary>Some states, and their successors by choice and row.</summary>
    private sealed record Source(Table States, bool AreSlots, int[][] Successors);

    private readonly record struct Key(int Group, int Cell, PostDecisionState State)
    {
        public override int GetHashCode() => HashCode.Combine(Group, Cell, State.Choice, State.Distribution, State.Pattern);
    }

    /// <summary>Compares equal to the group that holds a post-decision state.</summary>
    private readonly record struct Holding(int State) : IComparable<PostDecisionGroup>
    {
        public int CompareTo(PostDecisionGroup? other) =>
            State < other!.States.Start ? -1
            : State < other.States.Start + other.States.Count ? 0
            : 1;
    }
}
