using System.Globalization;

namespace Bayes.Output;

/// <summary>Cells for the CSV files that Bayes writes.</summary>
internal static class Csv
{
    /// <summary>At round-trip precision; NA if undefined.</summary>
    public static string Number(double value) => double.IsFinite(value) ? value.ToString("R", CultureInfo.InvariantCulture) : "NA";

    /// <summary>Text from the user, marked so that a spreadsheet will not run it as a formula.</summary>
    public static string Label(string text) =>
        text is ['=' or '+' or '-' or '@' or '\t' or '\r', ..] && !IsNumber(text) ? "'" + text : text;

    public static string Line(IEnumerable<string> cells) => string.Join(',', cells.Select(QuoteIfNeeded)) + "\n";

    /// <summary>A <see cref="Label"/> as it stands in a line.</summary>
    public static string Field(string text) => QuoteIfNeeded(Label(text));

    private static bool IsNumber(string text) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) && double.IsFinite(number);

    private static string QuoteIfNeeded(string cell) => cell.AsSpan().ContainsAny(",\"\n\r") ? $"\"{cell.Replace("\"", "\"\"")}\"" : cell;
}
