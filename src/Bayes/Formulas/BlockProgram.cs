using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>What a <see cref="BlockProgram"/> keeps from one block or run to the next.</summary>
internal enum BlockMode
{
    /// <summary>Everything is computed for each block, so the table's columns may be refilled between runs.</summary>
    Plain,

    /// <summary>Parts free of parameters are computed once and kept by the table. Outputs last until the next block.</summary>
    Hoisted,

    /// <summary>As <see cref="Hoisted"/>, and outputs are kept for every row.</summary>
    Stored,
}

/// <summary>
/// Formulas compiled to run over a table a block at a time. Parts that are the same in every row are computed once, in
/// <see cref="Load"/>. One instance serves one thread, and allocates nothing once built.
/// </summary>
internal sealed class BlockProgram
{
    private readonly List<(Expr Node, int[] Arguments)> scalarSteps = [];
    private readonly List<(int Scalar, Register Lanes)> broadcasts = [];
    private readonly Dictionary<Expr, double[]> supplied = [];
    private readonly double[] scalars;
    private readonly Routine routine;
    private readonly Register[] outputs;
    private readonly int width;

    public BlockProgram(Table table, IReadOnlyList<Expr> formulas, BlockMode mode)
    {
        width = Math.Clamp(table.Rows, 1, Block.Size);
        bool IsFixed(Expr node) => node.Op == Op.Column || (mode != BlockMode.Plain && node.Uses == Uses.Column);
        var nodes = Expr.Nodes(formulas, IsFixed);
        var rowNodes = nodes.Where(node => !IsScalar(node) && !IsFixed(node));
        var readByRow = rowNodes.SelectMany(node => node.Arguments).Concat(formulas).ToHashSet();
        var scalarIndex = new Dictionary<Expr, int>();
        var given = new Dictionary<Expr, Register>();
        foreach (var node in nodes)
        {
            if (IsScalar(node))
            {
                scalarIndex[node] = scalarSteps.Count;
                scalarSteps.Add((node, Array.ConvertAll(node.Arguments, argument => scalarIndex[argument])));
                if (readByRow.Contains(node))
                    given[node] = Broadcast(node, scalarIndex[node]);
            }
            else if (IsFixed(node))
            {
                given[node] = new(table.Fixed(node), SpansTable: true);
            }
            else if (node.Op is Op.Seed or Op.Input)
            {
                given[node] = new(Buffer(node), SpansTable: false);
            }
        }

        scalars = new double[scalarSteps.Count];
        routine = new(formulas, given, width, mode == BlockMode.Stored ? table.Rows : null);
        outputs = routine.Outputs;
    }

    /// <summary>Whether any output needs <see cref="Run"/>.</summary>
    public bool HasRowWork => !routine.IsEmpty;

    /// <summary>Where the outputs are, for a caller that reads them a row at a time.</summary>
    public Register[] Registers => outputs;

    /// <summary>Where the caller puts a block's values of a seed or an input.</summary>
    public double[] Buffer(Expr leaf)
    {
        if (supplied.TryGetValue(leaf, out var buffer))
            return buffer;
        buffer = new double[width];
        supplied[leaf] = buffer;
        return buffer;
    }

    /// <summary>Computes the parts that depend on the parameters alone, and broadcasts those that the rows read.</summary>
    public void Load(ReadOnlySpan<double> parameters)
    {
        for (var i = 0; i < scalars.Length; i++)
        {
            var (node, arguments) = scalarSteps[i];
            scalars[i] = node.Op switch
            {
                Op.Constant or Op.List => node.Value,
                Op.Lookup => Arithmetic.Lookup(node.Arguments[0].Entries!, scalars[arguments[1]]),
                Op.Parameter => parameters[node.Index],
                Op.If => Arithmetic.If(scalars[arguments[0]], scalars[arguments[1]], scalars[arguments[2]]),
                Op.LogBivariateCdf => BivariateNormal.ProbabilityLn(scalars[arguments[0]], scalars[arguments[1]], scalars[arguments[2]]),
                _ => Arithmetic.Apply(node.Op, scalars[arguments[0]], scalars[arguments[^1]]),
            };
        }

        foreach (var (scalar, lanes) in broadcasts)
            lanes.In(new(0, width)).Fill(scalars[scalar]);
    }

    public void Run(Block block) => routine.Run(block);

    public ReadOnlySpan<double> Output(int index, Block block) => outputs[index].In(block);

    /// <summary>One row of an output that is stored, or is the same in every row, or belongs to a table of a single block.</summary>
    public double Output(int index, int row = 0) =>
        outputs[index].Values[outputs[index].SpansTable ? row : outputs[index].Offset + Math.Min(row, width - 1)];

    private static bool IsScalar(Expr node) => (node.Uses & ~Uses.Parameter) == Uses.None;

    private Register Broadcast(Expr node, int scalar)
    {
        var lanes = Register.Scratch(width);
        if (node.IsConstant)
            lanes.In(new(0, width)).Fill(node.Value);
        else
            broadcasts.Add((scalar, lanes));
        return lanes;
    }
}
