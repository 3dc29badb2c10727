using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>The slots of one period, or all slots in an infinite horizon.</summary>
internal readonly record struct Layer(int Start, int Count)
{
    public Blocks Blocks => new(Start, Count);

    public int BlockCount => (Count + Block.Size - 1) / Block.Size;

    public Block BlockAt(int index) => new(Start + index * Block.Size, Math.Min(Block.Size, Count - index * Block.Size));

    public Span<double> Of(double[] slots) => slots.AsSpan(Start, Count);
}

/// <summary>
/// Every state that has to be solved, numbered by slot, period after period. A slot that pads a row without being
/// reachable repeats a reachable state of that row, so that no formula is ever run where it need not make sense.
/// </summary>
internal sealed class StateSpace
{
    private readonly ReachabilitySearch search;
    private ulong? signature;

    /// <param name="model">The model.</param>
    /// <param name="seeds">States that must be in the space.</param>
    /// <param name="policy">Other rules that people may move under.</param>
    /// <param name="inForce">The periods in which those rules hold.</param>
    /// <param name="predecessors">States that need not be in the space, but whose successors must be.</param>
    /// <param name="cancellation">Stops the search for reachable states.</param>
    public StateSpace(
        Model model,
        IEnumerable<Table> seeds,
        Rules? policy = null,
        Func<int, bool>? inForce = null,
        IEnumerable<Table>? predecessors = null,
        CancellationToken cancellation = default
    )
    {
        Model = model;
        Layout = new(model);
        search = new(model, Layout, policy is null ? [model.Rules] : [model.Rules, policy]);
        foreach (var table in seeds)
            search.Seed(table);
        TransitionEvaluator[] evaluators = policy is null ? [new(model, model.Rules)] : [new(model, model.Rules), new(model, policy)];
        InForce = period => policy is null || !model.IsFinite || (inForce?.Invoke(period) ?? true);
        TransitionEvaluator[] Regimes(int period) => evaluators.Length > 1 && InForce(period) ? evaluators : evaluators[..1];
        foreach (var table in predecessors ?? [])
            search.SeedSuccessors(table, Regimes);
        search.Explore(Regimes, cancellation);

        var all = new Layer[search.Periods.Count];
        for (var index = 0; index < all.Length; index++)
        {
            all[index] = new(Size, search.Periods[index].Rows.Count * Layout.Width);
            Size += all[index].Count;
        }

        Layers = model.IsFinite ? all[..^1] : all;
        End = model.IsFinite ? all[^1] : new(Size, 0);
        States = Tabulate(0, Layers);
        EndStates = Tabulate(Layers.Length, model.IsFinite ? [End] : []);
    }

    public Model Model { get; }

    public StateLayout Layout { get; }

    /// <summary>The layers in which a choice is made.</summary>
    public Layer[] Layers { get; }

    /// <summary>The slots after the last period, which hold the terminal value.</summary>
    public Layer End { get; }

    /// <summary>All slots, <see cref="End"/> included.</summary>
    public int Size { get; }

    /// <summary>The number of reachable states in which a choice is made.</summary>
    public int Reachable { get; private set; }

    /// <summary>A row for each slot of <see cref="Layers"/>.</summary>
    public Table States { get; }

    public Table EndStates { get; }

    /// <summary>Differs, almost surely, between spaces that number their states differently.</summary>
    public ulong Signature => signature ??= States.Signature(Size);

    private Func<int, bool> InForce { get; }

    /// <summary>The slots of a period; after a finite horizon's last, those of the terminal value.</summary>
    public Layer LayerOf(int period) => period > Model.LastPeriod ? End : Layers[Model.LayerOf(period)];

    /// <summary>The slots of <see cref="Layers"/> that are not padding.</summary>
    public IEnumerable<int> ReachableSlots() =>
        Layers.SelectMany(
            (layer, index) => Enumerable.Range(0, layer.Count).Where(search.Periods[index].IsReached).Select(slot => layer.Start + slot)
        );

    /// <summary>The slot of each row of a table that seeded the space.</summary>
    public int[] Find(Table states)
    {
        var slots = new int[states.Rows];
        var tuple = new double[Layout.Endogenous.Length];
        for (var row = 0; row < slots.Length; row++)
        {
            var layer = Model.IsFinite ? (int)states.Columns[Model.PeriodColumn][row] - Model.FirstPeriod : 0;
            var cell = Layout.Split(states.Columns, row, tuple);
            slots[row] = Layers[layer].Start + search.Periods[layer].Rows.Find(tuple) * Layout.Width + cell;
        }

        return slots;
    }

    /// <summary>Whether it matters where a layer's moves lead under some rules, so that the space has those states.</summary>
    public bool TracksMoves(int layer, Rules rules) =>
        search.TracksMovesFrom(layer) && (ReferenceEquals(rules.Branches, Model.Rules.Branches) || InForce(Model.FirstPeriod + layer));

