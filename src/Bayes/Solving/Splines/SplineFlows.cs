using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Splines;

/// <summary>A population with continuous states, whose distribution is a weight at each knot.</summary>
/// <remarks>
/// A spline through values y at the knots is B(x)'F y. So a mass m at x, between knots, has the same mean of any function as the weights
/// m F'B(x) at the knots, to within the spline's error. This is Young's (2010) lottery with cubic splines in place of straight lines.
/// Some weights are negative, but the means are smooth in the parameters, and their error falls as the fourth power of the spacing.
/// </remarks>
internal sealed class SplineFlows : IPopulationFlows
{
    private readonly SplineProblem problem;
    private readonly SplineGrid grid;
    private readonly SplineSolver solver;
    private readonly KnotDecisions decisions;
    private readonly SplineEntry entry;
    private readonly IReadOnlyList<Expr> recorded;
    private readonly BlockProgram probabilityProgram;

    /// <summary>By choice.</summary>
    private readonly BlockProgram[] recordPrograms;
    private readonly BlockProgram[] movePrograms;

    /// <summary>By node, choice and knot: the node's weight times the choice's probability there.</summary>
    private readonly double[][][] weights;

    /// <summary>By choice and lane.</summary>
    private readonly double[][] masses;

    /// <summary>By formula, choice and lane.</summary>
    private readonly double[][][] means;

    /// <summary>Σ m B(x), by discrete state.</summary>
    private readonly double[] arrivals;
    private double[] arguments = [];

    public SplineFlows(SplineProblem problem, Population population, IReadOnlyList<Expr> recorded)
    {
        var choices = Enumerable.Range(0, problem.Rules.Payoffs.Count);
        this.problem = problem;
        this.recorded = recorded;
        grid = problem.Grid;
        solver = new(problem);
        decisions = new(problem);
        entry = new(problem, population);
        probabilityProgram = new(grid.Knots, problem.LogSumAndProbabilities()[1..], BlockMode.Hoisted);
        recordPrograms = [.. choices.Select(choice => new BlockProgram(grid.Knots, decisions.Given(choice, recorded), BlockMode.Hoisted))];
        movePrograms = [.. choices.Select(choice => new BlockProgram(grid.Knots, decisions.Moves(choice), BlockMode.Hoisted))];
        weights = [.. decisions.Nodes.Select(_ => Table.Blank(Size, movePrograms.Length).Columns)];
        masses = Table.Blank(Block.Size, movePrograms.Length).Columns;
        means = [.. recorded.Select(_ => Table.Blank(Block.Size, movePrograms.Length).Columns)];
        arrivals = new double[grid.DiscreteStates.Rows * grid.Spline.Terms];
    }

    public Table States => grid.Knots;

    public int Size => grid.Knots.Rows;

    public double Noise => 1e-6;

    public Layer LayerOf(int period) => grid.KnotsOf(problem.Model.LayerOf(period));

    public bool Allows(double[] arguments) => solver.Load(arguments);

    public void Load(double[] arguments)
    {
        this.arguments = arguments;
        Require(solver.Load(arguments));
        Array.ForEach(decisions.Optimizers, optimizer => optimizer.Load(arguments));
        foreach (var program in recordPrograms.Concat(movePrograms).Append(probabilityProgram))
            program.Load(arguments);
    }

    public void Solve(double[] values) => Require(solver.Solve(arguments, values, 0));

    public void StepBack(double[] next, double[] values)
    {
        for (var layer = 0; layer < grid.Layers.Length; layer++)
            Require(solver.StepFromSimilar(layer, next, values));
    }

    public double[] Emax(double[] values) => problem.Emax(grid.Knots, values);

    public void Decide(int period, double[] next)
    {
        foreach (var block in LayerOf(period).Blocks)
        {
            for (var node = 0; node < weights.Length; node++)
            {
                decisions.Optimize(node, block, next);
                decisions.SupplyValues(probabilityProgram, node, block);
                probabilityProgram.Run(block);
                var weight = decisions.Nodes[node].Weight;
                for (var choice = 0; choice < masses.Length; choice++)
                    TensorPrimitives.Multiply(probabilityProgram.Output(choice, block), weight, block.Of(weights[node][choice]));
            }
        }
    }

