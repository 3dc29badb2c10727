using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>Finds the shares at which a block of people meet one choice's separable kinks. One instance serves one thread.</summary>
/// <remarks>
/// Kinks are taken from the innermost out, so that each switching function s is smooth between the breakpoints found before it. There
/// an affine one has at most one root, and any other is scanned for changes of sign.
/// </remarks>
internal sealed class Breakpoints
{
    /// <summary>Segments stop this short of a breakpoint, so that the formulas take the segment's own branch at its ends.</summary>
    public const double Margin = 1e-10;

    private const double RootTolerance = Margin / 100;
    private const int ScanCells = 32;
    private const int MaxIterations = 100;

    private static readonly Table Rows = Table.Blank(Block.Size, 0);

    private readonly Kink[] kinks;
    private readonly Expr[] switches;
    private readonly Expr[] columns;
    private readonly Expr[] shares;

    /// <summary>The columns that some switching function reads.</summary>
    private readonly int[] read;

    /// <summary>By kink: s and ∂s/∂u.</summary>
    private readonly BlockProgram[] programs;
    private readonly bool[] isAffine;

    /// <summary>By control and lane, in increasing order. Only lanes that are their own leaders have any.</summary>
    private readonly List<double>[][] roots;

    /// <summary>By lane: the first of a run of lanes with the same breakpoints.</summary>
    private readonly int[] leaders = new int[Block.Size];
    private readonly List<int> distinct = [];
    private readonly List<Bracket> brackets = [];
    private readonly Bracket[] batch = new Bracket[Block.Size];
    private readonly double[] lowValues = new double[Block.Size];

    /// <summary>By kink and person, as last located: -1 / (∂s/∂u) if it holds her control, and otherwise 0.</summary>
    private readonly double[][] sensitivities;
    private readonly double[][] inputAdjoints;
    private ReverseProgram? reverse;
    private double[] parameters = [];

    public Breakpoints(SplineProblem problem, int choice)
    {
        var variables = problem.Variables;
        kinks = problem.Kinks[choice].Separable;
        switches = Array.ConvertAll(kinks, kink => variables.Of(kink.Switch));
        columns = variables.Columns;
        shares = [.. problem.Model.ControlNames.Select((_, control) => variables.Share(control))];
        var nodes = Expr.Nodes(switches).ToHashSet();
        read = [.. Enumerable.Range(0, columns.Length).Where(column => nodes.Contains(columns[column]))];
        Expr Derivative(Expr formula, int m) =>
            Derivatives.Reverse([(formula, Expr.One)], Uses.Input).GetValueOrDefault(shares[kinks[m].Control], 0);
        programs = [.. switches.Select((formula, m) => new BlockProgram(Rows, [formula, Derivative(formula, m)], BlockMode.Plain))];
        isAffine = [.. switches.Select((formula, m) => Derivative(Derivative(formula, m), m).Is(0))];
        roots = [.. shares.Select(_ => leaders.Select(_ => new List<double>()).ToArray())];
        sensitivities = Table.Blank(Block.Size, kinks.Length).Columns;
        inputAdjoints = Table.Blank(Block.Size, variables.Inputs).Columns;
        ShareAdjoints = Table.Blank(Block.Size, shares.Length).Columns;
    }

    /// <summary>By person, as last located: a bit for each control that is at a kink.</summary>
    public int[] ControlsAtKinks { get; } = new int[Block.Size];

    /// <summary>By control and person, for the caller to fill where the control is at a kink: dL/du.</summary>
    public double[][] ShareAdjoints { get; }

    public void Load(double[] values)
    {
        parameters = values;
        Array.ForEach(programs, program => program.Load(values));
    }

    /// <summary>As last found, in increasing order.</summary>
    public List<double> Of(int control, int lane) => roots[control][leaders[lane]];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Find(ControlBlock people, ReadOnlySpan<int> lanes)
    {
        distinct.Clear();
        foreach (var lane in lanes)
        {
            var isAlike = distinct.Count > 0;
            foreach (var column in read)
                isAlike = isAlike && people.Columns[column][lane] == people.Columns[column][distinct[^1]];
            if (!isAlike)
            {
                distinct.Add(lane);
                foreach (var control in roots)
                    control[lane].Clear();
            }

            leaders[lane] = distinct[^1];
        }

        for (var m = 0; m < kinks.Length; m++)
        {
            ListBrackets(m);
            foreach (var block in new Blocks(0, brackets.Count))
                FindRoots(m, people, block);
        }
    }

