using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>Compares a column with text in quotes or with another column: as numbers, as dates, or as text in any letter case.</summary>
/// <remarks>A result is by row. It has the sign of the first less the second, or is NaN if one is missing.</remarks>
internal static class CellComparison
{
    public static double[] WithText(DataTable table, int[] rows, int column, NameUse literal)
    {
        var text = literal.Name.Trim();
        var number = CellText.Number(text);
        var date = DateSpan.Parse(text, dayFirst: null);
        if (Dates(table, rows, column, evenNumbers: date is not null && double.IsNaN(number)) is { } dates)
        {
            date ??= text.Length == 4 && number >= 1 && double.IsInteger(number) ? DateSpan.Year((int)number) : null;
            if (date is null)
                throw literal.Error(
                    $"{Wording.Quote(text)} is compared with dates, but is not one,",
                    "Write it as '2024-03-31' or '2024-03'."
                );
            return Array.ConvertAll(dates, cell => cell?.Order(date.Value) ?? double.NaN);
        }

        return Array.ConvertAll(rows, row =>
        {
            var label = table.Label(row, column);
            var cell = label ?? table.Text(row, column);
            if (cell.Equals(text, StringComparison.OrdinalIgnoreCase))
                return 0;
            var cellNumber =
                label is not null ? CellText.Number(label)
                : double.IsNaN(number) ? number
                : table.Number(row, column);
            return table.IsMissing(row, column) ? double.NaN : Order((cell, cellNumber), (text, number));
        });
    }

    public static double[] WithColumn(DataTable table, int[] rows, int column, int other)
    {
        if (Dates(table, rows, column) is { } dates && Dates(table, rows, other) is { } otherDates)
            return [.. dates.Zip(otherDates, (first, second) => second is null ? double.NaN : first?.Order(second.Value) ?? double.NaN)];
        var areTexts = IsText(table, column) && IsText(table, other);
        return Array.ConvertAll(rows, row =>
        {
            if (!areTexts)
                return table.Number(row, column) is var first && first == table.Number(row, other) ? 0 : first - table.Number(row, other);
            return table.IsMissing(row, column) || table.IsMissing(row, other)
                ? double.NaN
                : string.Compare(table.Text(row, column), table.Text(row, other), StringComparison.OrdinalIgnoreCase);
        });
    }

    /// <summary>Whether it holds no number at all. In a column of numbers, text is a kind of missing value.</summary>
    public static bool IsText(DataTable table, int column) =>
        Enumerable.Range(0, table.Rows).All(row => double.IsNaN(CellText.Number(table.Text(row, column))));

    private static double Order((string Text, double Number) first, (string Text, double Number) second) =>
        double.IsNaN(first.Number - second.Number)
            ? string.Compare(first.Text, second.Text, StringComparison.OrdinalIgnoreCase)
            : first.Number - second.Number;

    /// <summary>By row, with null where one is missing; null if the column does not hold dates.</summary>
    /// <remarks>All its rows have a say in whether the day comes first. Numbers such as 202403 are dates only if asked for.</remarks>
    private static DateSpan?[]? Dates(DataTable table, int[] rows, int column, bool evenNumbers = false)
    {
        var filled = Enumerable.Range(0, table.Rows).Where(row => !table.IsMissing(row, column)).ToArray();
        var sample = filled is [var first, ..] ? table.DateText(first, column) : "";
        if (!Calendar.IsDate(sample) || !(evenNumbers || double.IsNaN(CellText.Number(sample))))
            return null;
        var dates = Calendar.ReadDates(table, filled, column);
        return Array.ConvertAll(rows, row => Array.BinarySearch(filled, row) is >= 0 and var i ? dates[i] : (DateSpan?)null);
    }
}
