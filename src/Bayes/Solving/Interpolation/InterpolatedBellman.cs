using Bayes.Mcmc;

namespace Bayes.Solving.Interpolation;

/// <summary>The Bellman operator on Emax at a design's points. Those values are the interpolant's coefficients, in its best-conditioned basis.</summary>
internal sealed class InterpolatedBellman(InterpolatedProblem problem, SuccessorStates successorStates)
    : BellmanOperator(successorStates.Table, successorStates.Rules)
{
    private readonly InterpolatedContinuation continuation = new(successorStates);
    private readonly double[] weights = new double[problem.Size];
    private readonly double[] scratch = new double[problem.Size];
    private double[] loaded = [];
    private bool sound;
    private InterpolatedBellman? shifted;

    public override InterpolatedProblem Problem => problem;

    /// <summary>A fit magnifies rounding only in patterns that zigzag between near points, which a smooth gradient does not feel.</summary>
    public override double AdjointRounding => 1e-3;

    public override bool Load(ReadOnlySpan<double> parameters)
    {
        if (loaded is not [] && parameters.SequenceEqual(loaded))
            return sound;
        continuation.Load(loaded = parameters.ToArray());
        return sound = base.Load(parameters);
    }

    /// <summary>Emax in one layer, given Emax in the next.</summary>
    public void Step(int layer, double[] future, double[] values, bool withProbabilities = false) =>
        Evaluate(
            problem.Design.Layers[layer],
            continuation.Expect(future, problem.Model.IsFinite ? layer + 1 : 0),
            values,
            withProbabilities
        );

    public override void Sweep(double[] from, double[] to, bool withProbabilities = false)
    {
        for (var layer = problem.Model.LayerCount - 1; layer >= 0; layer--)
            Step(layer, problem.Model.IsFinite ? to : from, to, withProbabilities);
    }

    /// <summary>On a random grid each of the cache's sweeps moves people among fresh points, so that no one grid's error builds up.</summary>
    public override void SweepForCache(double[] values)
    {
        if (problem.ShiftedGrid is not { } shifting)
        {
            Sweep(values, values);
            return;
        }

        // The candidate and its values seed the points, so a resumed chain draws the same ones.
        var random = new RandomStream(BitConverter.DoubleToInt64Bits(loaded.Sum()), BitConverter.DoubleToInt64Bits(values.Sum()));
        (shifted ??= new(problem, shifting)).Load([.. loaded, .. problem.Model.States.Select(_ => random.NextDouble())]);
        shifted.Sweep(values, values);
    }

    public override void ApplyJacobian(double[] direction, double[] result) => ApplyProbabilities(continuation.Expect(direction), result);

    public override void ApplyJacobianTranspose(double[] weights, double[] result)
    {
        ApplyProbabilitiesTransposed(weights, continuation.ValueGradient);
        Array.Clear(result);
        continuation.Reverse(result);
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
        solutionGradient.CopyTo(weights, 0);
        if (!finite)
        {
            Sweep(solution, scratch, withProbabilities: true);
            if (!solver.SolveAdjoint(solutionGradient, weights, tolerance))
                return false;
        }

        Array.Clear(continuation.ValueGradient);
        Choices.LoadReverse(parameters);
        foreach (var (index, layer) in problem.Design.Layers.Index())
        {
            if (finite)
                continuation.Reverse(weights, index);
            if (finite && !EmaxFunction.AdjointNeedsNoProbabilities)
                Evaluate(layer, continuation.Values, scratch, withProbabilities: true);
            Reverse(layer, continuation.Values, weights, gradient, continuation.ValueGradient);
        }

        continuation.ReverseMoves(parameters, solution, gradient);
        return true;
    }
}
