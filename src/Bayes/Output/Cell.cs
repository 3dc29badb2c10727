using System.Globalization;

namespace Bayes;

/// <summary>Text, or a number with the decimals to show it to; null decimals means six significant digits.</summary>
internal readonly record struct Cell(double Value, int? Decimals = null, string? Text = null)
{
    public static implicit operator Cell(string text) => new(double.NaN, null, text);

    public static implicit operator Cell(double value) => new(value);

    /// <summary>A number rounded to the place of its uncertainty's third digit.</summary>
    public static Cell RoundedBy(double value, double uncertainty, int digits = 3) =>
        uncertainty is > 1e-10 and < 1e15 ? new(value, Math.Max(0, digits - 1 - (int)Math.Floor(Math.Log10(uncertainty)))) : new(value);

    public override string ToString()
    {
        if (Text is not null)
            return string.Concat(Text.Select(letter => char.IsControl(letter) ? '?' : letter));
        if (!double.IsFinite(Value))
            return "NA";

        // Adding zero turns -0 into 0.
        if (Decimals is { } decimals && Math.Abs(Value) < 1e15)
            return (Math.Round(Value, Math.Min(decimals, 15)) + 0.0).ToString($"F{decimals}", CultureInfo.InvariantCulture);
        return (Value + 0.0).ToString("G6", CultureInfo.InvariantCulture);
    }
}
