using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// One choice's value as a function of its controls, on a block of people: utility plus discounted Emax where they lead.
/// Formulas give the first and second derivatives of utility and of the moves, and the spline gives those of Emax.
/// </summary>
internal sealed class ChoiceObjective
{
    private static readonly Table Rows = Table.Blank(Block.Size, 0);

    private readonly SplineProblem problem;
    private readonly Spline spline;
    private readonly int[] branches;
    private readonly int controls;
    private readonly int dimensions;

    /// <summary>The numbers in a jet: a value, its slopes in the controls, and its bends.</summary>
    private readonly int jet;

    /// <summary>Utility's jet and then, for each branch, its discounted chance and the jet of each coordinate of where it leads.</summary>
    private readonly Expr[] formulas;
    private readonly Expr[] leaves;
    private readonly BlockProgram program;
    private readonly Register[] outputs;
    private readonly double[][] inputs;
    private readonly int[] discreteStates = new int[Block.Size];
    private readonly double[] scratch;

    /// <summary>By person: the value's jet; and Emax's value, slopes and bends where one branch leads, times its weight.</summary>
    private readonly double[][] total;
    private readonly double[][] ahead;
    private readonly double[] bent = new double[Block.Size];
    private ReverseProgram? reverse;
    private double[] parameters = [];

    public ChoiceObjective(SplineProblem problem, int choice)
    {
        var model = problem.Model;
        var rules = problem.Rules;
        var variables = problem.Variables;
        this.problem = problem;
        spline = problem.Grid.Spline;
        branches = rules.Payoffs[choice].Branches;
        controls = model.ControlNames.Count;
        dimensions = spline.Dimensions;
        jet = 1 + controls + controls * controls;
        scratch = new double[dimensions * (dimensions + 2)];
        total = Table.Blank(Block.Size, jet).Columns;
        ahead = Table.Blank(Block.Size, dimensions * (dimensions + 1)).Columns;
        Expr[] Slopes(Expr formula) =>
            Derivatives.Reverse([(formula, Expr.One)], Uses.Input) is var solutionGradient
                ? [.. Enumerable.Range(0, controls).Select(control => solutionGradient.GetValueOrDefault(variables.Share(control), 0))]
                : [];
        Expr[] Jet(Expr written)
        {
            var formula = variables.Of(written);
            var hessian = Array.ConvertAll(Slopes(formula), Slopes);
            return
            [
                formula,
                .. Slopes(formula),
                .. hessian.SelectMany((row, i) => row.Select((_, j) => hessian[Math.Max(i, j)][Math.Min(i, j)])),
            ];
        }

        var period = Expr.Column(model.PeriodColumn);
        var payoff = rules.Payoffs[choice];
        var moves = branches.Select(branch => rules.Branches[branch]).ToList();
        var bequest =
            rules.Discount
            * Expr.Sum(moves.Select(move => Expr.Weigh(move.Probability, BranchExpansion.TerminalAfter(model, rules, move))));
        formulas =
        [
            .. Jet(
                Expr.If(
                    payoff.Available,
                    payoff.FullUtility + Expr.If(Expr.Less(period, model.LastPeriod!.Value), 0, bequest),
                    double.NegativeInfinity
                )
            ),
            .. moves.SelectMany(move =>
                problem
                    .Grid.Coordinates(state => move.Next[state.Index], period + 1)
                    .SelectMany(Jet)
                    .Prepend(variables.Of(rules.Discount * move.Probability))
            ),
        ];
        program = new(Rows, formulas, BlockMode.Plain);
        leaves = [.. variables.Columns, .. Enumerable.Range(0, controls).Select(variables.Share)];
        outputs = program.Registers;
        inputs = Array.ConvertAll(leaves, program.Buffer);
    }

    public void Load(double[] values) => program.Load(parameters = values);

    /// <summary>Works out the value for some places of a block, which are from then on known by their order in that list.</summary>
    /// <param name="people">The block.</param>
    /// <param name="places">The places.</param>
    /// <param name="shares">By control and place.</param>
    /// <param name="solution">What they look forward to; null if <see cref="At"/> is not needed.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Run(ControlBlock people, ReadOnlySpan<int> places, double[][] shares, double[]? solution)
    {
        for (var leaf = 0; leaf < inputs.Length; leaf++)
        {
            var from = leaf < people.Columns.Length ? people.Columns[leaf] : shares[leaf - people.Columns.Length];
            var to = inputs[leaf];
            for (var i = 0; i < places.Length; i++)
                to[i] = from[places[i]];
        }

        for (var i = 0; i < places.Length; i++)
            discreteStates[i] = people.DiscreteStates[places[i]];
        var block = new Block(0, places.Length);
        program.Run(block);
        if (solution is null)
            return;
        for (var part = 0; part < jet; part++)
            outputs[part].In(block).CopyTo(total[part]);
        for (int branch = 0, at = jet; branch < branches.Length; branch++, at += 1 + dimensions * jet)
            AddFuture(block, branch, at, solution);
    }

    /// <summary>One person's value, with its slopes and the lower triangle of its bends in the controls' shares.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double At(int i, Span<double> solutionGradient, Span<double> hessian)
    {
        for (var k = 0; k < controls; k++)
        {
            solutionGradient[k] = total[1 + k][i];
            for (var l = k * controls; l <= k * controls + k; l++)
                hessian[l] = total[1 + controls + l][i];
        }

        return total[0][i];
    }

