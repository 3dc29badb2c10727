using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Bayes.Mcmc;

/// <summary>
/// Cholesky factors of row-major matrices, in place. These run inside a draw, where Math.NET's would allocate.
/// </summary>
internal static class Cholesky
{
    /// <summary>Shorter rows gain nothing from SIMD.</summary>
    private const int MinSimdLength = 32;

    /// <summary>Replaces the lower triangle by L, with L L' the matrix. False if it is not positive definite.</summary>
    /// <remarks>Row by row, Lᵢⱼ = (Aᵢⱼ - Σₖ Lᵢₖ Lⱼₖ) / Lⱼⱼ and Lⱼⱼ = √(Aⱼⱼ - Σₖ Lⱼₖ²), with the sums over k = 0 … j - 1.</remarks>
    public static bool Factor(Span<double> matrix, int size)
    {
        for (var i = 0; i < size; i++)
        {
            var row = matrix.Slice(i * size, i + 1);
            for (var j = 0; j < i; j++)
            {
                var above = matrix.Slice(j * size, j + 1);
                row[j] = (row[j] - Dot(row[..j], above)) / above[j];
            }

            var pivot = row[i] - Dot(row[..i], row);
            if (!(pivot > 0) || double.IsInfinity(pivot))
                return false;
            row[i] = Math.Sqrt(pivot);
        }

        return true;
    }

    /// <summary>Replaces x by the solution of L y = x.</summary>
    /// <remarks>Forward substitution: yᵢ = (xᵢ - Σₖ Lᵢₖ yₖ) / Lᵢᵢ, over k = 0 … i - 1.</remarks>
    public static void SolveLower(ReadOnlySpan<double> factor, Span<double> x)
    {
        for (var i = 0; i < x.Length; i++)
        {
            var row = factor.Slice(i * x.Length, i + 1);
            x[i] = (x[i] - Dot(row[..i], x)) / row[i];
        }
    }

    /// <summary>Replaces x by the solution of L L' y = x.</summary>
    public static void Solve(ReadOnlySpan<double> factor, Span<double> x)
    {
        SolveLower(factor, x);
        SolveUpper(factor, x);
    }

    /// <summary>Replaces x by the solution of L' y = x.</summary>
    /// <remarks>The back substitution goes by columns of L', which are rows of L and so contiguous.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void SolveUpper(ReadOnlySpan<double> factor, Span<double> x)
    {
        for (var i = x.Length - 1; i >= 0; i--)
        {
            var row = factor.Slice(i * x.Length, i + 1);
            var value = x[i] / row[i];
            x[i] = value;
            var j = 0;
            for (; i >= MinSimdLength && j + Vector<double>.Count <= i; j += Vector<double>.Count)
                (new Vector<double>(x[j..]) - new Vector<double>(row[j..]) * value).CopyTo(x[j..]);
            for (; j < i; j++)
                x[j] -= row[j] * value;
        }
    }

    /// <summary>The inner product over the length of the first argument.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Dot(ReadOnlySpan<double> left, ReadOnlySpan<double> right)
    {
        var sum = 0.0;
        var i = 0;
        if (left.Length >= MinSimdLength)
        {
            var leftVectors = MemoryMarshal.Cast<double, Vector<double>>(left);
            var rightVectors = MemoryMarshal.Cast<double, Vector<double>>(right)[..leftVectors.Length];
            var even = Vector<double>.Zero;
            var odd = Vector<double>.Zero;
            for (var k = 0; k + 1 < leftVectors.Length; k += 2, i += 2 * Vector<double>.Count)
            {
                even += leftVectors[k] * rightVectors[k];
                odd += leftVectors[k + 1] * rightVectors[k + 1];
            }

            sum = Vector.Sum(even + odd);
        }

        for (; i < left.Length; i++)
            sum += left[i] * right[i];
        return sum;
    }
}