    public void DecideAll(double[] solution, int layers)
    {
        for (var layer = 0; layer < layers; layer++)
            Decide(problem.Model.FirstPeriod + layer, solution);
    }

    public void Enter(double[] shares, double[] entrants)
    {
        Array.Clear(arrivals);
        entry.Add(arguments, shares, arrivals);
        ToKnots(new(0, grid.DiscreteStates.Rows), entrants);
    }

    public void Split(Block block, double[] mass, bool withMeans)
    {
        for (var choice = 0; choice < masses.Length; choice++)
        {
            var probability = masses[choice].AsSpan(0, block.Count);
            probability.Clear();
            foreach (var byChoice in weights)
                Simd.Add(probability, block.Of(byChoice[choice]), probability);
            if (withMeans)
                Average(choice, block, probability);
            Simd.Multiply(probability, block.Of(mass), probability);
        }
    }

    public ReadOnlySpan<double> Mass(int choice, Block block) => masses[choice].AsSpan(0, block.Count);

    public ReadOnlySpan<double> Mean(int recorded, int choice, Block block) => means[recorded][choice].AsSpan(0, block.Count);

    public void Advance(int period, double[] mass, double[] next, bool discounted)
    {
        if (discounted)
            throw new NotSupportedException("Only an announced policy needs a discounted distribution.");
        var destination = grid.Layers[problem.Model.LayerOf(period + 1)];
        arrivals.AsSpan(destination.Start * grid.Spline.Terms, destination.Count * grid.Spline.Terms).Clear();
        foreach (var block in LayerOf(period).Blocks)
        {
            for (var node = 0; node < weights.Length; node++)
            {
                for (var choice = 0; choice < masses.Length; choice++)
                    Move(node, choice, block, block.Of(mass));
            }
        }

        ToKnots(destination, next);
    }

    public IFlowAdjoint NewAdjoint(SumLayout totals) => new SplineFlowAdjoint(problem, decisions, entry, recorded, totals);

    private void Require(bool holds)
    {
        if (!holds)
            throw problem.Explain(arguments);
    }

    private void Average(int choice, Block block, ReadOnlySpan<double> probability)
    {
        Array.ForEach(means, byChoice => Array.Clear(byChoice[choice]));
        for (var node = 0; node < weights.Length && Simd.Maximum(probability) != 0; node++)
        {
            decisions.SupplyControls(recordPrograms[choice], node, choice, block);
            recordPrograms[choice].Run(block);
            for (var formula = 0; formula < means.Length; formula++)
            {
                var sum = means[formula][choice].AsSpan(0, block.Count);
                Simd.AbsorbingMultiplyAdd(block.Of(weights[node][choice]), recordPrograms[choice].Output(formula, block), sum, sum);
            }
        }

        foreach (var byChoice in means)
            Simd.Divide(byChoice[choice], probability, byChoice[choice].AsSpan(0, block.Count));
    }

    private void Move(int node, int choice, Block block, ReadOnlySpan<double> mass)
    {
        var weight = block.Of(weights[node][choice]);
        if (Simd.Maximum(weight) == 0)
            return;
        Span<double> coordinates = stackalloc double[grid.Spline.Dimensions];
        decisions.SupplyControls(movePrograms[choice], node, choice, block);
        movePrograms[choice].Run(block);
        for (var branch = 0; branch < problem.Rules.Payoffs[choice].Branches.Length; branch++)
        {
            for (var lane = 0; lane < block.Count; lane++)
            {
                var amount = mass[lane] * weight[lane];
                var successor = decisions.Follow(movePrograms[choice], choice, branch, block, lane, coordinates, out var probability);
                if (successor >= 0 && amount != 0)
                    grid.Spline.Spread(coordinates, amount * probability, arrivals.AsSpan(successor * grid.Spline.Terms));
            }
        }
    }

    private void ToKnots(Layer discreteStates, double[] mass)
    {
        var spline = grid.Spline;
        for (var state = discreteStates.Start; state < discreteStates.Start + discreteStates.Count; state++)
            spline.FitTransposed(arrivals.AsSpan(state * spline.Terms), mass.AsSpan(state * spline.Points));
    }
}
