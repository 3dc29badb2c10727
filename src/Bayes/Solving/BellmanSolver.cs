using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>
/// Solves the Bellman equation: by backward induction, or in an infinite horizon by Newton-Kantorovich where a
/// factorisation is cheap and by accelerated iteration where it is not, with Newton as the last resort. The result
/// depends on the parameters and the starting guess alone.
/// </summary>
internal sealed class BellmanSolver : ISolver
{
    /// <summary>Error in Emax, in units of the taste scale, for results that are reported or differenced.</summary>
    public const double TightTolerance = 1e-11;

    /// <summary>The same for a sampler, where it moves the log likelihood far less than the audit can see.</summary>
    public const double SamplingTolerance = 1e-6;

    private const double Rounding = 4e-15;
    private readonly Action<double[], double[]> sweep;
    private readonly Action<double[], double[]> propagate;
    private readonly Action<double[], double[]> propagateBack;
    private readonly Action<double[], double[]> sweepBack;
    private readonly Func<double[], double> residualLimit;
    private readonly Func<double[], double> adjointLimit;
    private double[] residual = [];
    private double[] step = [];
    private double[] adjointSource = [];
    private double errorLimit;
    private double gain;
    private AndersonAcceleration? anderson;
    private IFactorization? direct;
    private Gmres? gmres;

    public BellmanSolver(BellmanOperator bellman)
    {
        Bellman = bellman;
        sweep = (from, to) => bellman.Sweep(from, to);
        propagate = bellman.ApplyJacobian;
        propagateBack = bellman.ApplyJacobianTranspose;
        sweepBack = (from, to) =>
        {
            bellman.ApplyJacobianTranspose(from, to);
            Simd.Add(to, adjointSource, to);
        };
        residualLimit = emax => Math.Max(errorLimit / gain, Noise(emax));
        adjointLimit = weights => Math.Max(errorLimit / gain, Rounding * Simd.MaxNorm(weights));
    }

    public BellmanOperator Bellman { get; }

    public IProblem Problem => Bellman.Problem;

    public bool Load(ReadOnlySpan<double> parameters) => Bellman.Load(parameters);

    public void Sweep(double[] values) => Bellman.SweepForCache(values);

    public bool AddGradient(
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    ) => Bellman.AddGradient(this, parameters, solution, solutionGradient, tolerance, gradient);

    public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance)
    {
        if (!Bellman.Load(parameters))
            return false;
        if (Problem.Model.IsFinite)
        {
            Bellman.Sweep(emax, emax);
            return double.IsFinite(Simd.MaxNorm(emax));
        }

        // Without a scale to go by, a ten-thousandth of the values' own size stands in for one.
        errorLimit = tolerance * (Measure() is > 0 and var scale ? scale : 1e-4 * double.MinNumber(Simd.MaxNorm(emax), 1e4));
        if (!Bellman.HasCheapFactorization && (anderson ??= new(emax.Length)).Solve(sweep, emax, residualLimit))
            return true;
        if (Newton(emax))
            return true;

        // Newton's method converges from anywhere, unless the guess was so wild that it left no digits.
        Array.Clear(emax);
        if (Newton(emax))
            return true;
        Array.Clear(emax);
        return false;
    }

    /// <summary>Solves weights = source + PropagateBack(weights), at the operator's present probabilities.</summary>
    public bool SolveAdjoint(double[] source, double[] weights, double tolerance)
    {
        Measure();
        adjointSource = source;
        errorLimit = tolerance * Simd.MaxNorm(source);
        source.CopyTo(weights, 0);
        if (!Bellman.HasCheapFactorization && (anderson ??= new(source.Length)).Solve(sweepBack, weights, adjointLimit))
            return true;
        if (Direct() is not { } factors)
            return (gmres ??= new(source.Length)).Solve(propagateBack, source, weights, tolerance / gain)
                <= Math.Max(tolerance, Bellman.AdjointRounding);
        factors.Factor();
        factors.SolveTransposed(source, weights);
        return true;
    }

    private IFactorization? Direct() => direct ??= Bellman.NewFactorization();

    private double Noise(double[] emax) => Rounding * (Simd.MaxNorm(emax) + Bellman.RemovedLevel);

    /// <summary>Returns the smallest taste scale, and sets how much a residual may understate the error that it leaves.</summary>
    private double Measure()
    {
        var scale = double.PositiveInfinity;
        var discount = 0.0;
        var varies = (Problem.Rules.Shocks.Scale.Uses | Problem.Rules.Discount.Uses).HasFlag(Uses.Column);
        foreach (var block in new Blocks(0, varies ? Problem.Size : 1))
        {
            scale = Math.Min(scale, Simd.Minimum(Bellman.Choices.Scale(block)));
            discount = Math.Max(discount, Simd.Maximum(Bellman.Choices.Discount(block)));
        }

        gain = Math.Clamp(0.05 / (1 - discount), 1, 500);
        return scale;
    }

    private bool Newton(double[] emax)
    {
        if (residual.Length == 0)
        {
            residual = new double[emax.Length];
            step = new double[emax.Length];
        }
        var factors = Direct();
        var last = double.PositiveInfinity;
        for (var iteration = 0; iteration < 200; iteration++)
        {
            Bellman.Sweep(emax, residual, withProbabilities: true);
            Simd.Subtract(residual, emax, residual);
            var distance = Simd.MaxNorm(residual);
            var noise = Noise(emax);
            if (!double.IsFinite(distance))
                return false;
            if (distance <= noise || (distance <= 1e4 * noise && distance > last / 2) || (factors is null && distance <= errorLimit / gain))
                return true;

            // Near the solution the previous factors serve to measure the error that is left, and to remove most of it.
            if (factors is not null && iteration > 0 && distance <= errorLimit && Correct(factors) <= errorLimit)
            {
                Simd.Add(emax, step, emax);
                return true;
            }

            if (factors is null)
            {
                (gmres ??= new(emax.Length)).Solve(propagate, residual, step, Math.Max(1e-6, 0.1 * errorLimit / gain / distance));
            }
            else
            {
                factors.Factor();
                Correct(factors);
            }

            Simd.Add(emax, step, emax);
            last = distance;
        }

        return false;
    }

    private double Correct(IFactorization factors)
    {
        factors.Solve(residual, step);
        Bellman.RemoveLevels(step);
        return Simd.MaxNorm(step);
    }
}
