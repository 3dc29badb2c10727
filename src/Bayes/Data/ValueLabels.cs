using System.Globalization;
using Bayes.Data.Formats;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Settles whether a column with value labels means its labels or the numbers stored under them.</summary>
internal static class ValueLabels
{
    /// <summary>Does what <c>[data] labelled</c> says, after which its columns have no labels.</summary>
    public static void Apply(DataTable table, DataLayout layout)
    {
        var columns = layout.Labelled.Select(entry => table.Require(entry.Key, "[data] labelled", "")).ToList();
        foreach (var (column, reading) in columns.Zip(layout.Labelled.Values).Where(entry => table.HasLabels(entry.First)))
            table.ApplyLabels(column, label => reading switch
                {
                    LabelReading.Labels => label,
                    LabelReading.Missing => "",
                    _ => null,
                });
    }

    /// <summary>Why the stored numbers at some rows may not be what is meant; null if there is no reason.</summary>
    /// <param name="table">The file.</param>
    /// <param name="rows">Those that are used.</param>
    /// <param name="column">One that is used as numbers.</param>
    /// <param name="mayMix">Whether labels on only some values are harmless, as where a test names the stored codes itself.</param>
    public static InputException? DoubtAsNumbers(DataTable table, int[] rows, int column, bool mayMix = false)
    {
        var cells = Distinct(table, rows, column);
        if (cells.Find(cell => cell.IsOtherNumber) is { } renumbered)
            return Doubt(table, column, renumbered, "");

        // A top code such as 5, shown as "5+", is the number that it says.
        var named = cells.Find(cell => cell.Label is { } label && label.Replace("or more", "").TrimEnd('+', ' ') != cell.Text);
        return named is not null && !mayMix && cells.Exists(cell => cell.Label is null)
            ? Doubt(table, column, named, " while other values have no label")
            : null;
    }

    /// <summary>As <see cref="DoubtAsNumbers"/>, for a column of choices, where a label that is a choice's code comes first.</summary>
    /// <param name="table">The file.</param>
    /// <param name="rows">Those that are used.</param>
    /// <param name="column">The choices.</param>
    /// <param name="match">The choice that some text spells, or -1.</param>
    public static InputException? DoubtAsChoices(DataTable table, int[] rows, int column, Func<string, int> match)
    {
        var cells = Distinct(table, rows, column);
        int ByLabel(Cell cell) => cell.Label is null ? -1 : match(cell.Label);
        int ByValue(Cell cell) => match(cell.Text);
        var differing = cells.Find(cell => ByLabel(cell) >= 0 && ByLabel(cell) != ByValue(cell));
        if (differing is null)
            return null;
        if (cells.TrueForAll(cell => ByLabel(cell) >= 0))
            return cells.TrueForAll(cell => ByValue(cell) >= 0) ? Doubt(table, column, differing, ", and both are choices") : null;

        // Some would be read by label and some by value, which is sound only if that is one numbering.
        var choices = cells.Select(cell => ByLabel(cell) >= 0 ? ByLabel(cell) : ByValue(cell)).Where(choice => choice >= 0).ToList();
        var isSound = choices.Distinct().Count() == choices.Count && !cells.Exists(cell => ByLabel(cell) >= 0 && cell.IsOtherNumber);
        return isSound ? null : Doubt(table, column, differing, " while other values are choices as they stand");
    }

    private static List<Cell> Distinct(DataTable table, int[] rows, int column) =>
        column < 0 || !table.HasLabels(column)
            ? []
            :
            [
                .. rows.Where(row => !table.IsMissing(row, column))
                    .DistinctBy(row => table.Number(row, column))
                    .Select(row => new Cell(row, table.Text(row, column), table.Label(row, column))),
            ];

    private static InputException Doubt(DataTable table, int column, Cell cell, string circumstance)
    {
        var name = table.Header[column];
        return new(
            table.Locate(cell.Row),
            $"column {Wording.Quote(name)} stores {cell.Text} but shows {Wording.Quote(cell.Label!)}{circumstance}, "
                + $"so either may be meant. Say which with [data] labelled.{name} = \"labels\" or \"values\", "
                + "or \"missing\" if labels mark missing values."
        );
    }

    /// <summary>One of a column's values, and the first row that has it.</summary>
    private sealed record Cell(int Row, string Text, string? Label)
    {
        public bool IsOtherNumber =>
            double.TryParse(Label, NumberStyles.Float, CultureInfo.InvariantCulture, out var shown) && shown != CellText.Number(Text);
    }
}
