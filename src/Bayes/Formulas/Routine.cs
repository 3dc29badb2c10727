using System.Runtime.CompilerServices;
using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>
/// The SIMD steps that compute some formulas from values already in registers. Registers are reused after their last
/// read, to stay in the first-level cache. Integrals that can be done together share one loop over their nodes, which is a
/// routine too.
/// </summary>
internal sealed class Routine
{
    private readonly List<Step> steps = [];
    private readonly Dictionary<Expr, Register> registers;
    private readonly Stack<Register> free = [];
    private readonly int width;

    /// <param name="formulas">What to compute.</param>
    /// <param name="given">The parts that are computed elsewhere.</param>
    /// <param name="width">The longest block.</param>
    /// <param name="storedRows">If the formulas are kept for every row, how many rows.</param>
    public Routine(IReadOnlyList<Expr> formulas, Dictionary<Expr, Register> given, int width, int? storedRows)
    {
        registers = new(given);
        this.width = width;
        var kept = formulas.ToHashSet();
        var tasks = Schedule(formulas, given);
        var lastUse = new Dictionary<Expr, int>();
        foreach (var (index, task) in tasks.Index())
            Array.ForEach(task.Reads, read => lastUse[read] = index);

        foreach (var (index, (results, reads)) in tasks.Index())
        {
            var dead = reads.Distinct().Where(read => lastUse[read] == index && !kept.Contains(read) && !given.ContainsKey(read)).ToList();
            void Release() => dead.ForEach(read => free.Push(registers[read]));
            void Allocate()
            {
                foreach (var result in results)
                    registers[result] = NewRegister(kept.Contains(result) ? storedRows : null);
            }

            // A plain step may overwrite its own argument; a loop reads its arguments to the end.
            if (results[0].IsIntegral)
            {
                Allocate();
                steps.Add(new(Op.Sum, default, default, default, default, NewLoop(results, reads)));
                Release();
            }
            else
            {
                Release();
                Allocate();
                AddStep(results[0], dead);
            }
        }

        Outputs = [.. formulas.Select(formula => registers[formula])];
    }

    public Register[] Outputs { get; }

    public bool IsEmpty => steps.Count == 0;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Run(Block block)
    {
        foreach (var step in steps)
        {
            if (step.Loop is { } loop)
                loop.Run(block);
            else if (step.Entries is { } entries)
                Lookup(entries, step.B.In(block), step.Result.In(block));
            else
                Arithmetic.Apply(step.Op, step.A.In(block), step.B.In(block), step.C.In(block), step.Result.In(block));
        }
    }

    /// <summary>
    /// A topological order of the work: each node after its arguments, and integrals grouped as late as their arguments allow.
    /// </summary>
    /// <remarks>A node's stage is the longest chain of integrals that it depends on, itself included.</remarks>
    private static List<(Expr[] Results, Expr[] Reads)> Schedule(IReadOnlyList<Expr> formulas, Dictionary<Expr, Register> given)
    {
        var nodes = Expr.Nodes(formulas, given.ContainsKey);
        var stages = new Dictionary<Expr, int>();
        foreach (var node in nodes)
        {
            stages[node] = given.ContainsKey(node)
                ? 0
                : node.Arguments.Select(argument => stages[argument]).DefaultIfEmpty().Max() + (node.IsIntegral ? 1 : 0);
        }

        // Inside a loop the nodes' coordinates are given; outside, whatever depends on them is left to the loops.
        var inLoop = given.Keys.Any(node => node.Op == Op.Node);
        var computed = nodes.Where(node => !given.ContainsKey(node) && (inLoop || IsOutsideLoops(node)));
        var tasks = new List<(Expr[], Expr[])>();
        foreach (var stage in computed.GroupBy(node => stages[node]).OrderBy(stage => stage.Key))
        {
            foreach (var integrals in stage.Where(node => node.IsIntegral).GroupBy(node => node.Arguments[0].Rule))
            {
                var integrands = integrals.Select(integral => integral.Arguments[0]);
                var invariants = Expr.Nodes(integrands, IsOutsideLoops).Where(IsOutsideLoops);
                tasks.Add(([.. integrals], [.. invariants]));
            }

            tasks.AddRange(stage.Where(node => !node.IsIntegral).Select(node => (new[] { node }, node.Arguments)));
        }

        return tasks;
    }

