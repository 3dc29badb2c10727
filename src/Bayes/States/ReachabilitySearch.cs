using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Breadth-first search for the states that can be reached from some seeds, by available choices and possible events.</summary>
internal sealed class ReachabilitySearch
{
    private const int SlotsBetweenSizeChecks = 50_000;

    private readonly Model model;
    private readonly StateLayout layout;
    private readonly ReachedStates[] periods;

    /// <summary>The endogenous states of the row in hand.</summary>
    private readonly double[] tuple;

    /// <summary>The chains' matrices with 1 for each move that some regime allows, and 0 for the rest.</summary>
    private readonly ChainProduct adjacency;
    private readonly bool allChainMovesAllowed = true;
    private readonly Dictionary<TransitionEvaluator, NewMoves> newMoves = [];
    private long slotCount;

    /// <param name="model">The model.</param>
    /// <param name="layout">Its layout.</param>
    /// <param name="regimes">Every set of rules under which people may move: the model's own, and any policy's.</param>
    public ReachabilitySearch(Model model, StateLayout layout, IReadOnlyList<Rules> regimes)
    {
        this.model = model;
        this.layout = layout;
        tuple = new double[layout.Endogenous.Length];
        adjacency = new(layout);
        var periodCount = model.IsFinite ? model.LastPeriod!.Value - model.FirstPeriod + 2 : 1;
        periods = [.. Enumerable.Range(0, periodCount).Select(_ => new ReachedStates(layout))];
        foreach (var (index, chain) in model.Rules.Chains.Index())
        {
            for (var entry = 0; entry < chain.Matrix.Length; entry++)
            {
                var (from, to) = Math.DivRem(entry, chain.Size);
                var allowed = regimes.Any(rules => rules.Chains[index].Allows(from, to));
                adjacency[index, from, to] = allowed ? 1 : 0;
                allChainMovesAllowed &= allowed;
            }
        }

        // With a constant terminal value, where people end up is of no account, and one row stands for it all.
        IgnoresEnd = model.IsFinite && regimes.All(rules => !rules.Terminal.Uses.HasFlag(Uses.Column));
    }

    /// <summary>One for each period and one for the end, or just one in an infinite horizon.</summary>
    public IReadOnlyList<ReachedStates> Periods => periods;

    public bool IgnoresEnd { get; }

    public void Seed(Table states)
    {
        for (var row = 0; row < states.Rows; row++)
        {
            var period = periods[model.IsFinite ? (int)states.Columns[model.PeriodColumn][row] - model.FirstPeriod : 0];
            var cell = layout.Split(states.Columns, row, tuple);
            period.Visit(AddRow(period) * layout.Width + cell);
        }
    }

    /// <summary>
    /// Seeds the states that some others lead to. Those need not be slots, so their fresh covariates can have any values.
    /// </summary>
    public void SeedSuccessors(Table states, Func<int, IReadOnlyList<TransitionEvaluator>> evaluators)
    {
        var cells = new int[Block.Size];
        foreach (
            var rows in Enumerable
                .Range(0, states.Rows)
                .GroupBy(row => model.LayerOf(states.Columns[^1][row]))
                .Where(rows => TracksMovesFrom(rows.Key))
        )
        {
            var next = periods[model.IsFinite ? rows.Key + 1 : 0];
            var arrivals = new Dictionary<int, bool[]?>();
            foreach (var block in rows.Chunk(Block.Size))
            {
                for (var lane = 0; lane < block.Length; lane++)
                    cells[lane] = layout.Split(states.Columns, block[lane], tuple);
                foreach (var transitions in evaluators(model.FirstPeriod + rows.Key))
                {
                    transitions.Load(states.Columns, block);
                    if (MoveClasses.Suits(transitions.Rules))
                        AddNewArrivals(transitions, rows.Key, cells.AsSpan(0, block.Length), next, arrivals);
                    else
                        AddArrivals(transitions, rows.Key, cells.AsSpan(0, block.Length), next, arrivals);
                }
            }

            VisitChainSuccessors(arrivals, next);
        }
    }

    /// <param name="evaluators">For a period, the laws of motion that may hold in it.</param>
    /// <param name="cancellation">Stops the search.</param>
    public void Explore(Func<int, IReadOnlyList<TransitionEvaluator>> evaluators, CancellationToken cancellation)
    {
        using var stage = SetupStage.Begin(model.IsFinite ? "Listing states by period" : "Listing states", periods.Length - 1);
        for (var index = 0; index < Math.Max(1, periods.Length - 1); index++)
        {
            stage.Report(index);
            var here = periods[index];
            var next = periods[model.IsFinite ? index + 1 : 0];
            while (here.Frontier.Count > 0)
            {
                cancellation.ThrowIfCancellationRequested();
                var frontier = here.Frontier;
                var arrivals = new Dictionary<int, bool[]?>();
                here.Frontier = [];
                foreach (var transitions in evaluators(model.FirstPeriod + index))
                {
                    foreach (var block in frontier.Chunk(Block.Size))
                        Expand(transitions, index, block, next, arrivals);
                }

                VisitChainSuccessors(arrivals, next);
            }

            RequireProjectedCapacity(index);
        }

        newMoves.Clear();
        if (model.IsFinite && (IgnoresEnd || periods[^1].Rows.Count == 0))
        {
            for (var i = 0; i < tuple.Length; i++)
                tuple[i] = layout.Endogenous[i].Grid?[0] ?? 0;
            periods[^1].Visit(AddRow(periods[^1]) * layout.Width);
        }
    }

    /// <summary>Whether the row that a period's moves lead to has to be looked up.</summary>
    public bool TracksMovesFrom(int index) => !(IgnoresEnd && index == periods.Length - 2);

