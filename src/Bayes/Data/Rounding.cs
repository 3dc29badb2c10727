namespace Bayes.Data;

/// <summary>How far a column's values may be from the true ones, judged by the digits that its file keeps.</summary>
/// <remarks>
/// A file keeps a number of decimals or a number of significant digits. With d and s the most of each that any value has, x is off
/// by at most ½ max(10⁻ᵈ, 10^(e + 1 - s)), where e = ⌊log₁₀ |x|⌋.
/// </remarks>
internal sealed class Rounding
{
    /// <summary>The relative error of single precision, in which many files hold their numbers.</summary>
    public const double Precision = 1.2e-7;

    /// <summary>As a share of the largest value. Coarser values, such as 1, 2 and 3, are round because the true ones are.</summary>
    private const double MaxError = 0.005;

    private readonly int decimals = int.MinValue;
    private readonly int significantDigits = 1;
    private readonly double largest;

    public Rounding(double[] column)
    {
        double[] sizes = [.. column.Select(Math.Abs).Where(size => size > 0).Order()];
        largest = sizes is [] ? 0 : sizes[^1];
        Typical = sizes is [] ? 1 : sizes[sizes.Length / 2];
        foreach (var size in sizes)
        {
            var exponent = Exponent(size);
            var digits = SignificantDigits(size / Math.Pow(10, exponent));
            significantDigits = Math.Max(significantDigits, digits);
            decimals = Math.Max(decimals, digits - 1 - exponent);
        }
    }

    /// <summary>The median size of the values that are not 0.</summary>
    public double Typical { get; }

    /// <summary>The largest error of a value.</summary>
    public double At(double value)
    {
        var size = Math.Abs(value);
        var lastDigit = size > 0 ? Math.Max(-(double)decimals, Exponent(size) + 1 - significantDigits) : -(double)decimals;
        return Math.Min(0.5 * Math.Pow(10, lastDigit), MaxError * largest);
    }

    private static int Exponent(double size) => (int)Math.Floor(Math.Log10(size));

    /// <summary>The fewest that give a number from 1 to 10 to within <see cref="Precision"/>.</summary>
    private static int SignificantDigits(double mantissa)
    {
        var digits = 1;
        for (; Math.Abs(mantissa - Math.Round(mantissa)) > Precision * mantissa; digits++)
            mantissa *= 10;
        return digits;
    }
}