    private static void Lookup(double[] entries, ReadOnlySpan<double> positions, Span<double> results)
    {
        for (var i = 0; i < results.Length; i++)
            results[i] = Arithmetic.Lookup(entries, positions[i]);
    }

    private static bool IsOutsideLoops(Expr node) => !node.Uses.HasFlag(Uses.Node);

    /// <summary>A register for so many stored rows, or else for one block, which is a free one if there is any.</summary>
    private Register NewRegister(int? storedRows)
    {
        if (storedRows is { } rows)
            return new(new double[rows], SpansTable: true);
        return free.TryPop(out var spare) ? spare : Register.Scratch(width);
    }

    private void AddStep(Expr node, List<Expr> dead)
    {
        var arguments = Array.ConvertAll(node.Arguments, argument => registers[argument]);

        // A product that was just made for this sum alone is fused with it, which halves the passes of a linear index.
        var product = node.Op == Op.Add && steps is [.., { Op: Op.Multiply } previous] ? Array.IndexOf(arguments, previous.Result) : -1;
        if (product >= 0 && arguments[0] != arguments[1] && dead.Contains(node.Arguments[product]))
            steps[^1] = steps[^1] with { Op = Op.MultiplyAdd, C = arguments[1 - product], Result = registers[node] };
        else
            steps.Add(
                new(node.Op, arguments[0], arguments[Math.Min(1, arguments.Length - 1)], arguments[^1], registers[node], null)
                {
                    Entries = node.Arguments[0].Entries,
                }
            );
    }

    private Loop NewLoop(Expr[] integrals, Expr[] reads)
    {
        var integrands = Array.ConvertAll(integrals, integral => integral.Arguments[0]);
        var given = reads.ToDictionary(read => read, read => registers[read]);
        var coordinates = new List<(double[] Column, Register Lanes)>();
        foreach (var leaf in Expr.Nodes(integrands, IsOutsideLoops).Where(node => node.Op == Op.Node))
        {
            given[leaf] = Register.Scratch(width);
            coordinates.Add((leaf.Rule!.Columns[leaf.Index], given[leaf]));
        }

        var body = new Routine(integrands, given, width, storedRows: null);
        var totals = Array.ConvertAll(integrals, integral => (integral.Op == Op.LogSum, registers[integral]));
        return new(body, [.. coordinates], totals);
    }

    /// <summary>One pass over a block: an operation on up to three registers, or a loop.</summary>
    private sealed record Step(Op Op, Register A, Register B, Register C, Register Result, Loop? Loop)
    {
        /// <summary>The list that a look-up reads.</summary>
        public double[]? Entries { get; init; }
    }

    /// <summary>Sums over the nodes of one quadrature rule: Σₙ f(xₙ) for each integrand f, or log Σₙ exp f(xₙ) if in logs.</summary>
    private sealed record Loop(Routine Body, (double[] Column, Register Lanes)[] Coordinates, (bool InLogs, Register Total)[] Totals)
    {
        public void Run(Block block)
        {
            foreach (var (inLogs, total) in Totals)
                total.In(block).Fill(inLogs ? double.NegativeInfinity : 0);
            for (var node = 0; node < Coordinates[0].Column.Length; node++)
            {
                foreach (var (column, lanes) in Coordinates)
                    lanes.In(block).Fill(column[node]);
                Body.Run(block);
                for (var i = 0; i < Totals.Length; i++)
                {
                    var total = Totals[i].Total.In(block);
                    Arithmetic.Apply(Totals[i].InLogs ? Op.LogAdd : Op.Add, total, Body.Outputs[i].In(block), total, total);
                }
            }
        }
    }
}
