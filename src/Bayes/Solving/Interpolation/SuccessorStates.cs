using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// The distinct states that some states lead to, where Emax has to be interpolated. Prospect 0 stands for no future at
/// all. One that moves with the parameters is kept here at the model's anchor. Shared between threads.
/// </summary>
internal sealed class SuccessorStates : ISuccessors
{
    /// <param name="model">The model.</param>
    /// <param name="design">Where Emax is solved.</param>
    /// <param name="rules">Unrolled rules.</param>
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
        var places = new List<double>(next);
        var slots = new List<int> { -1 };
        var byStratum = design.Strata.ConvertAll(_ => new List<int>());
        keys.Add([.. next, -1]);
        transitions.Load(arguments);

        // Prospects that move are the same only if they come from the same formulas of the same values.
        var reads = rules
            .Branches.Select(branch =>
                branch.Next.Any(formula => formula.IsEstimated)
                    ? branch.Next.SelectMany(formula => formula.Leaves(Op.Column)).Append(model.PeriodColumn).Distinct().ToArray()
                    : null
            )
            .ToArray();
        var kinds = rules.Branches.Select(branch => Expr.Key(branch.Next)).ToList();
        foreach (var rows in Enumerable.Range(0, states.Rows).Where(row => states.Columns[^1][row] != model.LastPeriod).Chunk(Block.Size))
        {
            transitions.Load(states.Columns, rows);
            for (var branch = 0; branch < successors.Length; branch++)
            {
                var kind = reads[branch] is null ? 0 : 1 + kinds.IndexOf(kinds[branch]);
                foreach (var (place, row) in rows.Index().Where(row => transitions.IsPossible(branch, row.Index)))
                {
                    transitions.NextState(branch, place, next).CopyTo(key);
                    Array.Clear(key, 0, kind == 0 ? 0 : Width);
                    Array.ForEach(reads[branch] ?? [], column => key[column] = states.Columns[column][row]);
                    key[^1] = kind;
                    if ((successors[branch][row] = keys.Add(key)) < slots.Count)
                        continue;
                    byStratum[design.StratumOf(next)].Add(slots.Count);
                    Origins.Add((branch, row));
                    slots.Add(kind == 0 ? design.SlotOf(next) : -1);
                    places.AddRange(next);
                }
            }
        }

        Table = new(states, successors);
        Coordinates = [.. places];
        Slots = [.. slots];
        ByStratum = [.. byStratum.Select(successorStates => successorStates.ToArray())];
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

    /// <summary>The states, with prospects as their successors.</summary>
    public StateTable Table { get; }

    /// <summary>The numbers in one of <see cref="Coordinates"/>.</summary>
    public int Width { get; }

    /// <summary>The prospects' states, end to end.</summary>
    public double[] Coordinates { get; }

    /// <summary>For a prospect that is one of the design's points, its slot; otherwise -1.</summary>
    public int[] Slots { get; }

    public int[][] ByStratum { get; }

    /// <summary>For each prospect, one move that leads to it.</summary>
    public List<(int Branch, int Row)> Origins { get; } = [(-1, -1)];

    /// <summary>The next values that depend on parameters.</summary>
    public (int Branch, int State)[] EstimatedMoves { get; }

    /// <summary>The slots of a solution that these prospects read.</summary>
    public int[] Needed(IEnumerable<int> successors) =>
        [
            .. Design
                .Strata.Where((_, stratum) => ByStratum[stratum] is not [])
                .SelectMany(stratum => Enumerable.Range(stratum.Slots.Start, stratum.Slots.Count)),
        ];

    public int[] Rows => [.. Enumerable.Range(0, Table.States.Rows)];

    public IContinuation NewContinuation() => new InterpolatedContinuation(this);

    public double Cost =>
        Design
            .Strata.Zip(ByStratum, (stratum, successorStates) =>
                successorStates is [] ? 0 : stratum.Interpolant.Cost(successorStates.Length)
            )
            .Sum();
}
