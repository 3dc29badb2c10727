using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// What people do at the knots, at each Gauss-Hermite node of the shocks, and formulas of that. One instance serves one thread.
/// </summary>
internal sealed class KnotDecisions
{
    /// <summary>Decisions bend or jump where Emax needs a piecewise integral, and then take this many times the nodes.</summary>
    private const int PiecewiseFactor = 5;

    /// <summary>A shock's score is a seed, under a number that no formula's adjoint has.</summary>
    private const int FirstScore = 1_000_000;

    private static readonly int[] AllLanes = [.. Enumerable.Range(0, Block.Size)];

    private readonly SplineProblem problem;
    private readonly Expr[] scores;
    private readonly Expr[] inputs;

    /// <summary>By node, choice, quantity and knot. The quantities are the choice's value and then its optimal shares.</summary>
    private readonly double[][][][] optima;

    public KnotDecisions(SplineProblem problem)
    {
        var shocks = problem.Rules.Shocks.Distribution.Uncertain.Length;
        var controls = problem.Model.ControlNames.Count;
        this.problem = problem;
        Optimizers = problem.NewOptimizers();
        People = new(problem.Variables);
        Nodes = Quadrature.Normals(shocks, Math.Min(64, problem.Model.HermiteNodes * (problem.IsPiecewise ? PiecewiseFactor : 1)));
        scores = [.. Enumerable.Range(FirstScore, shocks).Select(Expr.Seed)];
        inputs = [.. Enumerable.Range(0, Math.Max(controls, Optimizers.Length)).Select(Expr.Input)];
        optima = [.. Nodes.Select(_ => Array.ConvertAll(Optimizers, _ => Table.Blank(problem.Grid.Knots.Rows, 1 + controls).Columns))];
    }

    public ControlOptimizer[] Optimizers { get; }

    /// <summary>As last gathered.</summary>
    public ControlBlock People { get; }

    public (double[] Scores, double Weight)[] Nodes { get; }

    /// <summary>Some formulas under a choice, over the knots, with each control's share as an input.</summary>
    public Expr[] Given(int choice, IEnumerable<Expr> formulas)
    {
        var distribution = problem.Rules.Shocks.Distribution;
        var shocks = distribution.Draw(distribution.Uncertain, k => scores[k]);
        return [.. formulas.Select(one => one.Given(choice).Replace(Op.Shock, shock => shocks[shock]).Replace(Op.Control, Expr.Input))];
    }

    /// <summary>For each of a choice's branches, its probability and then the coordinates that it leads to.</summary>
    public Expr[] Moves(int choice)
    {
        var period = Expr.Column(problem.Model.PeriodColumn) + 1;
        var branches = problem.Rules.Payoffs[choice].Branches.Select(branch => problem.Rules.Branches[branch]);
        return Given(
            choice,
            branches.SelectMany(branch => problem.Grid.Coordinates(state => branch.Next[state.Index], period).Prepend(branch.Probability))
        );
    }

    /// <summary>
    /// The discrete state to which one of a choice's branches leads, or -1, from a program whose outputs start with its
    /// <see cref="Moves"/>. The coordinates there are written.
    /// </summary>
    public int Follow(BlockProgram moves, int choice, int branch, Block block, int lane, Span<double> coordinates, out double probability)
    {
        var first = branch * (1 + coordinates.Length);
        probability = moves.Output(first, block)[lane];
        for (var d = 0; d < coordinates.Length; d++)
            coordinates[d] = moves.Output(first + 1 + d, block)[lane];
        var successors = problem.Successors[problem.Rules.Payoffs[choice].Branches[branch]];
        return probability == 0 ? -1 : successors[(block.Start + lane) / problem.Grid.Spline.Points];
    }

    public void Optimize(int node, Block block, double[] next)
    {
        Gather(node, block);
        for (var choice = 0; choice < Optimizers.Length; choice++)
        {
            Optimizers[choice].MaximizeFromSolution(People, AllLanes.AsSpan(0, block.Count), next);
            Optimizers[choice].CopyOptimaTo(optima[node][choice], block);
        }
    }

    public void Gather(int node, Block block)
    {
        for (var lane = 0; lane < block.Count; lane++)
            People.DiscreteStates[lane] = (block.Start + lane) / problem.Grid.Spline.Points;
        People.Fill(problem.Grid.Knots, block, Nodes[node].Scores);
    }

    public Span<double> Shares(int node, int choice, int control, Block block) => block.Of(optima[node][choice][1 + control]);

    /// <summary>Hands each choice's value to a program as its inputs.</summary>
    public void SupplyValues(BlockProgram program, int node, Block block)
    {
        for (var choice = 0; choice < Optimizers.Length; choice++)
            block.Of(optima[node][choice][0]).CopyTo(program.Buffer(inputs[choice]));
    }

    /// <summary>Hands the scores and a choice's optimal shares to a program of formulas that are <see cref="Given"/> it.</summary>
    public void SupplyControls(BlockProgram program, int node, int choice, Block block)
    {
        for (var k = 0; k < scores.Length; k++)
            Array.Fill(program.Buffer(scores[k]), Nodes[node].Scores[k]);
        for (var control = 0; control < problem.Model.ControlNames.Count; control++)
            Shares(node, choice, control, block).CopyTo(program.Buffer(inputs[control]));
    }
}
