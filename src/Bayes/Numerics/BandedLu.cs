namespace Bayes.Numerics;

/// <summary>The LU factors of a banded matrix, with partial pivoting. Math.NET has no banded solver. Shared between threads.</summary>
/// <remarks>Row i holds columns i - b to i + 2b, since exchanging rows widens the upper band (Golub and Van Loan, section 4.3).</remarks>
internal sealed class BandedLu
{
    private readonly int band;
    private readonly double[][] rows;
    private readonly int[] pivots;

    /// <param name="size">The number of rows.</param>
    /// <param name="band">b: no entry lies further from the diagonal.</param>
    /// <param name="entry">By row and column.</param>
    public BandedLu(int size, int band, Func<int, int, double> entry)
    {
        this.band = band;
        pivots = new int[size];
        rows = [.. pivots.Select(_ => new double[3 * band + 1])];
        for (var row = 0; row < size; row++)
        {
            for (var column = Math.Max(0, row - band); column <= Last(row, band); column++)
                From(row, column)[0] = entry(row, column);
        }

        for (var k = 0; k < size; k++)
            Eliminate(k);
    }

    /// <summary>The solution of A x = b. It is not finite if A is singular.</summary>
    public double[] Solve(double[] right)
    {
        double[] x = [.. right];
        for (var k = 0; k < x.Length; k++)
        {
            (x[k], x[pivots[k]]) = (x[pivots[k]], x[k]);
            for (var row = k + 1; row <= Last(k, band); row++)
                x[row] -= From(row, k)[0] * x[k];
        }

        for (var k = x.Length - 1; k >= 0; k--)
        {
            var count = Last(k, 2 * band) - k;
            x[k] = (x[k] - Simd.Dot(From(k, k + 1)[..count], x.AsSpan(k + 1, count))) / From(k, k)[0];
        }

        return x;
    }

    private int Last(int index, int distance) => Math.Min(rows.Length - 1, index + distance);

    private Span<double> From(int row, int column) => rows[row].AsSpan(column - row + band);

    private void Eliminate(int k)
    {
        var count = Last(k, 2 * band) - k + 1;
        pivots[k] = Enumerable.Range(k, Last(k, band) - k + 1).MaxBy(row => Math.Abs(From(row, k)[0]));
        var pivot = From(pivots[k], k)[..count].ToArray();
        From(k, k)[..count].CopyTo(From(pivots[k], k));
        pivot.CopyTo(From(k, k));
        for (var row = k + 1; row <= Last(k, band); row++)
        {
            var multiple = From(row, k)[0] /= pivot[0];
            if (multiple != 0)
                Simd.AddMultiple(-multiple, pivot.AsSpan(1), From(row, k + 1)[..(count - 1)]);
        }
    }
}
