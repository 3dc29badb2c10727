using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Splines;

/// <summary>Backward induction on splines (Imai and Keane 2004, appendix A.1), and its gradient by the envelope theorem.</summary>
internal sealed class SplineSolver : ISolver
{
    private readonly SplineProblem problem;
    private readonly SplineGrid grid;
    private readonly ControlOptimizer[] optimizers;
    private readonly Requirement[] requirements;
    private readonly BlockProgram checks;

    private SplineEmaxEvaluator? emaxEvaluator;
    private double[] loaded = [];

    private bool sound;

    public SplineSolver(SplineProblem problem)
    {
        this.problem = problem;
        grid = problem.Grid;
        optimizers = problem.NewOptimizers();

        requirements = [.. problem.Rules.Requirements.Where(requirement => requirement.Quantity.IsEstimated)];
        checks = new(grid.Knots, [.. requirements.Select(requirement => requirement.Quantity)], BlockMode.Hoisted);
    }

    public IProblem Problem => problem;

    public IReadOnlyList<ControlOptimizer> Optimizers => optimizers;

    /// <summary>At the knots, as last solved.</summary>
    public SplineEmaxEvaluator EmaxEvaluator
    {
        get
        {
            if (emaxEvaluator is null)
                (
                    emaxEvaluator = new(
                        problem,
                        optimizers,
                        grid.Knots,
                        [.. Enumerable.Range(0, grid.Knots.Rows).Select(knot => knot / grid.Spline.Points)]
                    )
                ).Load(loaded);
            return emaxEvaluator;
        }
    }

    public bool Load(ReadOnlySpan<double> parameters)
    {
        if (sound && parameters.SequenceEqual(loaded))
            return true;
        checks.Load(loaded = parameters.ToArray());
        emaxEvaluator?.Load(loaded);
        Array.ForEach(optimizers, optimizer => optimizer.Load(loaded));
        sound = true;
        foreach (var block in new Blocks(0, grid.Knots.Rows))
        {
            checks.Run(block);
            for (var i = 0; i < requirements.Length; i++)
                sound &= requirements[i].Allows(checks.Output(i, block));
        }

        return sound;
    }

    public void Sweep(double[] values)
    {
        if (!Solve(loaded, values, 0))
            Array.Fill(values, double.NaN);
    }

    public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance) =>
        Load(parameters) && Enumerable.Range(0, grid.Layers.Length).Reverse().All(layer => Step(layer, emax, emax, inTurn: true));

    /// <summary>Solves one layer, given the solution in the next. False if the model breaks down.</summary>
    public bool Step(int layer, double[] later, double[] values) => Step(layer, later, values, inTurn: false);

    private bool Step(int layer, double[] later, double[] values, bool inTurn)
    {
        var spline = grid.Spline;
        var discreteStates = grid.Layers[layer];
        var solved = EmaxEvaluator;
        // Only a whole solve is sure to have just done the next period, at these parameters.
        var like =
            inTurn && layer + 1 < grid.Layers.Length && grid.Layers[layer + 1].Count >= discreteStates.Count ? KnotsOf(layer).Count : 0;
        foreach (var block in KnotsOf(layer).Blocks)
            solved.Evaluate(block, later, like);
        for (var discreteState = discreteStates.Start; discreteState < discreteStates.Start + discreteStates.Count; discreteState++)
        {
            var knots = new Block(discreteState * spline.Points, spline.Points);
            spline.Fit(knots.Of(solved.Emax), grid.Emax(values, discreteState));
            grid.MultimodalKnots(values, discreteState) = Simd.Sum(knots.Of(solved.IsMultimodal));
            for (var choice = 0; choice < optimizers.Length; choice++)
            {
                for (var control = 0; control < solved.SharesAtZeroShock[choice].Length; control++)
                    spline.Fit(knots.Of(solved.SharesAtZeroShock[choice][control]), grid.Shares(values, discreteState, choice, control));
            }
        }

        return double.IsFinite(Simd.Sum(KnotsOf(layer).Of(solved.Emax)));
    }

    public bool AddGradient(
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    )
    {
        var adjoints = problem.NewAdjointBuffers([.. solutionGradient]);
        var weights = new double[grid.Knots.Rows];
        foreach (var (layer, discreteStates) in grid.Layers.Index())
        {
            for (var discreteState = discreteStates.Start; discreteState < discreteStates.Start + discreteStates.Count; discreteState++)
                grid.Spline.FitTransposed(grid.Emax(adjoints.Solution, discreteState), weights.AsSpan(discreteState * grid.Spline.Points));
            foreach (var block in KnotsOf(layer).Blocks)
                EmaxEvaluator.Reverse(block, loaded, solution, weights, adjoints);
        }

        Simd.Add(gradient, adjoints.Gradient, gradient);
        return true;
    }

    private Layer KnotsOf(int layer) => new(grid.Layers[layer].Start * grid.Spline.Points, grid.Layers[layer].Count * grid.Spline.Points);
}