    /// <summary>
    /// Where each branch leads from each slot, under the model's rules or the policy's. A branch that cannot happen has
    /// weight zero, and is pointed at any slot that is sure to hold a finite value.
    /// </summary>
    /// <remarks>
    /// successors[branch][slot] is in the row that the branch leads to, at the slot's own cell: the chains have yet to move.
    /// </remarks>
    public StateTable Link(Rules rules) => Link(rules, States, slot => slot % Layout.Width, slot => slot);

    /// <summary>The same for some of the space's predecessors. Every draw has the same future, so all point at the first.</summary>
    public StateTable Link(Rules rules, Table states) => Link(rules, states, row => CellOf(states.Columns, row), _ => 0);

    /// <summary>The cell of a row of a table of states, at the first draw of any fresh covariates.</summary>
    public int CellOf(double[][] columns, int row)
    {
        var cell = 0;
        foreach (var (chain, state) in Layout.Exogenous.Index())
            cell += state.Role is null ? Layout.Strides[chain] * state.Grid!.Nearest(columns[state.Index][row]) : 0;
        return cell;
    }

    /// <summary>The slot that a possible branch leads to from a lane that was last run, at a cell. The tuple is scratch.</summary>
    public int Successor(TransitionEvaluator transitions, int branch, int lane, int cell, Span<double> tuple)
    {
        var index = Model.LayerOf(transitions.Period(lane));
        if (!search.TracksMovesFrom(index))
            return End.Start + cell;
        var next = Model.IsFinite ? index + 1 : 0;
        var row = search.Periods[next].Rows.Find(search.Target(transitions, index, branch, lane, tuple));
        return row >= 0
            ? (next < Layers.Length ? Layers[next].Start : End.Start) + row * Layout.Width + cell
            : throw new InvalidOperationException($"The successor of {Model.Describe(transitions.Row(lane))} was not listed.");
    }

    /// <summary>The last function gives, for a row, a slot to point at in an infinite horizon where a branch cannot happen.</summary>
    private StateTable Link(Rules rules, Table states, Func<int, int> cellOf, Func<int, int> anySlot)
    {
        using var stage = SetupStage.Begin("Linking states", states.Rows);
        var transitions = new TransitionEvaluator(Model, rules);
        var successors = rules.Branches.Select(_ => new int[states.Rows]).ToArray();
        var isBaseline = ReferenceEquals(rules.Branches, Model.Rules.Branches);
        var rows = new int[Block.Size];
        var tuple = new double[Layout.Endogenous.Length];
        foreach (var block in new Blocks(0, states.Rows))
        {
            stage.Report(block.Start);
            for (var lane = 0; lane < block.Count; lane++)
                rows[lane] = block.Start + lane;
            transitions.Load(states.Columns, rows.AsSpan(0, block.Count));
            for (var lane = 0; lane < block.Count; lane++)
            {
                var row = block.Start + lane;
                var cell = cellOf(row);
                var holds = isBaseline || InForce((int)transitions.Period(lane));
                var otherwise = Model.IsFinite ? End.Start + cell : anySlot(row);
                for (var branch = 0; branch < successors.Length; branch++)
                    successors[branch][row] =
                        holds && transitions.IsPossible(branch, lane) ? Successor(transitions, branch, lane, cell, tuple) : otherwise;
            }
        }

        return new(states, successors);
    }

    /// <summary>The states of consecutive layers, a row for each slot. From layer 0, it also counts <see cref="Reachable"/>.</summary>
    private Table Tabulate(int firstIndex, Layer[] layers)
    {
        var count = layers.Sum(layer => layer.Count);
        var width = Layout.Width;
        var columns = Enumerable.Range(0, Model.States.Count + 1).Select(_ => new double[count]).ToArray();
        var rowStart = 0;
        for (var index = firstIndex; index < firstIndex + layers.Length; index++)
        {
            var period = search.Periods[index];
            for (var row = 0; row < period.Rows.Count; row++, rowStart += width)
            {
                for (var i = 0; i < Layout.Endogenous.Length; i++)
                    columns[Layout.Endogenous[i].Index].AsSpan(rowStart, width).Fill(period.Rows[row][i]);
                columns[Model.PeriodColumn].AsSpan(rowStart, width).Fill(Model.IsFinite ? Model.FirstPeriod + index : 0);

                var firstReached = 0;
                while (!period.IsReached(row * width + firstReached))
                    firstReached++;
                for (var cell = 0; cell < width; cell++)
                {
                    var reached = period.IsReached(row * width + cell);
                    if (reached && firstIndex == 0)
                        Reachable++;
                    for (var chain = 0; chain < Layout.Exogenous.Length; chain++)
                        columns[Layout.Exogenous[chain].Index][rowStart + cell] = Layout.Value(chain, reached ? cell : firstReached);
                    foreach (var (column, points) in Layout.Fresh)
                        columns[column][rowStart + cell] = points[Layout.Draw(reached ? cell : firstReached)];
                }
            }
        }

        return new(count, columns);
    }
}