    /// <summary>
    /// Differentiates, for the people last run, a weight times each one's value plus a weight times each of its slopes. The first
    /// is the envelope theorem, and the second carries a change in the first-order conditions.
    /// </summary>
    /// <param name="count">How many were run.</param>
    /// <param name="solution">The solution that they look forward to.</param>
    /// <param name="onValue">By person.</param>
    /// <param name="onSlopes">By control and person.</param>
    /// <param name="adjoints">What is added to; the derivatives in the inputs are written, by person.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(int count, double[] solution, double[] onValue, double[][] onSlopes, AdjointBuffers adjoints)
    {
        // Bends get no weight, and leaving them out saves a third derivative.
        bool IsBend(int formula) => (formula < jet ? formula : ((formula - jet) % (1 + dimensions * jet) - 1) % jet) > controls;
        (reverse ??= new(Rows, [.. formulas.Select((formula, index) => IsBend(index) ? 0 : formula)])).Load(parameters);
        foreach (var (leaf, values) in leaves.Zip(inputs))
            values.CopyTo(reverse.Program.Buffer(leaf), 0);
        for (var formula = 0; formula < formulas.Length; formula++)
            reverse.Seed(formula, count).Clear();
        Span<double> along = stackalloc double[dimensions];
        for (var i = 0; i < count; i++)
        {
            reverse.Weigh(0, i, onValue[i]);
            for (var k = 0; k < controls; k++)
                reverse.Weigh(1 + k, i, onSlopes[k][i]);
            for (int branch = 0, at = jet; branch < branches.Length; branch++, at += 1 + dimensions * jet)
            {
                if (Ahead(i, branch, at) is not (>= 0 and var discreteState))
                    continue;
                var weight = Output(at, i);
                var onWeight =
                    onValue[i]
                    * spline.Evaluate(
                        problem.Grid.Emax(solution, discreteState),
                        scratch.AsSpan(0, dimensions),
                        scratch.AsSpan(dimensions),
                        scratch.AsSpan(2 * dimensions)
                    );
                along.Clear();
                for (var d = 0; d < dimensions; d++)
                {
                    for (var k = 0; k < controls; k++)
                    {
                        along[d] += onSlopes[k][i] == 0 ? 0 : onSlopes[k][i] * Output(at + 2 + d * jet + k, i);
                        reverse.Weigh(at + 2 + d * jet + k, i, weight * scratch[dimensions + d] * onSlopes[k][i]);
                    }

                    onWeight += scratch[dimensions + d] * along[d];
                    along[d] *= weight;
                }

                reverse.Weigh(at, i, onWeight);
                for (var d = 0; d < dimensions; d++)
                    reverse.Weigh(
                        at + 1 + d * jet,
                        i,
                        weight * onValue[i] * scratch[dimensions + d] + Cholesky.Dot(along, scratch.AsSpan((2 + d) * dimensions))
                    );
                spline.Reverse(
                    scratch.AsSpan(0, dimensions),
                    weight * onValue[i],
                    along,
                    problem.Grid.Emax(adjoints.Solution, discreteState)
                );
            }
        }

        reverse.Run(new(0, count), adjoints.Gradient, adjoints.Inputs);
    }

    /// <summary>The spline is read a person at a time, and the chain rule is then applied to the whole block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddFuture(Block block, int branch, int at, double[] solution)
    {
        var place = scratch.AsSpan(0, dimensions);
        var shape = scratch.AsSpan(dimensions);
        for (var i = 0; i < block.Count; i++)
        {
            var discreteState = Ahead(i, branch, at);
            var weight = Output(at, i);
            if (discreteState >= 0)
                total[0][i] += weight * spline.Evaluate(problem.Grid.Emax(solution, discreteState), place, shape, shape[dimensions..]);
            for (var part = 0; part < shape.Length; part++)
                ahead[part][i] = discreteState < 0 ? 0 : weight * shape[part];
        }

        Span<double> Move(int d, int part) => outputs[at + 1 + d * jet + part].In(block);
        void Add(ReadOnlySpan<double> weights, ReadOnlySpan<double> amounts, double[] sum) =>
            Simd.AbsorbingMultiplyAdd(weights, amounts, sum, block.Of(sum));
        for (var d = 0; d < dimensions; d++)
        {
            for (var l = 0; l < controls; l++)
            {
                Add(ahead[d], Move(d, 1 + l), total[1 + l]);
                Array.Clear(bent, 0, block.Count);
                for (var e = 0; e < dimensions; e++)
                    Add(ahead[dimensions * (1 + d) + e], Move(e, 1 + l), bent);
                for (int k = l, part = 1 + controls + k * controls + l; k < controls; k++, part += controls)
                {
                    Add(ahead[d], Move(d, part), total[part]);
                    Add(bent, Move(d, 1 + k), total[part]);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Output(int formula, int i) => outputs[formula].Values[outputs[formula].Offset + i];

    /// <summary>The sheet that a branch leads to, with the place there in the scratch; -1 if nothing follows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int Ahead(int i, int branch, int at)
    {
        for (var d = 0; d < dimensions; d++)
            scratch[d] = Output(at + 1 + d * jet, i);
        return Output(at, i) == 0 ? -1 : problem.Successors[branches[branch]][discreteStates[i]];
    }
}

/// <summary>A block of people whose controls are to be chosen.</summary>
/// <param name="Columns">As <see cref="SplineVariables.Columns"/>, by place.</param>
/// <param name="DiscreteStates">Each one's sheet.</param>
internal sealed record ControlBlock(double[][] Columns, int[] DiscreteStates)
{
    public ControlBlock(SplineVariables variables)
        : this(Table.Blank(Block.Size, variables.Columns.Length).Columns, new int[Block.Size]) { }
}

/// <summary>Where derivatives go.</summary>
/// <param name="Gradient">In the parameters.</param>
/// <param name="Solution">In the solution's coefficients.</param>
/// <param name="Inputs">In a block's <see cref="SplineVariables.Inputs"/>.</param>
internal sealed record AdjointBuffers(double[] Gradient, double[] Solution, double[][] Inputs);
