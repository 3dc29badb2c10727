using Bayes.Mcmc;

namespace Bayes.Solving.Interpolation;

/// <summary>The Bellman operator on Emax at a design's points. Those values are the interpolant's coefficients, in its best-conditioned basis.</summary>
internal sealed class InterpolatedBellman(InterpolatedProblem problem, Prospects prospects) : Operator(prospects.Table, prospects.Rules)
{
    private readonly Outlook outlook = new(prospects);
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
        outlook.Load(loaded = parameters.ToArray());
        return sound = base.Load(parameters);
    }

    /// <summary>Emax in one layer, given Emax in the next.</summary>
    public void Step(int layer, double[] future, double[] values, bool withProbabilities = false) =>
        Decide(problem.Design.Layers[layer], outlook.Expect(future, problem.Model.IsFinite ? layer + 1 : 0), values, withProbabilities);

    public override void Sweep(double[] from, double[] to, bool withProbabilities = false)
    {
        for (var layer = problem.Model.Layers - 1; layer >= 0; layer--)
            Step(layer, problem.Model.IsFinite ? to : from, to, withProbabilities);
    }

    /// <summary>On a random grid each of the cache's sweeps moves people among fresh points, so that no one grid's error builds up.</summary>
    public override void Refresh(double[] values)
    {
        if (problem.Shifting is not { } shifting)
        {
            Sweep(values, values);
            return;
        }

        // The candidate and its values seed the points, so a resumed chain draws the same ones.
        var random = new RandomStream(BitConverter.DoubleToInt64Bits(loaded.Sum()), BitConverter.DoubleToInt64Bits(values.Sum()));
        (shifted ??= new(problem, shifting)).Load([.. loaded, .. problem.Model.States.Select(_ => random.NextDouble())]);
        shifted.Sweep(values, values);
    }

    public override void Propagate(double[] direction, double[] result) => Average(outlook.Expect(direction), result);

    public override void PropagateBack(double[] weights, double[] result)
    {
        Spread(weights, outlook.Weights);
        Array.Clear(result);
        outlook.Reverse(result);
    }

    public override bool AddGradient(
        Solver solver,
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] slopes,
        double tolerance,
        Span<double> gradient
    )
    {
        var finite = problem.Model.IsFinite;
        slopes.CopyTo(weights, 0);
        if (!finite)
        {
            Sweep(solution, scratch, withProbabilities: true);
            if (!solver.SolveAdjoint(slopes, weights, tolerance))
                return false;
        }

        Array.Clear(outlook.Weights);
        Choices.LoadReverse(parameters);
        foreach (var (index, layer) in problem.Design.Layers.Index())
        {
            if (finite)
                outlook.Reverse(weights, index);
            if (finite && !Rule.ReversesAlone)
                Decide(layer, outlook.Expected, scratch, withProbabilities: true);
            Reverse(layer, outlook.Expected, weights, gradient, outlook.Weights);
        }

        outlook.ReverseMoves(parameters, solution, gradient);
        return true;
    }
}
