using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving.Splines;

/// <summary>
/// Emax at a table's states, given next period's splines: the best controls under each choice at each Gauss-Hermite node of
/// the shocks. It keeps them, so that its derivatives need no search. One instance serves one thread.
/// </summary>
internal sealed class SplineEmaxEvaluator
{
    private static readonly int[] Everyone = [.. Enumerable.Range(0, Block.Size)];

    private readonly SplineProblem problem;
    private readonly ControlOptimizer[] optimizers;
    private readonly Table states;
    private readonly int[] discreteStates;
    private readonly ControlBlock people;
    private readonly (double[] Scores, double Weight)[] nodes;
    private readonly Expr best;
    private readonly BlockProgram program;

    /// <summary>By node, choice, and then row: the value, followed by each control's share.</summary>
    private readonly double[][][][] found;
    private readonly double[][] rivals;
    private readonly double[][] starts;
    private readonly double[][] onValues;
    private readonly int[] weighted = new int[Block.Size];
    private ReverseProgram? reverse;

    public SplineEmaxEvaluator(SplineProblem problem, ControlOptimizer[] optimizers, Table states, int[] discreteStates)
    {
        var controls = problem.Model.ControlNames.Count;
        var rules = problem.Rules;
        this.problem = problem;
        this.optimizers = optimizers;
        this.states = states;
        this.discreteStates = discreteStates;
        people = new(problem.Variables);
        nodes = Quadrature.Normals(rules.Shocks.Law.Uncertain.Length, problem.Model.HermiteNodes);
        best =
            optimizers.Length == 1
                ? Expr.Input(0)
                : new SmoothedLogit(new([], []), [.. optimizers.Select(_ => Expr.Zero)], rules.TasteScale, null).Emax();
        var probabilities = Derivatives.Reverse([(best, Expr.One)], Uses.Input);
        program = new(states, [best, .. optimizers.Select((_, choice) => probabilities[Expr.Input(choice)])], BlockMode.Hoisted);
        found = [.. nodes.Select(_ => Array.ConvertAll(optimizers, _ => Table.Blank(states.Rows, 1 + controls).Columns))];
        SharesAtZeroShock = Array.ConvertAll(optimizers, _ => Table.Blank(states.Rows, controls).Columns);
        Emax = new double[states.Rows];
        IsMultimodal = new double[states.Rows];
        rivals = Table.Blank(Block.Size, controls).Columns;
        starts = Table.Blank(Block.Size, controls).Columns;
        onValues = Table.Blank(Block.Size, optimizers.Length).Columns;
    }

    public double[] Emax { get; }

    /// <summary>By choice, control and row: the best share with every shock at zero.</summary>
    public double[][][] SharesAtZeroShock { get; }

    /// <summary>1 where some choice has more than one local optimum.</summary>
    public double[] IsMultimodal { get; }

    public void Load(double[] parameters)
    {
        program.Load(parameters);
        reverse?.Load(parameters);
    }

    /// <param name="block">The rows.</param>
    /// <param name="solution">What they look forward to.</param>
    /// <param name="like">How many rows later are like rows already decided, which start the searches; 0 if none are, and null if the solution holds their own period.</param>
    public void Evaluate(Block block, double[] solution, int? like)
    {
        var places = Everyone.AsSpan(0, block.Count);
        block.Of(IsMultimodal).Clear();
        foreach (var (choice, optimizer) in optimizers.Index())
        {
            Gather(block, null);
            optimizer.Reset(places);
            for (var k = 0; k < starts.Length && like > 0; k++)
                SharesAtZeroShock[choice][k].AsSpan(block.Start + like.Value, block.Count).CopyTo(starts[k]);
            if (like is null)
                optimizer.MaximizeFromSolution(people, places, solution);
            else if (like > 0 && Simd.Sum(IsMultimodal.AsSpan(block.Start + like.Value, block.Count)) == 0)
                optimizer.MaximizeWithSpotChecks(starts, people, places, solution);
            else
                optimizer.MaximizeFromSeveralStarts(people, places, solution);
            for (var k = 0; k < starts.Length; k++)
            {
                optimizer.Shares[k].CopyTo(starts[k], 0);
                optimizer.LocalOptima[k].CopyTo(rivals[k], 0);
                starts[k].AsSpan(0, block.Count).CopyTo(block.Of(SharesAtZeroShock[choice][k]));
            }

            for (var place = 0; place < block.Count && rivals is not []; place++)
                IsMultimodal[block.Start + place] = double.IsNaN(rivals[0][place]) ? IsMultimodal[block.Start + place] : 1;
            for (var node = 0; node < nodes.Length; node++)
            {
                Gather(block, nodes[node].Scores);
                optimizer.Reset(places);
                optimizer.MaximizeFrom(starts, people, places, solution);
                if (rivals is not [])
                    optimizer.MaximizeFrom(rivals, people, places, solution);

                // A shock can move the bounds so far that the start has no value.
                var failed = 0;
                foreach (var place in places)
                {
                    weighted[failed] = place;
                    failed = failed + (double.IsNegativeInfinity(optimizer.Values[place]) ? 1 : 0);
                }
                if (failed > 0)
                    optimizer.MaximizeFromSeveralStarts(people, weighted.AsSpan(0, failed), solution);
                for (var k = 0; k <= starts.Length; k++)
                    (k == 0 ? optimizer.Values : optimizer.Shares[k - 1]).AsSpan(0, block.Count).CopyTo(block.Of(found[node][choice][k]));
            }
        }

        block.Of(Emax).Clear();
        for (var node = 0; node < nodes.Length; node++)
            Simd.AddMultiple(nodes[node].Weight, Supply(program, node, block).Output(0, block), block.Of(Emax));
    }

