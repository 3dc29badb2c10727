using System.Numerics.Tensors;

namespace Bayes.Numerics;

/// <summary>
/// Restarted GMRES for x = source + A x, with A given only as a map. Math.NET's Krylov solvers need the matrix itself.
/// </summary>
/// <remarks>
/// Saad and Schultz (1986), on (I - A) x = source. From the residual r = source + A x - x, Arnoldi's process builds an orthonormal
/// basis V of the Krylov space, with v₀ = r/‖r‖ and (I - A) Vₘ = Vₘ₊₁ H for a Hessenberg matrix H. Then x ← x + Vₘ y,
/// where y minimises ‖ ‖r‖e₀ - H y ‖. Givens rotations turn H into a triangle R and ‖r‖e₀ into g, so that R y = (g₀, …, gₘ₋₁),
/// and |gₘ| is the norm of the new residual.
/// </remarks>
internal sealed class Gmres(int size)
{
    private const int MaxProducts = 20_000;
    private const int MinRestart = 20;
    private const int MaxRestart = 200;

    /// <summary>A cycle that leaves this share of the residual has stagnated.</summary>
    private const double Stagnation = 0.99;

    /// <summary>Restarts slow convergence badly, so the basis is as long as 250 MB allow.</summary>
    private readonly int restart = Math.Clamp(32_000_000 / size, MinRestart, MaxRestart);
    private readonly List<double[]> basis = [];

    /// <summary>R, by columns: column j has j + 1 entries.</summary>
    private readonly List<double[]> triangle = [];
    private readonly (double Cos, double Sin)[] rotations = new (double, double)[MaxRestart];

    /// <summary>The right side g of the least-squares problem.</summary>
    private readonly double[] rotatedResidual = new double[MaxRestart + 1];

    /// <summary>From zero, until the residual has shrunk by a factor or stops shrinking. Returns the factor reached.</summary>
    public double Solve(Action<double[], double[]> map, double[] source, double[] x, double reduction)
    {
        Array.Clear(x);
        var initial = Norm(source);
        var previous = double.PositiveInfinity;
        var products = 0;
        while (true)
        {
            var residual = BasisVector(0);
            map(x, residual);
            Simd.Subtract(residual, x, residual);
            Simd.Add(residual, source, residual);
            var norm = Norm(residual);
            if (!(norm > reduction * initial && norm < Stagnation * previous && products < MaxProducts))
                return initial == 0 ? 0 : norm / initial;

            TensorPrimitives.Divide(residual, norm, residual);
            rotatedResidual[0] = norm;
            previous = norm;
            var steps = 0;
            while (steps < restart && Math.Abs(rotatedResidual[steps]) > reduction * initial / 2)
                ArnoldiStep(map, steps++);
            products += steps;
            AddCorrection(steps, x);
        }
    }

    private static double Norm(double[] vector) => Math.Sqrt(Simd.Dot(vector, vector));

    private double[] BasisVector(int index)
    {
        if (index == basis.Count)
        {
            basis.Add(new double[size]);
            triangle.Add(new double[index + 1]);
        }

        return basis[index];
    }

    /// <summary>One Arnoldi step by modified Gram-Schmidt, with the Hessenberg column rotated at once into triangular form.</summary>
    private void ArnoldiStep(Action<double[], double[]> map, int step)
    {
        var next = BasisVector(step + 1);
        var column = triangle[step];
        map(basis[step], next);
        Simd.Subtract(basis[step], next, next);
        for (var i = 0; i <= step; i++)
        {
            column[i] = Simd.Dot(next, basis[i]);
            Simd.AddMultiple(-column[i], basis[i], next);
        }

        var subdiagonal = Norm(next);
        if (subdiagonal > 0)
            TensorPrimitives.Divide(next, subdiagonal, next);

        for (var i = 0; i < step; i++)
        {
            var (cos, sin) = rotations[i];
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }

        var diagonal = double.Hypot(column[step], subdiagonal);
        rotations[step] = (column[step] / diagonal, subdiagonal / diagonal);
        column[step] = diagonal;
        rotatedResidual[step + 1] = -rotations[step].Sin * rotatedResidual[step];
        rotatedResidual[step] = rotations[step].Cos * rotatedResidual[step];
    }

    /// <summary>Solves R y = g by back substitution, and adds V y to x.</summary>
    private void AddCorrection(int steps, double[] x)
    {
        for (var j = steps - 1; j >= 0; j--)
        {
            var weight = rotatedResidual[j] / triangle[j][j];
            for (var i = 0; i < j; i++)
                rotatedResidual[i] -= weight * triangle[j][i];
            Simd.AddMultiple(weight, basis[j], x);
        }
    }
}
