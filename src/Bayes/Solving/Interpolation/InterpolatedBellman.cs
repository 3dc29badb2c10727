using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// The Bellman operator on Emax at a design's points. Those values are the interpolant's coefficients, in its best-conditioned basis.
/// </summary>
/// <remarks>
/// <para>
/// V has an entry for each point, period after period. E and its Jacobian M are as in <see cref="EmaxEvaluator"/>, and the continuation
/// values are the <see cref="InterpolatedContinuation"/> W = B(θ) V. With g = ∂L/∂V and the adjoint λ,
/// </para>
/// <code>
/// infinite horizon:  T(θ, V) = E(θ, B V),  ∂T/∂V = M B,  λ = g + B'M'λ
/// finite horizon:    Vₜ = Eₜ(θ, Bₜ₊₁ Vₜ₊₁),  λₜ₊₁ = gₜ₊₁ + Bₜ₊₁'Mₜ'λₜ
/// </code>
/// <para>
/// The gradient gains λ'∂E/∂θ + (M'λ)'(∂B/∂θ) V. The terminal value is part of the last period's utility.
/// </para>
/// </remarks>
internal sealed class InterpolatedBellman(InterpolatedProblem problem, SuccessorStates successorStates)
    : BellmanOperator(successorStates.Table, successorStates.Rules)
{
    private const int MaxAdjointSweeps = 5000;

    /// <summary>The share of a source's effect on a smooth function that <see cref="IterateAdjoint"/> may leave unexplained.</summary>
    private const double SmoothTolerance = 1e-9;

    private readonly InterpolatedContinuation continuation = new(successorStates);
    private readonly double[] adjoint = new double[problem.Size];
    private readonly double[] scratch = new double[problem.Size];
    private double[] loaded = [];
    private bool isValid;

    /// <summary>The operator on a random grid whose shifts follow the model's parameters, one for each state.</summary>
    private InterpolatedBellman? shifted;

    public override InterpolatedProblem Problem => problem;

    /// <summary>A fit magnifies rounding only in patterns that zigzag between near points, which a smooth gradient does not feel.</summary>
    public override double AdjointRounding => 1e-3;

    /// <summary>A kink puts zigzags into Emax itself. This share of its range is about the error of interpolating a kink.</summary>
    public override double FitRounding(double[] values) => 1e-5 * (Simd.Maximum(values) - Simd.Minimum(values));

    public override bool Load(ReadOnlySpan<double> parameters)
    {
        if (loaded is not [] && parameters.SequenceEqual(loaded))
            return isValid;
        loaded = parameters.ToArray();
        continuation.Load(loaded);
        isValid = base.Load(parameters);
        return isValid;
    }

    /// <summary>Emax in one layer, given Emax in the next.</summary>
    public void Step(int layer, double[] future, double[] values, bool withProbabilities = false)
    {
        var nextLayer = problem.Model.IsFinite ? layer + 1 : 0;
        Evaluate(problem.Design.Layers[layer], continuation.Interpolate(future, nextLayer), values, withProbabilities);
    }

    public override void Sweep(double[] from, double[] to, bool withProbabilities = false)
    {
        for (var layer = problem.Model.LayerCount - 1; layer >= 0; layer--)
            Step(layer, problem.Model.IsFinite ? to : from, to, withProbabilities);
    }

    /// <summary>
    /// On a random grid each of the cache's sweeps moves people among fresh points, so that no one grid's error builds up.
    /// </summary>
    public override void SweepForCache(double[] values)
    {
        if (problem.ShiftedGrid is not { } shiftedGrid)
        {
            Sweep(values, values);
            return;
        }

        // The candidate and its values seed the points, so a resumed chain draws the same ones.
        var random = new RandomStream(BitConverter.DoubleToInt64Bits(loaded.Sum()), BitConverter.DoubleToInt64Bits(values.Sum()));
        shifted ??= new(problem, shiftedGrid);
        shifted.Load([.. loaded, .. problem.Model.States.Select(_ => random.NextDouble())]);
        shifted.Sweep(values, values);
    }

    public override void ApplyJacobian(double[] direction, double[] result) =>
        ApplyProbabilities(continuation.Interpolate(direction), result);

    public override void ApplyJacobianTranspose(double[] adjoint, double[] result)
    {
        ApplyProbabilitiesTransposed(adjoint, continuation.ValueAdjoints);
        Array.Clear(result);
        continuation.InterpolateTransposed(result);
    }

    public override bool AddGradient(
        BellmanSolver solver,
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    )
    {
        var finite = problem.Model.IsFinite;
        solutionGradient.CopyTo(adjoint, 0);
        if (!finite)
        {
            Sweep(solution, scratch, withProbabilities: true);
            if (!solver.SolveAdjoint(solutionGradient, adjoint, tolerance) && !IterateAdjoint(solutionGradient, solution))
                return false;
        }

        Array.Clear(continuation.ValueAdjoints);
        Choices.LoadReverse(parameters);
        foreach (var (index, layer) in problem.Design.Layers.Index())
        {
            if (finite)
            {
                // The previous layer left M'λ in the continuation's adjoints, and W is as the solve left it.
                continuation.InterpolateTransposed(adjoint, index);
                if (!EmaxFunction.AdjointNeedsNoProbabilities)
                    Evaluate(layer, continuation.Values, scratch, withProbabilities: true);
            }

            Reverse(layer, continuation.Values, adjoint, gradient, continuation.ValueAdjoints);
        }

        continuation.AddTransitionGradient(parameters, solution, gradient);
        return true;
    }

    /// <summary>Solves the adjoint equation where points are so close that rounding swamps the residual that GMRES minimises.</summary>
    /// <remarks>
    /// The gradient reads λ only through sums λ'p with p smooth in the state, which rounding hardly touches. So λ ← g + B'M'λ is
    /// repeated until a step r has |r'p| ≤ tolerance ‖g‖₁ max|p|, where p is a constant, Emax and each state in turn.
    /// </remarks>
    private bool IterateAdjoint(double[] source, double[] solution)
    {
        double[][] probes =
        [
            [.. solution.Select(_ => 1.0)],
            solution,
            .. problem.Design.Points.Columns.Select(column => column[..source.Length]),
        ];
        var limit = SmoothTolerance * source.Sum(Math.Abs);
        source.CopyTo(adjoint, 0);
        for (var sweep = 0; sweep < MaxAdjointSweeps; sweep++)
        {
            ApplyJacobianTranspose(adjoint, scratch);
            Simd.Add(scratch, source, scratch);
            Simd.Subtract(scratch, adjoint, adjoint);
            var hasConverged = probes.All(probe => Math.Abs(Simd.Dot(adjoint, probe)) <= limit * Simd.MaxNorm(probe));
            scratch.CopyTo(adjoint, 0);
            if (hasConverged)
                return true;
        }

        return false;
    }
}