    /// <summary>Finds which kinks hold some people's controls. They are from then on known by their order in the list of lanes.</summary>
    public void Locate(ControlBlock people, ReadOnlySpan<int> lanes, double[][] optima)
    {
        reverse ??= new(Rows, switches);
        reverse.Load(parameters);
        Array.Clear(ControlsAtKinks);
        var block = new Block(0, lanes.Length);
        foreach (var (m, program) in programs.Index())
        {
            var control = kinks[m].Control;
            foreach (var (leaf, values) in read.Select(c => (columns[c], people.Columns[c])).Append((shares[control], optima[control])))
            {
                var buffer = program.Buffer(leaf);
                for (var i = 0; i < lanes.Length; i++)
                    buffer[i] = values[lanes[i]];
                buffer.CopyTo(reverse.Program.Buffer(leaf), 0);
            }

            program.Run(block);
            for (var i = 0; i < lanes.Length; i++)
            {
                var derivative = program.Output(1, i);
                var isFree = (ControlsAtKinks[i] >> control & 1) == 0 && !NewtonStep.IsAtBound(optima[control][lanes[i]]);
                var holds = isFree && Math.Abs(program.Output(0, i)) < 2 * Margin * Math.Abs(derivative);
                sensitivities[m][i] = holds ? -1 / derivative : 0;
                ControlsAtKinks[i] |= holds ? 1 << control : 0;
            }
        }
    }

    /// <summary>Adds the derivatives that pass through the kinks' positions, for the people last located.</summary>
    /// <remarks>A control at a kink keeps s(u, θ) = 0, so dL/dθ gains -(dL/du) (∂s/∂θ) / (∂s/∂u), and likewise for each state.</remarks>
    public void Reverse(int count, AdjointBuffers adjoints)
    {
        for (var m = 0; m < kinks.Length; m++)
        {
            for (var i = 0; i < count; i++)
                reverse!.SetSeed(m, i, sensitivities[m][i] == 0 ? 0 : sensitivities[m][i] * ShareAdjoints[kinks[m].Control][i]);
        }

        var block = new Block(0, count);
        reverse!.Run(block, adjoints.Gradient, inputAdjoints);
        foreach (var (from, to) in inputAdjoints.Zip(adjoints.Inputs))
            Simd.Add(block.Of(to), block.Of(from), block.Of(to));
    }

    /// <summary>The intervals in which a kink's switching function may have a root.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ListBrackets(int m)
    {
        brackets.Clear();
        var cells = isAffine[m] ? 1 : ScanCells;
        foreach (var lane in distinct)
        {
            var known = roots[kinks[m].Control][lane];
            for (var segment = 0; segment <= known.Count; segment++)
            {
                var low = (segment == 0 ? 0 : known[segment - 1]) + 4 * Margin;
                var width = ((segment == known.Count ? 1 : known[segment]) - 4 * Margin - low) / cells;
                for (var cell = 0; cell < cells && width > 0; cell++)
                    brackets.Add(new(lane, low + cell * width, low + (cell + 1) * width, low + cell * width, false));
            }
        }
    }

    /// <summary>Newton's method, with bisection where it leaves its bracket, in those of some brackets whose ends differ in sign.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FindRoots(int m, ControlBlock people, Block block)
    {
        var program = programs[m];
        brackets.CopyTo(block.Start, batch, 0, block.Count);
        Evaluate(m, people, block.Count).CopyTo(lowValues);
        for (var i = 0; i < block.Count; i++)
            batch[i].Trial = batch[i].High;
        var highValues = Evaluate(m, people, block.Count);
        var count = 0;
        for (var i = 0; i < block.Count; i++)
        {
            var (lane, low, high, _, _) = batch[i];
            if ((lowValues[i] < 0 && highValues[i] >= 0) || (lowValues[i] > 0 && highValues[i] <= 0))
                batch[count++] = new(lane, low, high, low + (high - low) * lowValues[i] / (lowValues[i] - highValues[i]), lowValues[i] < 0);
        }

        for (var iteration = 1; count > 0; iteration++)
        {
            var values = Evaluate(m, people, count);
            var remaining = 0;
            for (var i = 0; i < count; i++)
            {
                var (lane, low, high, trial, rises) = batch[i];
                var step = values[i] == 0 ? 0 : -values[i] / program.Output(1, i);
                if (Math.Abs(step) < RootTolerance || high - low < RootTolerance || iteration == MaxIterations)
                {
                    Insert(roots[kinks[m].Control][lane], trial);
                    continue;
                }

                low = values[i] < 0 == rises && trial > low ? trial : low;
                high = values[i] < 0 != rises && trial < high ? trial : high;
                batch[remaining++] = new(
                    lane,
                    low,
                    high,
                    trial + step > low && trial + step < high ? trial + step : (low + high) / 2,
                    rises
                );
            }

            count = remaining;
        }
    }

    private static void Insert(List<double> sorted, double root)
    {
        var index = sorted.Count;
        while (index > 0 && sorted[index - 1] > root)
            index--;
        sorted.Insert(index, root);
    }

    /// <summary>A switching function at the trial shares of the first so many of the batch.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ReadOnlySpan<double> Evaluate(int m, ControlBlock people, int count)
    {
        var program = programs[m];
        foreach (var column in read)
        {
            var from = people.Columns[column];
            var to = program.Buffer(columns[column]);
            for (var i = 0; i < count; i++)
                to[i] = from[batch[i].Lane];
        }

        var trials = program.Buffer(shares[kinks[m].Control]);
        for (var i = 0; i < count; i++)
            trials[i] = batch[i].Trial;
        program.Run(new(0, count));
        return program.Output(0, new Block(0, count));
    }

    private record struct Bracket(int Lane, double Low, double High, double Trial, bool Rises);
}
