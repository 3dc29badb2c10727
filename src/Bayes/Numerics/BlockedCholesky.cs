using System.Runtime.CompilerServices;
using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>
/// The factor of <see cref="Cholesky"/>, for matrices too large for the processor's cache. It works on a panel of columns at a time,
/// so that each number read serves several products, and shares the rows among idle threads.
/// </summary>
internal static class BlockedCholesky
{
    /// <summary>A multiple of the widest vector, and of the three columns that are updated together.</summary>
    private const int Panel = 48;
    private const int RowsPerShare = 64;

    /// <summary>Replaces the lower triangle of a row-major matrix by L. False if it is not positive definite.</summary>
    /// <remarks>For the panel that begins at column p, Aᵢⱼ first loses Σₖ Lᵢₖ Lⱼₖ over k below p. The rest is as usual.</remarks>
    public static bool Factor(double[] matrix, int size)
    {
        if (size <= 4 * Panel)
            return Cholesky.Factor(matrix, size);
        var workers = new Workers<double[]>(matrix, () => matrix);
        for (var first = 0; first < size; first += Panel)
        {
            var end = Math.Min(size, first + Panel);
            Update(matrix, size, first, first, end);
            for (var row = first; row < end; row++)
            {
                var part = Substitute(matrix, size, first, row, row);
                ref var pivot = ref matrix[row * size + row];
                pivot = Math.Sqrt(pivot - Cholesky.Dot(part, part));
                if (!(pivot > 0) || double.IsInfinity(pivot))
                    return false;
            }

            workers.For((size - end + RowsPerShare - 1) / RowsPerShare, (share, _) =>
            {
                var from = end + share * RowsPerShare;
                var to = Math.Min(size, from + RowsPerShare);
                Update(matrix, size, first, from, to);
                for (var row = from; row < to; row++)
                    Substitute(matrix, size, first, row, end);
            });
        }

        return true;
    }

    /// <summary>Finishes a row's entries from one column up to another, and returns them.</summary>
    private static Span<double> Substitute(double[] matrix, int size, int first, int row, int end)
    {
        var part = matrix.AsSpan(row * size + first, end - first);
        for (var j = 0; j < part.Length; j++)
        {
            var above = matrix.AsSpan((first + j) * size + first, j + 1);
            part[j] = (part[j] - Cholesky.Dot(part[..j], above)) / above[j];
        }

        return part;
    }

    /// <summary>Subtracts what the columns before a panel contribute to its entries in some rows.</summary>
    private static void Update(double[] matrix, int size, int first, int from, int to)
    {
        var end = Math.Min(size, first + Panel);
        for (var row = from; row < to; row += 4)
        {
            for (var column = first; column < end; column += 3)
            {
                if (row + 4 > to || column + 3 > end)
                    UpdateEdge(matrix, size, first, (row, Math.Min(to, row + 4)), (column, Math.Min(end, column + 3)));
                else if (Simd.IsWide)
                    UpdateTile<WideLanes>(matrix, size, first, row, column);
                else
                    UpdateTile<NativeLanes>(matrix, size, first, row, column);
            }
        }
    }

    private static void UpdateEdge(double[] matrix, int size, int length, (int From, int To) rows, (int From, int To) columns)
    {
        for (var i = rows.From; i < rows.To; i++)
        {
            for (var j = columns.From; j < columns.To; j++)
                matrix[i * size + j] -= Simd.Dot(matrix.AsSpan(i * size, length), matrix.AsSpan(j * size));
        }
    }

    /// <summary>Four rows by three columns, whose twelve sums and four operands just fill sixteen registers.</summary>
    [MethodImpl(Simd.Kernel)]
    private static void UpdateTile<T>(double[] matrix, int size, int length, int row, int column)
        where T : struct, ILanes<T>
    {
        ref var rows = ref matrix[row * size];
        ref var columns = ref matrix[column * size];
        var stride = (nuint)size;
        var zero = T.Of(0);
        T a0 = zero, a1 = zero, a2 = zero, b0 = zero, b1 = zero, b2 = zero;
        T c0 = zero, c1 = zero, c2 = zero, d0 = zero, d1 = zero, d2 = zero;
        for (nuint k = 0; k < (nuint)length; k += (nuint)T.Count)
        {
            var y0 = T.Load(ref columns, k);
            var y1 = T.Load(ref columns, k + stride);
            var y2 = T.Load(ref columns, k + 2 * stride);
            var x = T.Load(ref rows, k);
            (a0, a1, a2) = (T.Fma(x, y0, a0), T.Fma(x, y1, a1), T.Fma(x, y2, a2));
            x = T.Load(ref rows, k + stride);
            (b0, b1, b2) = (T.Fma(x, y0, b0), T.Fma(x, y1, b1), T.Fma(x, y2, b2));
            x = T.Load(ref rows, k + 2 * stride);
            (c0, c1, c2) = (T.Fma(x, y0, c0), T.Fma(x, y1, c1), T.Fma(x, y2, c2));
            x = T.Load(ref rows, k + 3 * stride);
            (d0, d1, d2) = (T.Fma(x, y0, d0), T.Fma(x, y1, d1), T.Fma(x, y2, d2));
        }

        Span<T> sums = [a0, a1, a2, b0, b1, b2, c0, c1, c2, d0, d1, d2];
        Subtract(sums, matrix.AsSpan(row * size + column), size);
    }

    [MethodImpl(Simd.Kernel)]
    private static void Subtract<T>(Span<T> sums, Span<double> tile, int size)
        where T : struct, ILanes<T>
    {
        for (var k = 0; k < sums.Length; k++)
        {
            var sum = 0.0;
            for (var lane = 0; lane < T.Count; lane++)
                sum += sums[k][lane];
            tile[k / 3 * size + k % 3] -= sum;
        }
    }
}
