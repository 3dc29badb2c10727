namespace Bayes.Numerics;

/// <summary>The limit of x, Px, P²x, …, averaged over any cycle, for a stochastic matrix P or its transpose.</summary>
/// <remarks>
/// It is x + c, where c = r + Pc for the residual r = Px - x. GMRES builds c from r, Pr, …, which all vanish in the limit. So a
/// distribution leaves each closed class of states the people that it will end up with.
/// </remarks>
internal sealed class LongRunLimit(int size)
{
    /// <summary>A residual this small is accepted where rounding allows no smaller one.</summary>
    private const double MaxResidual = 1e-8;

    private readonly double[] residual = new double[size];
    private readonly double[] correction = new double[size];
    private readonly Gmres gmres = new(size);

    /// <summary>Replaces x by its limit, until the absolute residuals sum to a tolerance. False if they cannot be made small.</summary>
    public bool Find(Action<double[], double[]> step, double[] x, double tolerance)
    {
        step(x, residual);
        Simd.Subtract(residual, x, residual);
        var converged = Sum(step, residual, correction, tolerance);
        Simd.Add(x, correction, x);
        return converged;
    }

    /// <summary>Writes r + Pr + P²r + …, for an r whose limit is 0.</summary>
    public bool Sum(Action<double[], double[]> step, double[] source, double[] sum, double tolerance)
    {
        // √n ‖r‖₂ is at least ‖r‖₁.
        var bound = Math.Sqrt(Simd.Dot(source, source) * size);
        Array.Clear(sum);
        return !(bound > tolerance) || gmres.Solve(step, source, sum, tolerance / bound) * bound <= Math.Max(tolerance, MaxResidual);
    }
}