    /// <summary>
    /// Writes the endogenous states after a branch. Only after the last period may they leave their
    /// range, and the terminal value then sees them as they are.
    /// </summary>
    public ReadOnlySpan<double> Target(TransitionEvaluator transitions, int index, int branch, int lane, Span<double> tuple)
    {
        for (var i = 0; i < tuple.Length; i++)
        {
            var state = layout.Endogenous[i];
            var next = transitions.Next(branch, state.Index, lane);
            tuple[i] = state.Match(next);
            if (double.IsNaN(tuple[i]))
                tuple[i] = model.IsFinite && index == periods.Length - 2 ? next : transitions.NextState(branch, state, lane);
        }

        return tuple;
    }

    /// <summary>Adds the rows that a block of slots lead to, and notes the cells at which each row is entered.</summary>
    /// <remarks>A row's cells are null if the chains allow every move, since all its cells are then reached from any one.</remarks>
    private void Expand(TransitionEvaluator transitions, int index, int[] block, ReachedStates next, Dictionary<int, bool[]?> arrivals)
    {
        if (!TracksMovesFrom(index))
            return;
        foreach (var (lane, slot) in block.Index())
        {
            var (row, cell) = Math.DivRem(slot, layout.Width);
            for (var i = 0; i < tuple.Length; i++)
                transitions.Set(layout.Endogenous[i].Index, lane, periods[index].Rows[row][i]);
            for (var chain = 0; chain < layout.Exogenous.Length; chain++)
                transitions.Set(layout.Exogenous[chain].Index, lane, layout.Value(chain, cell));
            foreach (var (column, points) in layout.Fresh)
                transitions.Set(column, lane, points[layout.Draw(cell)]);
            transitions.Set(model.PeriodColumn, lane, model.IsFinite ? model.FirstPeriod + index : 0);
        }

        if (MoveClasses.Suits(transitions.Rules))
        {
            AddNewArrivals(transitions, index, block, next, arrivals);
            return;
        }

        transitions.Run(block.Length);
        AddArrivals(transitions, index, block, next, arrivals);
    }

    /// <summary>For the lanes last run, each of which is known here by its slot or its cell.</summary>
    private void AddArrivals(
        TransitionEvaluator transitions,
        int index,
        ReadOnlySpan<int> block,
        ReachedStates next,
        Dictionary<int, bool[]?> arrivals
    )
    {
        for (var branch = 0; branch < transitions.Rules.Branches.Count; branch++)
        {
            for (var lane = 0; lane < block.Length; lane++)
            {
                if (!transitions.IsPossible(branch, lane))
                    continue;
                Target(transitions, index, branch, lane, tuple);
                AddArrival(block[lane], next, arrivals);
            }
        }
    }

    /// <summary>As <see cref="AddArrivals"/>, in the same order, but it runs the lanes itself, if one leads anywhere new.</summary>
    private void AddNewArrivals(
        TransitionEvaluator transitions,
        int index,
        ReadOnlySpan<int> block,
        ReachedStates next,
        Dictionary<int, bool[]?> arrivals
    )
    {
        if (!newMoves.TryGetValue(transitions, out var filter))
            newMoves[transitions] = filter = new(layout, transitions);
        var moves = filter.Find(index, block);
        if (moves.Count > 0)
            transitions.Run(block.Length);
        foreach (var (branch, lane) in moves)
        {
            Target(transitions, index, branch, lane, tuple);
            AddArrival(block[lane], next, arrivals);
        }
    }

    /// <summary>Notes that the row in hand is entered from a slot or a cell.</summary>
    private void AddArrival(int slot, ReachedStates next, Dictionary<int, bool[]?> arrivals)
    {
        var row = AddRow(next);
        if (!arrivals.TryGetValue(row, out var cells))
        {
            cells = allChainMovesAllowed ? null : new bool[layout.Width];
            arrivals[row] = cells;
        }

        cells?[slot % layout.Width] = true;
    }

    /// <summary>Lets the chains move from the cells at which each row was entered.</summary>
    private void VisitChainSuccessors(Dictionary<int, bool[]?> arrivals, ReachedStates next)
    {
        var mass = new double[allChainMovesAllowed ? 0 : layout.Width];
        foreach (var (row, cells) in arrivals)
        {
            if (cells is not null)
                adjacency.Advance(Array.ConvertAll(cells, entered => entered ? 1.0 : 0), mass);
            for (var cell = 0; cell < layout.Width; cell++)
            {
                if (cells is null || mass[cell] > 0)
                    next.Visit(row * layout.Width + cell);
            }
        }
    }

    private int AddRow(ReachedStates period)
    {
        var before = period.Rows.Count;
        var row = period.Rows.Add(tuple);
        if (row != before)
            return row;
        slotCount += layout.Width;
        if (slotCount % SlotsBetweenSizeChecks < layout.Width)
            StateLayout.RequireCapacity(model, slotCount, slotCount / layout.Width);
        return row;
    }

    /// <summary>A space that is still growing would take seconds to list up to the limit, only to be given up then.</summary>
    /// <remarks>The projection gives every later period as many rows as the next one has.</remarks>
    private void RequireProjectedCapacity(int index)
    {
        if (model.SolverOptions.Solver == EmaxSolver.Exact || index + 2 >= periods.Length)
            return;
        var rows = periods[index + 1].Rows.Count;
        if (rows <= periods[index].Rows.Count)
            return;
        var projected = slotCount + (long)rows * layout.Width * (periods.Length - 3 - index);
        StateLayout.RequireCapacity(model, projected, projected / layout.Width);
    }
}
