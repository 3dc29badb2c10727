using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>
/// Solves the Bellman equation: by backward induction, or in an infinite horizon by Newton-Kantorovich where a
/// factorisation is cheap and by accelerated iteration where it is not, with Newton as the last resort. The result
/// depends on the parameters and the starting guess alone.
/// </summary>
/// <remarks>
/// V = T(θ, V) has the residual r = T(θ, V) - V and the Jacobian J = ∂T/∂V. A Newton-Kantorovich step is
/// <code>
/// V ← V + (I - J)⁻¹ r
/// </code>
/// which is a step of policy iteration. The linear system is solved by the operator's factors or, if it has none, by GMRES.
/// Norms are maximum norms, except within GMRES.
/// </remarks>
internal sealed class BellmanSolver : ISolver
{
    /// <summary>Error in Emax, in units of the taste scale, for results that are reported or differenced.</summary>
    public const double TightTolerance = 1e-11;

    /// <summary>The same for a sampler, where it moves the log likelihood far less than the audit can see.</summary>
    public const double SamplingTolerance = 1e-6;

    /// <summary>The relative error that rounding leaves in one sweep.</summary>
    private const double Rounding = 4e-15;

    /// <summary>Within this multiple of the rounding error, a residual that no longer halves is as small as it can get.</summary>
    private const double StagnationMargin = 1e4;

    /// <summary>The smallest factor by which GMRES is asked to shrink the residual in one Newton step.</summary>
    private const double MinForcingTerm = 1e-6;

    private const int MaxNewtonSteps = 200;

    private readonly Action<double[], double[]> sweep;
    private readonly Action<double[], double[]> applyJacobian;
    private readonly Action<double[], double[]> applyJacobianTranspose;
    private readonly Action<double[], double[]> adjointSweep;
    private readonly Func<double[], double> residualLimit;
    private readonly Func<double[], double> adjointLimit;
    private double[] residual = [];
    private double[] step = [];
    private double[] adjointSource = [];

    /// <summary>The error allowed in the present solve, in the units of its unknowns.</summary>
    private double errorLimit;

    /// <summary>The error that a residual is taken to leave, per unit of that residual.</summary>
    /// <remarks>The contraction's bound is 1/(1 - β). This is a twentieth of that, kept between 1 and 500.</remarks>
    private double amplification;
    private AndersonAcceleration? anderson;
    private IFactorization? factorization;
    private Gmres? gmres;

    public BellmanSolver(BellmanOperator bellman)
    {
        Bellman = bellman;
        sweep = (from, to) => bellman.Sweep(from, to);
        applyJacobian = bellman.ApplyJacobian;
        applyJacobianTranspose = bellman.ApplyJacobianTranspose;
        adjointSweep = (from, to) =>
        {
            bellman.ApplyJacobianTranspose(from, to);
            Simd.Add(to, adjointSource, to);
        };
        residualLimit = emax => Math.Max(errorLimit / amplification, RoundingError(emax));
        adjointLimit = adjoint => Math.Max(errorLimit / amplification, Rounding * Simd.MaxNorm(adjoint));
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
        var scale = MeasureScaleAndAmplification();
        errorLimit = tolerance * (scale > 0 ? scale : 1e-4 * double.MinNumber(Simd.MaxNorm(emax), 1e4));
        if (!Bellman.HasCheapFactorization && Iterate(sweep, emax, residualLimit))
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

    /// <summary>Solves the adjoint equation λ = source + J'λ, at the operator's present probabilities.</summary>
    public bool SolveAdjoint(double[] source, double[] adjoint, double tolerance)
    {
        MeasureScaleAndAmplification();
        adjointSource = source;
        errorLimit = tolerance * Simd.MaxNorm(source);
        source.CopyTo(adjoint, 0);
        if (!Bellman.HasCheapFactorization && Iterate(adjointSweep, adjoint, adjointLimit))
            return true;
        if (Factorization() is not { } factors)
        {
            gmres ??= new(source.Length);
            var reduction = gmres.Solve(applyJacobianTranspose, source, adjoint, tolerance / amplification);
            return reduction <= Math.Max(tolerance, Bellman.AdjointRounding);
        }

        factors.Factor();
        factors.SolveTransposed(source, adjoint);
        return true;
    }

    private bool Iterate(Action<double[], double[]> map, double[] x, Func<double[], double> limit)
    {
        anderson ??= new(x.Length);
        return anderson.Solve(map, x, limit);
    }

    private IFactorization? Factorization() => factorization ??= Bellman.NewFactorization();

    private double RoundingError(double[] emax) => Rounding * (Simd.MaxNorm(emax) + Bellman.RemovedLevel);

    /// <summary>Returns the smallest taste scale, and sets <see cref="amplification"/> by the largest discount.</summary>
    private double MeasureScaleAndAmplification()
    {
        var scale = double.PositiveInfinity;
        var discount = 0.0;
        var varies = (Problem.Rules.Shocks.Scale.Uses | Problem.Rules.Discount.Uses).HasFlag(Uses.Column);
        foreach (var block in new Blocks(0, varies ? Math.Min(Problem.Size, Problem.SolvedStates.Rows) : 1))
        {
            scale = Math.Min(scale, Simd.Minimum(Bellman.Choices.Scale(block)));
            discount = Math.Max(discount, Simd.Maximum(Bellman.Choices.Discount(block)));
        }

        amplification = Math.Clamp(0.05 / (1 - discount), 1, 500);
        return scale;
    }

    private bool Newton(double[] emax)
    {
        if (residual.Length == 0)
        {
            residual = new double[emax.Length];
            step = new double[emax.Length];
        }

        var factors = Factorization();
        var previousNorm = double.PositiveInfinity;
        for (var iteration = 0; iteration < MaxNewtonSteps; iteration++)
        {
            Bellman.Sweep(emax, residual, withProbabilities: true);
            Simd.Subtract(residual, emax, residual);
            var norm = Simd.MaxNorm(residual);
            var roundingError = RoundingError(emax);
            if (!double.IsFinite(norm))
                return false;
            var hasStagnated = norm > previousNorm / 2 && norm <= Math.Max(StagnationMargin * roundingError, Bellman.FitRounding(emax));
            if (norm <= roundingError || hasStagnated)
                return true;

            if (factors is null)
            {
                if (norm <= errorLimit / amplification)
                    return true;
                var forcingTerm = Math.Max(MinForcingTerm, 0.1 * errorLimit / amplification / norm);
                gmres ??= new(emax.Length);
                gmres.Solve(applyJacobian, residual, step, forcingTerm);
            }
            else
            {
                // Near the solution the previous factors serve to measure the error that is left, and to remove most of it.
                if (iteration > 0 && norm <= errorLimit && SolveForStep(factors) <= errorLimit)
                {
                    Simd.Add(emax, step, emax);
                    return true;
                }

                factors.Factor();
                SolveForStep(factors);
            }

            Simd.Add(emax, step, emax);
            previousNorm = norm;
        }

        return false;
    }

    /// <summary>Sets the step to (I - J)⁻¹ r, with its levels removed, and returns its norm.</summary>
    private double SolveForStep(IFactorization factors)
    {
        factors.Solve(residual, step);
        Bellman.RemoveLevels(step);
        return Simd.MaxNorm(step);
    }
}
