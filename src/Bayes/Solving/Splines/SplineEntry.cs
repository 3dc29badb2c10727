using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Splines;

/// <summary>Where people enter among the splines: each first state, at each Gauss-Hermite node of those that are drawn.</summary>
internal sealed class SplineEntry
{
    private readonly Spline spline;

    /// <summary>A row for each start and node. A drawn state's column holds its score.</summary>
    private readonly Table points;
    private readonly Expr[] coordinates;
    private readonly double[] nodeWeights;

    /// <summary>By start.</summary>
    private readonly int[] discreteStates;
    private ReverseProgram? reverse;

    public SplineEntry(SplineProblem problem, Population population)
    {
        var model = problem.Model;
        var drawn = model.States.Where(state => state.InitialNormal is not null).ToArray();
        var nodes = Quadrature.Normals(drawn.Length, Math.Min(64, 2 * model.HermiteNodes));
        spline = problem.Grid.Spline;
        nodeWeights = Array.ConvertAll(nodes, node => node.Weight);
        discreteStates = problem.DiscreteStatesOf(population.States);
        points = population.States.Select([.. Enumerable.Range(0, discreteStates.Length * nodes.Length).Select(row => row / nodes.Length)]);
        var values = Enumerable.Range(0, model.PeriodColumn + 1).Select(Expr.Column).ToArray();
        foreach (var (k, state) in drawn.Index())
        {
            for (var row = 0; row < points.Rows; row++)
                points.Columns[state.Index][row] = nodes[row % nodes.Length].Scores[k];
            values[state.Index] = state.InitialNormal!.At(Expr.Column(state.Index)).Replace(Op.Column, column => values[column]);
        }

        coordinates = problem.Grid.Coordinates(state => values[state.Index], Expr.Column(model.PeriodColumn));
    }

    /// <summary>Adds Σ m B(x) over the entrants, by discrete state.</summary>
    public void Add(double[] arguments, double[] shares, double[] arrivals)
    {
        var positions = Positions(arguments);
        for (var row = 0; row < points.Rows; row++)
        {
            var (start, node) = Math.DivRem(row, nodeWeights.Length);
            spline.Spread(positions.Row(row), shares[start] * nodeWeights[node], arrivals.AsSpan(discreteStates[start] * spline.Terms));
        }
    }

    /// <summary>As <see cref="IFlowAdjoint.ReverseEntry"/>, given the coefficients of the costate by discrete state.</summary>
    public double[] Reverse(double[] arguments, double[] shares, double[] coefficients, double[] gradient)
    {
        var positions = Positions(arguments);
        var adjoints = new double[shares.Length];
        var derivatives = new double[Spline.MaxDimensions * (1 + Spline.MaxDimensions)];
        reverse ??= new(points, coordinates);
        reverse.Load(arguments);
        foreach (var block in new Blocks(0, points.Rows))
        {
            for (var lane = 0; lane < block.Count; lane++)
            {
                var (start, node) = Math.DivRem(block.Start + lane, nodeWeights.Length);
                var own = coefficients.AsSpan(discreteStates[start] * spline.Terms);
                var value = spline.Evaluate(own, positions.Row(block.Start + lane), derivatives, derivatives.AsSpan(Spline.MaxDimensions));
                adjoints[start] += nodeWeights[node] * value;
                for (var d = 0; d < coordinates.Length; d++)
                    reverse.SetSeed(d, lane, shares[start] * nodeWeights[node] * derivatives[d]);
            }

            reverse.Run(block, gradient);
        }

        return adjoints;
    }

    private Table Positions(double[] arguments) =>
        new(points.Rows, Array.ConvertAll(coordinates, one => one.IsEstimated ? points.Evaluate(one, arguments) : points.Fixed(one)));
}
