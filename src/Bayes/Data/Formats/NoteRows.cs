using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>Tells a table's rows from the notes that people write among and below them.</summary>
internal static class NoteRows
{
    /// <summary>The rows that have nothing in the columns read, and the footnotes at the end, in order.</summary>
    public static List<int> Find(TableCells cells)
    {
        var count = cells.Lines.Count;
        while (count > 1 && (IsBlank(cells, count - 1) || IsFootnote(cells, count - 1)))
            count--;
        return [.. Enumerable.Range(0, cells.Lines.Count).Where(row => row >= count || IsBlank(cells, row))];
    }

    private static bool IsBlank(TableCells cells, int row)
    {
        foreach (var column in cells.Columns)
        {
            if (!column[row].IsEmpty)
                return false;
        }

        return cells.Columns is not [] && !cells.Ragged.GetValueOrDefault(row).StartsWithNumber;
    }

    /// <summary>A footnote is a row of one cell, or of too few, that holds words where the first row has a number or a code.</summary>
    private static bool IsFootnote(TableCells cells, int row)
    {
        var filled = Array.FindAll(cells.Columns, column => !column[row].IsEmpty);
        var isIncomplete = cells.Ragged.TryGetValue(row, out var ragged) || (filled.Length == 1 && cells.Columns.Length > 1);
        if (!isIncomplete || ragged.StartsWithNumber || filled is not [var first, ..])
            return false;
        var text = TextLines.Decode(first[row]).Trim();
        var reference = TextLines.Decode(first[0]).Trim();
        static bool IsProse(string cell) => cell.Contains(' ') || cell is ['*', ..] or [.., ':'];
        var isWords = text.Any(char.IsLetter) && double.IsNaN(CellText.Number(text)) && !CellText.IsMissing(text);
        return isWords && (!double.IsNaN(CellText.Number(reference)) || (IsProse(text) && !IsProse(reference)));
    }
}
