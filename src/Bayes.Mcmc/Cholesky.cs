namespace Bayes.Mcmc;

/// <summary>
/// Cholesky factors of small row-major matrices, in place. These run inside a draw, where Math.NET's would allocate.
/// </summary>
internal static class Cholesky
{
    /// <summary>Replaces the lower triangle by L, with L L' the matrix. False if it is not positive definite.</summary>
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
        for (var i = x.Length - 1; i >= 0; i--)
        {
            var row = factor.Slice(i * x.Length, i + 1);
            var value = x[i] /= row[i];
            for (var j = 0; j < i; j++)
                x[j] -= row[j] * value;
        }
    }

    /// <summary>The inner product over the length of the first argument; too short to gain from SIMD.</summary>
    public static double Dot(ReadOnlySpan<double> left, ReadOnlySpan<double> right)
    {
        var sum = 0.0;
        for (var i = 0; i < left.Length; i++)
            sum += left[i] * right[i];
        return sum;
    }
}
