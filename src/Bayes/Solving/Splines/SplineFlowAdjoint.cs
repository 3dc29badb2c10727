using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>The adjoint of <see cref="SplineFlows"/>, in which the costate is a spline through its values at the knots.</summary>
/// <remarks>
/// At node n the costate gains ωₙ Σⱼ Pₙⱼ qₙⱼ, where q = m + Σ_b p_b h'(z_b). P depends on the choices' optimal values, and q on their
/// optimal shares. <see cref="ControlOptimizer.Reverse"/> carries the adjoints of both back to the arguments and the solution.
/// </remarks>
internal sealed class SplineFlowAdjoint : IFlowAdjoint
{
    private readonly SplineProblem problem;
    private readonly SplineGrid grid;
    private readonly KnotDecisions decisions;
    private readonly SplineEntry entry;
    private readonly SumLayout totals;
    private readonly (BlockProgram Forward, ReverseProgram Reverse) probabilities;

    /// <summary>By choice. The formulas are its moves, and then the totals.</summary>
    private readonly (BlockProgram Forward, ReverseProgram Reverse)[] programs;

    /// <summary>Of h', by discrete state.</summary>
    private readonly double[] coefficients;

    /// <summary>By choice and lane.</summary>
    private readonly double[][] sums;
    private readonly double[][] valueAdjoints;

    /// <summary>By choice, control and lane.</summary>
    private readonly double[][][] shareAdjoints;

    /// <summary>By lane: μ ω P.</summary>
    private readonly double[] amounts = new double[Block.Size];
    private readonly double[] laneWeights = new double[Block.Size];
    private double[] arguments = [];
    private double[] solution = [];

    public SplineFlowAdjoint(
        SplineProblem problem,
        KnotDecisions decisions,
        SplineEntry entry,
        IReadOnlyList<Expr> recorded,
        SumLayout totals
    )
    {
        (this.problem, this.decisions, this.entry, this.totals, grid) = (problem, decisions, entry, totals, problem.Grid);
        (BlockProgram, ReverseProgram) Compile(Expr[] formulas) =>
            (new(grid.Knots, formulas, BlockMode.Hoisted), new(grid.Knots, formulas));
        var rules = problem.Rules;
        probabilities = Compile(problem.LogSumAndProbabilities()[1..]);
        programs = [.. rules.Payoffs.Select((_, choice) => Compile([.. decisions.Moves(choice), .. decisions.Given(choice, recorded)]))];
        coefficients = new double[grid.DiscreteStates.Rows * grid.Spline.Terms];
        sums = Table.Blank(Block.Size, programs.Length).Columns;
        valueAdjoints = Table.Blank(Block.Size, programs.Length).Columns;
        shareAdjoints = Array.ConvertAll(programs, _ => Table.Blank(Block.Size, problem.Model.ControlNames.Count).Columns);
    }

    public void Load(double[] arguments, double[] solution)
    {
        (this.arguments, this.solution) = (arguments, solution);
        foreach (var (forward, reverse) in programs.Append(probabilities))
        {
            forward.Load(arguments);
            reverse.Load(arguments);
        }
    }

    public void StepBack(double[] weights, double[] next, double[] costate)
    {
        for (var layer = grid.Layers.Length - 1; layer >= 0; layer--)
        {
            foreach (var block in grid.KnotsOf(layer).Blocks)
            {
                var sum = block.Of(costate);
                sum.Clear();
                for (var node = 0; node < decisions.Nodes.Length; node++)
                {
                    RunProbabilities(node, block);
                    for (var choice = 0; choice < programs.Length; choice++)
                    {
                        Evaluate(node, choice, block, weights, mass: null);
                        Simd.AbsorbingMultiplyAdd(amounts, sums[choice], sum, sum);
                    }
                }
            }

            Fit(layer, costate);
        }
    }

    /// <remarks>The horizon is finite, so h' is the costate that <see cref="StepBack"/> has just fitted.</remarks>
    public void Reverse(double[] weights, double[] mass, double[] next, double[] gradient, double[] solutionGradient)
    {
        var adjoints = problem.NewAdjointBuffers(solutionGradient) with { Gradient = gradient };
        foreach (var block in new Blocks(0, grid.Knots.Rows))
        {
            for (var node = 0; node < decisions.Nodes.Length; node++)
                Reverse(node, block, weights, mass, adjoints);
        }
    }

    public double[] ReverseEntry(double[] shares, double[] costate, double[] gradient) =>
        entry.Reverse(arguments, shares, coefficients, gradient);

