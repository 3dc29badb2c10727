namespace Bayes.Numerics;

/// <summary>Broyden's (1965) method for F(x) = 0, from an approximate inverse Jacobian H₀ that it never changes.</summary>
/// <remarks>
/// The step is s = -H F. Once it has changed F by y, H becomes (I + u s')H with u = (s - Hy)/(s'Hy), so that Hy = s. Only the vectors
/// u and s are kept (Kelley 1995, section 7.3). Each unknown is measured in units of its scale.
/// </remarks>
/// <param name="residuals">Writes F(x), and returns false where it is undefined.</param>
/// <param name="precondition">Returns H₀ times a vector.</param>
/// <param name="scales">The size of each unknown.</param>
internal sealed class Broyden(Func<double[], double[], bool> residuals, Func<double[], double[]> precondition, double[] scales)
{
    private const int MaxHalvings = 8;

    /// <summary>A step that multiplies H₀F by more than this only updates H.</summary>
    private const double MaxGrowth = 2;

    /// <summary>No step moves an unknown by more than this many times its scale.</summary>
    private const double MaxStep = 1;

    private readonly List<(double[] U, double[] S)> updates = [];

    /// <summary>Replaces a guess by a root, which is the last point evaluated. False if none is found.</summary>
    /// <param name="x">The guess.</param>
    /// <param name="tolerance">The error allowed, as estimated by H₀F.</param>
    /// <param name="noise">An error this small is accepted once a step fails to halve it.</param>
    /// <param name="maxSteps">When to give up.</param>
    public bool Solve(double[] x, double tolerance, double noise, int maxSteps)
    {
        updates.Clear();
        if (Error(x) is not { } error)
            return false;
        if (Simd.MaxNorm(error) <= tolerance)
            return true;
        for (var step = 0; step < maxSteps; step++)
        {
            if (Try(x, Updated(error)) is not var (trial, taken, trialError))
                return false;
            var (before, after) = (Simd.MaxNorm(error), Simd.MaxNorm(trialError));
            var isRoot = after <= tolerance || (after <= noise && after > before / 2);
            Update(taken, [.. trialError.Zip(error, (now, earlier) => now - earlier)]);
            if (isRoot || after <= MaxGrowth * before)
            {
                trial.CopyTo(x, 0);
                error = trialError;
            }

            if (isRoot)
                return true;
        }

        return false;
    }

    /// <summary>H₀F(x) in units of the scales; null where it is undefined.</summary>
    private double[]? Error(double[] x)
    {
        var values = new double[x.Length];
        if (!residuals(x, values))
            return null;
        var error = precondition(values);
        Simd.Divide(error, scales, error);
        return double.IsFinite(Simd.MaxNorm(error)) ? error : null;
    }

    /// <summary>Goes against a direction, by as much of it as leaves F defined.</summary>
    private (double[] Point, double[] Step, double[] Error)? Try(double[] x, double[] direction)
    {
        var length = Math.Min(1, MaxStep / Simd.MaxNorm(direction));
        for (var halvings = 0; halvings < MaxHalvings && length > 0; halvings++, length /= 2)
        {
            var step = Array.ConvertAll(direction, entry => -length * entry);
            var point = new double[x.Length];
            Simd.MultiplyAdd(step, scales, x, point);
            if (Error(point) is { } error)
                return (point, step, error);
        }

        return null;
    }

    /// <summary>Turns H₀v into Hv.</summary>
    private double[] Updated(double[] preconditioned)
    {
        double[] result = [.. preconditioned];
        foreach (var (u, s) in updates)
            Simd.AddMultiple(Simd.Dot(s, result), u, result);
        return result;
    }

    private void Update(double[] step, double[] change)
    {
        var predicted = Updated(change);
        var product = Simd.Dot(step, predicted);
        if (Math.Abs(product) > 1e-8 * Simd.Dot(step, step))
            updates.Add(([.. step.Zip(predicted, (taken, image) => (taken - image) / product)], step));
    }
}
