using System.Numerics.Tensors;

namespace Bayes.Numerics;

/// <summary>
/// Restarted GMRES for x = source + A x, with A given only as a map. Math.NET's Krylov solvers need the matrix itself.
/// </summary>
internal sealed class Gmres(int size)
{
    private const int MaxProducts = 20_000;

    /// <summary>Restarts slow convergence badly, so the basis is as long as 250 MB allow.</summary>
    private readonly int length = Math.Clamp(32_000_000 / size, 20, 200);
    private readonly List<double[]> basis = [];
    private readonly List<double[]> triangle = [];
    private readonly (double Cos, double Sin)[] rotations = new (double, double)[200];
    private readonly double[] rotated = new double[201];

    /// <summary>From zero, until the residual has shrunk by a factor or stops shrinking. Returns the factor reached.</summary>
    public double Solve(Action<double[], double[]> map, double[] source, double[] x, double reduction)
    {
        Array.Clear(x);
        var initial = Norm(source);
        var previous = double.PositiveInfinity;
        var products = 0;
        while (true)
        {
            var residual = Vector(0);
            map(x, residual);
            Simd.Subtract(residual, x, residual);
            Simd.Add(residual, source, residual);
            var norm = Norm(residual);
            if (!(norm > reduction * initial && norm < 0.99 * previous && products < MaxProducts))
                return initial == 0 ? 0 : norm / initial;

            TensorPrimitives.Divide(residual, norm, residual);
            rotated[0] = previous = norm;
            var steps = 0;
            while (steps < length && Math.Abs(rotated[steps]) > reduction * initial / 2)
                Extend(map, steps++);
            products += steps;
            Combine(steps, x);
        }
    }

    private static double Norm(double[] vector) => Math.Sqrt(Simd.Dot(vector, vector));

    private double[] Vector(int index)
    {
        if (index == basis.Count)
        {
            basis.Add(new double[size]);
            triangle.Add(new double[index + 1]);
        }

        return basis[index];
    }

    /// <summary>One Arnoldi step, with the Hessenberg column rotated at once into triangular form.</summary>
    private void Extend(Action<double[], double[]> map, int step)
    {
        var next = Vector(step + 1);
        var column = triangle[step];
        map(basis[step], next);
        Simd.Subtract(basis[step], next, next);
        for (var i = 0; i <= step; i++)
            Simd.AddMultiple(-(column[i] = Simd.Dot(next, basis[i])), basis[i], next);
        var below = Norm(next);
        if (below > 0)
            TensorPrimitives.Divide(next, below, next);

        for (var i = 0; i < step; i++)
        {
            var (cos, sin) = rotations[i];
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }

        var diagonal = double.Hypot(column[step], below);
        rotations[step] = (column[step] / diagonal, below / diagonal);
        column[step] = diagonal;
        (rotated[step], rotated[step + 1]) = (rotations[step].Cos * rotated[step], -rotations[step].Sin * rotated[step]);
    }

    private void Combine(int steps, double[] x)
    {
        for (var j = steps - 1; j >= 0; j--)
        {
            var weight = rotated[j] / triangle[j][j];
            for (var i = 0; i < j; i++)
                rotated[i] -= weight * triangle[j][i];
            Simd.AddMultiple(weight, basis[j], x);
        }
    }
}