    private void Fit(int layer, double[] costate)
    {
        var spline = grid.Spline;
        foreach (var state in Enumerable.Range(grid.Layers[layer].Start, grid.Layers[layer].Count))
            spline.Fit(costate.AsSpan(state * spline.Points, spline.Points), coefficients.AsSpan(state * spline.Terms));
    }

    private void RunProbabilities(int node, Block block)
    {
        decisions.SupplyValues(probabilities.Forward, node, block);
        probabilities.Forward.Run(block);
    }

    private void Reverse(int node, Block block, double[] weights, double[] mass, AdjointBuffers adjoints)
    {
        RunProbabilities(node, block);
        for (var choice = 0; choice < programs.Length; choice++)
        {
            Evaluate(node, choice, block, weights, mass);
            decisions.SupplyControls(programs[choice].Reverse.Program, node, choice, block);
            programs[choice].Reverse.Run(block, adjoints.Gradient, shareAdjoints[choice]);
            var weight = decisions.Nodes[node].Weight;
            for (var lane = 0; lane < block.Count; lane++)
                probabilities.Reverse.SetSeed(
                    choice,
                    lane,
                    amounts[lane] == 0 ? 0 : weight * mass[block.Start + lane] * sums[choice][lane]
                );
        }

        decisions.SupplyValues(probabilities.Reverse.Program, node, block);
        probabilities.Reverse.Run(block, adjoints.Gradient, valueAdjoints);
        decisions.Gather(node, block);
        foreach (var (choice, optimizer) in decisions.Optimizers.Index())
        {
            bool IsMade(int lane) => mass[block.Start + lane] != 0 && probabilities.Forward.Output(choice, block)[lane] != 0;
            for (var control = 0; control < optimizer.Shares.Length; control++)
                decisions.Shares(node, choice, control, block).CopyTo(optimizer.Shares[control]);
            if (Enumerable.Range(0, block.Count).Where(IsMade).ToArray() is [_, ..] lanes)
                optimizer.Reverse(decisions.People, lanes, solution, valueAdjoints[choice], shareAdjoints[choice], adjoints);
        }
    }

    /// <summary>
    /// Writes q and the amounts μ ω P, with μ = 1 if there is no mass, and seeds the formulas with the amounts' adjoints.
    /// </summary>
    private void Evaluate(int node, int choice, Block block, double[] weights, double[]? mass)
    {
        var (forward, reverse) = programs[choice];
        var probability = probabilities.Forward.Output(choice, block);
        var sum = sums[choice].AsSpan(0, block.Count);
        for (var lane = 0; lane < block.Count; lane++)
            amounts[lane] = decisions.Nodes[node].Weight * probability[lane] * (mass?[block.Start + lane] ?? 1);
        decisions.SupplyControls(forward, node, choice, block);
        forward.Run(block);
        sum.Clear();

        var dimensions = grid.Spline.Dimensions;
        var branches = problem.Rules.Payoffs[choice].Branches.Length;
        for (var total = 0; total < totals.Count; total++)
        {
            var output = branches * (1 + dimensions) + total;
            if (!totals.Weigh(total, choice, block, weights, laneWeights))
                continue;
            Simd.AbsorbingMultiplyAdd(laneWeights, forward.Output(output, block), sum, sum);
            Simd.Multiply(laneWeights, amounts, reverse.Seed(output, block.Count));
        }

        Span<double> coordinates = stackalloc double[dimensions];
        Span<double> slopes = stackalloc double[dimensions];
        Span<double> hessian = stackalloc double[dimensions * dimensions];
        for (var branch = 0; branch < branches; branch++)
        {
            for (var lane = 0; lane < block.Count; lane++)
            {
                var successor = decisions.Follow(forward, choice, branch, block, lane, coordinates, out var share);
                var moves = successor >= 0 && amounts[lane] != 0;
                var value = moves
                    ? grid.Spline.Evaluate(coefficients.AsSpan(successor * grid.Spline.Terms), coordinates, slopes, hessian)
                    : 0;
                sum[lane] += moves ? share * value : 0;
                reverse.SetSeed(branch * (1 + dimensions), lane, amounts[lane] * value);
                for (var d = 0; d < dimensions; d++)
                    reverse.SetSeed(branch * (1 + dimensions) + 1 + d, lane, moves ? amounts[lane] * share * slopes[d] : 0);
            }
        }
    }
}
