using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// The distinct states that some states lead to, where Emax has to be interpolated. Successor 0 stands for no future at all. One that
/// moves with the parameters is kept here at the model's anchor. Shared between threads.
/// </summary>
internal sealed class SuccessorStates : ISuccessors
{
    /// <param name="model">The model.</param>
    /// <param name="design">Where Emax is solved.</param>
    /// <param name="rules">Rules with their branches expanded.</param>
    /// <param name="states">The states to look ahead from.</param>
    /// <param name="arguments">Values of the parameters that the rules use.</param>
    public SuccessorStates(Model model, InterpolationDesign design, Rules rules, Table states, double[] arguments)
    {
        Design = design;
        Rules = rules;
        Width = model.PeriodColumn + 1;
        var transitions = new TransitionEvaluator(model, rules);
        var keys = new RowIndex(Width + 1);
        var next = new double[Width];
        var key = new double[Width + 1];
        var successors = rules.Branches.Select(_ => new int[states.Rows]).ToArray();
        var coordinates = new List<double>(next);
        var slots = new List<int> { -1 };
        var byStratum = design.Strata.ConvertAll(_ => new List<int>());
        keys.Add([.. next, -1]);
        transitions.Load(arguments);

        // Successors that move with the parameters are the same only if they come from the same formulas of the same values.
        // So a fixed one's key is its state and 0. A moving one's is the values that its formulas read, and a number for the formulas.
        var columnsRead = rules.Branches.Select(branch => ColumnsReadIfEstimated(model, branch)).ToArray();
        var formulaKeys = rules.Branches.Select(branch => Expr.Key(branch.Next)).ToList();
        foreach (var rows in Enumerable.Range(0, states.Rows).Where(row => states.Columns[^1][row] != model.LastPeriod).Chunk(Block.Size))
        {
            transitions.Load(states.Columns, rows);
            for (var branch = 0; branch < successors.Length; branch++)
            {
                var columns = columnsRead[branch];
                var formulaNumber = columns is null ? 0 : 1 + formulaKeys.IndexOf(formulaKeys[branch]);
                foreach (var (lane, row) in rows.Index().Where(row => transitions.IsPossible(branch, row.Index)))
                {
                    transitions.NextState(branch, lane, next).CopyTo(key);
                    if (columns is not null)
                    {
                        Array.Clear(key, 0, Width);
                        foreach (var column in columns)
                            key[column] = states.Columns[column][row];
                    }

                    key[^1] = formulaNumber;
                    var successor = keys.Add(key);
                    successors[branch][row] = successor;
                    if (successor < slots.Count)
                        continue;
                    byStratum[design.StratumOf(next)].Add(successor);
                    Origins.Add((branch, row));
                    slots.Add(columns is null ? design.SlotOf(next) : -1);
                    coordinates.AddRange(next);
                }
            }
        }

        Table = new(states, successors);
        Coordinates = [.. coordinates];
        Slots = [.. slots];
        ByStratum = [.. byStratum.Select(members => members.ToArray())];
        EstimatedMoves =
        [
            .. from branch in Enumerable.Range(0, successors.Length)
            from state in Enumerable.Range(0, model.PeriodColumn)
            where rules.Branches[branch].Next[state].IsEstimated
            select (branch, state),
        ];
    }

    public InterpolationDesign Design { get; }

    public Rules Rules { get; }

    /// <summary>The states, with the number of each one's successor along each branch.</summary>
    public StateTable Table { get; }

    /// <summary>The numbers in one of <see cref="Coordinates"/>.</summary>
    public int Width { get; }

    /// <summary>The successor states, end to end: column c of successor k is at k Width + c.</summary>
    public double[] Coordinates { get; }

    /// <summary>For a successor that is one of the design's points, its slot; otherwise -1.</summary>
    public int[] Slots { get; }

    /// <summary>The successors in each of the design's strata.</summary>
    public int[][] ByStratum { get; }

    /// <summary>For each successor, one move that leads to it.</summary>
    public List<(int Branch, int Row)> Origins { get; } = [(-1, -1)];

    /// <summary>The next values that depend on parameters.</summary>
    public (int Branch, int State)[] EstimatedMoves { get; }

    /// <summary>The slots of a solution that these successors read.</summary>
    public int[] Needed(IEnumerable<int> successors) =>
        [
            .. Design
                .Strata.Where((_, stratum) => ByStratum[stratum] is not [])
                .SelectMany(stratum => Enumerable.Range(stratum.Slots.Start, stratum.Slots.Count))
                .Union(Slots.Where(slot => slot >= 0))
                .Order(),
        ];

    public int[] Rows => [.. Enumerable.Range(0, Table.States.Rows)];

    public IContinuation NewContinuation() => new InterpolatedContinuation(this);

    public double Cost =>
        Design.Strata.Zip(ByStratum, (stratum, members) => members is [] ? 0 : stratum.Cost(members.Length)).Sum();

    /// <summary>The columns that a branch's next state reads, with the period; null unless that state depends on parameters.</summary>
    private static int[]? ColumnsReadIfEstimated(Model model, Branch branch) =>
        branch.Next.Any(formula => formula.IsEstimated)
            ? [.. branch.Next.SelectMany(formula => formula.Leaves(Op.Column)).Append(model.PeriodColumn).Distinct()]
            : null;
}
