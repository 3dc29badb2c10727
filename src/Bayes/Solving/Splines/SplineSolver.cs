using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>Backward induction on splines (Imai and Keane 2004, appendix A.1), and its gradient by the envelope theorem.</summary>
/// <remarks>
/// <para>
/// For each discrete state of period t, yₜ is the <see cref="SplineEmaxEvaluator"/>'s Emax at the knots, and F is the linear
/// <see cref="Spline.Fit"/> that gives the spline's coefficients cₜ. With g = ∂L/∂c, the adjoint λ runs forwards from λ = g in the first
/// period:
/// </para>
/// <code>
/// cₜ   = F yₜ(θ, cₜ₊₁)
/// λₜ₊₁ = gₜ₊₁ + (∂yₜ/∂cₜ₊₁)'F'λₜ
/// </code>
/// <para>
/// The gradient gains Σₜ (F'λₜ)'∂yₜ/∂θ. Both c and λ are laid out as <see cref="SplineGrid"/> says, and y by row of its knots. The
/// splines of the shares only start searches, and so have no adjoint.
/// </para>
/// </remarks>
internal sealed class SplineSolver : ISolver
{
    private readonly SplineProblem problem;
    private readonly SplineGrid grid;
    private readonly ControlOptimizer[] optimizers;
    private readonly Requirement[] requirements;
    private readonly BlockProgram checks;
    private SplineEmaxEvaluator? emaxEvaluator;
    private double[] loaded = [];
    private bool isValid;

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
            if (emaxEvaluator is not null)
                return emaxEvaluator;
            int[] discreteStates = [.. Enumerable.Range(0, grid.Knots.Rows).Select(knot => knot / grid.Spline.Points)];
            emaxEvaluator = new(problem, optimizers, grid.Knots, discreteStates);
            emaxEvaluator.Load(loaded);
            return emaxEvaluator;
        }
    }

    public bool Load(ReadOnlySpan<double> parameters)
    {
        if (isValid && parameters.SequenceEqual(loaded))
            return true;
        loaded = parameters.ToArray();
        checks.Load(loaded);
        emaxEvaluator?.Load(loaded);
        Array.ForEach(optimizers, optimizer => optimizer.Load(loaded));
        isValid = true;
        foreach (var block in new Blocks(0, grid.Knots.Rows))
        {
            checks.Run(block);
            for (var i = 0; i < requirements.Length; i++)
                isValid &= requirements[i].Allows(checks.Output(i, block));
        }

        return isValid;
    }

    public void Sweep(double[] values)
    {
        if (!Solve(loaded, values, 0))
            Array.Fill(values, double.NaN);
    }

    public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance)
    {
        if (!Load(parameters))
            return false;
        for (var layer = grid.Layers.Length - 1; layer >= 0; layer--)
        {
            // The next period's optima start the searches. Only a whole solve is sure to have just found them, at these parameters.
            var canWarmStart = layer + 1 < grid.Layers.Length && grid.Layers[layer + 1].Count >= grid.Layers[layer].Count;
            if (!Step(layer, emax, emax, canWarmStart ? grid.KnotsOf(layer).Count : 0))
                return false;
        }

        return true;
    }

    /// <summary>Solves one layer, given the solution in the next. False if the model breaks down.</summary>
    public bool Step(int layer, double[] next, double[] values) => Step(layer, next, values, warmStartOffset: 0);

    /// <summary>The same, where the next holds a similar solution of this layer too, whose controls start the searches.</summary>
    public bool StepFromSimilar(int layer, double[] next, double[] values) => Step(layer, next, values, warmStartOffset: null);

    private bool Step(int layer, double[] next, double[] values, int? warmStartOffset)
    {
        var spline = grid.Spline;
        var discreteStates = grid.Layers[layer];
        var evaluator = EmaxEvaluator;
        evaluator.Evaluate(grid.KnotsOf(layer), next, warmStartOffset);
        for (var discreteState = discreteStates.Start; discreteState < discreteStates.Start + discreteStates.Count; discreteState++)
        {
            var knots = new Block(discreteState * spline.Points, spline.Points);
            spline.Fit(knots.Of(evaluator.Emax), grid.Emax(values, discreteState));
            grid.MultimodalKnots(values, discreteState) = Simd.Sum(knots.Of(evaluator.IsMultimodal));
            for (var choice = 0; choice < optimizers.Length; choice++)
            {
                var shares = evaluator.SharesAtZeroShock[choice];
                for (var control = 0; control < shares.Length; control++)
                    spline.Fit(knots.Of(shares[control]), grid.Shares(values, discreteState, choice, control));
            }
        }

        return double.IsFinite(Simd.Sum(grid.KnotsOf(layer).Of(evaluator.Emax)));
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
        var emaxAdjoint = new double[grid.Knots.Rows];
        foreach (var (layer, discreteStates) in grid.Layers.Index())
        {
            for (var discreteState = discreteStates.Start; discreteState < discreteStates.Start + discreteStates.Count; discreteState++)
            {
                var coefficientAdjoints = grid.Emax(adjoints.Solution, discreteState);
                grid.Spline.FitTransposed(coefficientAdjoints, emaxAdjoint.AsSpan(discreteState * grid.Spline.Points));
            }

            var next = layer + 1 < grid.Layers.Length ? grid.Entries(grid.Layers[layer + 1]) : ..0;
            EmaxEvaluator.Reverse(grid.KnotsOf(layer), solution, emaxAdjoint, adjoints, next);
        }

        Simd.Add(gradient, adjoints.Gradient, gradient);
        return true;
    }
}