    /// <summary>By row, as last decided: each choice's probability, and then each control's mean.</summary>
    public double[][] Means(double[] parameters)
    {
        var means = Table.Blank(states.Rows, optimizers.Length + starts.Length).Columns;
        var model = problem.Model;
        foreach (var (node, (scores, weight)) in nodes.Index())
        {
            var shocks = problem.Rules.Shocks.Law.Draw(problem.Rules.Shocks.Law.Uncertain, k => scores[k]);
            for (var choice = 0; choice < optimizers.Length; choice++)
            {
                var table = new Table(states.Rows, [.. states.Columns, .. found[node][choice][1..]]);
                var amounts = problem
                    .Rules.Controls.Select(control =>
                        control
                            .Given(choice)
                            .Replace(Op.Shock, shock => shocks[shock])
                            .Replace(Op.Control, k => Expr.Column(model.PeriodColumn + 1 + k))
                    )
                    .Select(control => table.Evaluate(weight * control, parameters))
                    .ToList();
                foreach (var block in new Blocks(0, states.Rows))
                {
                    var probability = Supply(program, node, block).Output(1 + choice, block);
                    Simd.AddMultiple(weight, probability, block.Of(means[choice]));
                    for (var k = 0; k < amounts.Count; k++)
                        Simd.AbsorbingMultiplyAdd(
                            probability,
                            block.Of(amounts[k]),
                            block.Of(means[optimizers.Length + k]),
                            block.Of(means[optimizers.Length + k])
                        );
                }
            }
        }

        return means;
    }

    /// <summary>Carries weights on a block's Emax back to the parameters and to next period's splines.</summary>
    public void Reverse(Block block, double[] parameters, double[] solution, double[] weights, AdjointBuffers adjoints)
    {
        if (reverse is null)
            (reverse = new(states, [best])).Load(parameters);
        for (var node = 0; node < nodes.Length; node++)
        {
            TensorPrimitives.Multiply(block.Of(weights), nodes[node].Weight, reverse.Seed(0, block.Count));
            Fill(reverse.Program, node, block);
            reverse.Run(block, adjoints.Gradient, onValues);
            Gather(block, nodes[node].Scores);
            foreach (var (choice, optimizer) in optimizers.Index())
            {
                var count = 0;
                for (var place = 0; place < block.Count; place++)
                {
                    weighted[count] = place;
                    count = count + (onValues[choice][place] == 0 ? 0 : 1);
                }
                for (var k = 0; k < starts.Length; k++)
                    block.Of(found[node][choice][1 + k]).CopyTo(optimizer.Shares[k]);
                optimizer.Reverse(people, weighted.AsSpan(0, count), solution, onValues[choice], null, adjoints);
            }
        }
    }

    private void Fill(BlockProgram reader, int node, Block block)
    {
        for (var choice = 0; choice < optimizers.Length; choice++)
            block.Of(found[node][choice][0]).CopyTo(reader.Buffer(Expr.Input(choice)));
    }

    private BlockProgram Supply(BlockProgram reader, int node, Block block)
    {
        Fill(reader, node, block);
        reader.Run(block);
        return reader;
    }

    private void Gather(Block block, double[]? scores)
    {
        block.Of(discreteStates).CopyTo(people.DiscreteStates);
        for (var column = 0; column < people.Columns.Length; column++)
        {
            if (column < states.Columns.Length)
                block.Of(states.Columns[column]).CopyTo(people.Columns[column]);
            else
                Array.Fill(people.Columns[column], scores?[column - states.Columns.Length] ?? 0);
        }
    }
}
