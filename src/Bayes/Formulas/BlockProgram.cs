namespace Bayes.Formulas;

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
    private readonly List<(int Scalar, double[] Lanes)> broadcasts = [];
    private readonly List<Step> steps = [];
    private readonly Dictionary<int, double[]> seeds = [];
    private readonly double[] scalars;
    private readonly Register[] outputs;
    private readonly int width;

    public BlockProgram(Table table, IReadOnlyList<Expr> formulas, BlockMode mode)
    {
        width = Math.Clamp(table.Rows, 1, Block.Size);
        bool IsFixed(Expr node) => node.Op == Op.Column || (mode != BlockMode.Plain && node.Uses == Uses.Column);
        var nodes = Expr.Nodes(formulas, IsFixed);
        var kept = formulas.ToHashSet();
        var lastUse = new Dictionary<Expr, Expr>();
        foreach (var node in nodes.Where(node => !IsScalar(node) && !IsFixed(node)))
            Array.ForEach(node.Arguments, argument => lastUse[argument] = node);

        var (scalarIndex, registers, free) = (new Dictionary<Expr, int>(), new Dictionary<Expr, Register>(), new Stack<double[]>());
        foreach (var node in nodes)
        {
            if (IsScalar(node))
            {
                scalarIndex[node] = scalarSteps.Count;
                scalarSteps.Add((node, Array.ConvertAll(node.Arguments, argument => scalarIndex[argument])));
                if (lastUse.ContainsKey(node) || kept.Contains(node))
                    registers[node] = Broadcast(node, scalarIndex[node]);
            }
            else if (IsFixed(node) || node.Op == Op.Seed)
            {
                registers[node] = IsFixed(node) ? new(table.Fixed(node), Whole: true) : new(Seed(node.Index), Whole: false);
            }
            else
            {
                foreach (var spent in node.Arguments.Distinct().Where(argument => lastUse[argument].Equals(node) && !kept.Contains(argument)))
                {
                    if (!IsScalar(spent) && !IsFixed(spent) && spent.Op != Op.Seed)
                        free.Push(registers[spent].Values);
                }

                var whole = mode == BlockMode.Stored && kept.Contains(node);
                registers[node] = new(whole ? new double[table.Rows] : free.TryPop(out var spare) ? spare : new double[width], whole);
                var arguments = Array.ConvertAll(node.Arguments, argument => registers[argument]);
                var step = new Step(node.Op, arguments[0], arguments[Math.Min(1, arguments.Length - 1)], arguments[^1], registers[node]);

                // A product that was just made for this sum alone is fused with it, which halves the passes of a linear index.
                var product = node.Op == Op.Add && steps is [.., { Op: Op.Multiply } previous] ? Array.IndexOf(arguments, previous.Result) : -1;
                if (product >= 0 && arguments[0] != arguments[1] && lastUse[node.Arguments[product]].Equals(node) && !kept.Contains(node.Arguments[product]))
                    steps[^1] = steps[^1] with { Op = Op.MultiplyAdd, C = arguments[1 - product], Result = step.Result };
                else
                    steps.Add(step);
            }
        }

        scalars = new double[scalarSteps.Count];
        outputs = [.. formulas.Select(formula => registers[formula])];
    }

    /// <summary>Whether any output needs <see cref="Run"/>.</summary>
    public bool HasRowWork => steps.Count > 0;

    /// <summary>The buffer from which a seed's values for the block are read.</summary>
    public double[] Seed(int index) => seeds.TryGetValue(index, out var buffer) ? buffer : seeds[index] = new double[width];

    public void Load(ReadOnlySpan<double> parameters)
    {
        for (var i = 0; i < scalars.Length; i++)
        {
            var (node, arguments) = scalarSteps[i];
            scalars[i] = node.Op switch
            {
                Op.Constant => node.Value,
                Op.Parameter => parameters[node.Index],
                Op.If => Arithmetic.If(scalars[arguments[0]], scalars[arguments[1]], scalars[arguments[2]]),
                _ => Arithmetic.Apply(node.Op, scalars[arguments[0]], scalars[arguments[^1]]),
            };
        }

        foreach (var (scalar, lanes) in broadcasts)
            lanes.AsSpan().Fill(scalars[scalar]);
    }

    public void Run(Block block)
    {
        foreach (var step in steps)
            Simd.Apply(step.Op, step.A.In(block), step.B.In(block), step.C.In(block), step.Result.In(block));
    }

    public ReadOnlySpan<double> Output(int index, Block block) => outputs[index].In(block);

    /// <summary>One row of an output that is stored, or is the same in every row, or belongs to a table of a single block.</summary>
    public double Output(int index, int row = 0) => outputs[index].Values[outputs[index].Whole ? row : Math.Min(row, width - 1)];

    private static bool IsScalar(Expr node) => (node.Uses & ~Uses.Parameter) == Uses.None;

    private Register Broadcast(Expr node, int scalar)
    {
        var lanes = new double[width];
        if (node.IsConstant)
            Array.Fill(lanes, node.Value);
        else
            broadcasts.Add((scalar, lanes));
        return new(lanes, Whole: false);
    }

    /// <summary>Values for every row of the table if whole, else for one block.</summary>
    private readonly record struct Register(double[] Values, bool Whole)
    {
        public Span<double> In(Block block) => Values.AsSpan(Whole ? block.Start : 0, block.Count);
    }

    private sealed record Step(Op Op, Register A, Register B, Register C, Register Result);
}
