using System.Globalization;
using System.Text;
using Bayes.Input;
using ExcelDataReader;

namespace Bayes.Data.Formats;

/// <summary>The one sheet of a workbook that has the expected columns. A row's line is its number in the sheet.</summary>
internal sealed class ExcelFile : ITableFile
{
    private const int RowsSearched = 200;

    private readonly SourceFile source;
    private readonly TableHints hints;
    private readonly Candidate header;

    public ExcelFile(SourceFile source, TableHints hints)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        this.source = source;
        this.hints = hints;
        header = source.Scan(FindHeader);
    }

    public string Kind => "an Excel";

    public IReadOnlyList<string> Header => header.Cells;

    public int HeaderLine => header.Line;

    public char? Separator => null;

    public void Read(TableCells cells)
    {
        var isXlsx = source.First(1)[0] == 'P';
        var formulas = isXlsx ? source.Scan(stream => new SheetFormulas(stream, header.SheetName, cells.Indices)) : null;
        if (formulas?.Uncalculated.Find(cell => cell.Line > header.Line) is { Line: > 0 } first)
            cells.Doubts.Add(
                new(
                    new(source.Path, first.Line),
                    $"cell {SheetFormulas.Name(first)} in column {Wording.Quote(Header[first.Column])} has a formula with no stored value. "
                        + "Open the file in a spreadsheet, recalculate it, and save it."
                )
            );
        source.Scan(stream => ReadRows(stream, cells, formulas));
        if (!isXlsx && cells.Columns.Any(column => Enumerable.Range(0, column.Count).Any(row => column[row].IsEmpty)))
            cells.Notes.Add("In an .xls file a failed formula is read as a missing value. To have it refused, save the file as .xlsx.");
    }

    private static void Add(DataColumn column, object? value)
    {
        if (value is DateTime date)
            column.AddValue(DateOnly.FromDateTime(date), "O");
        else
            column.AddText(Convert.ToString(value, CultureInfo.InvariantCulture) ?? "");
    }

    /// <summary>A sheet's rows, where each cell of a merged range that starts below some line has the range's value.</summary>
    /// <remarks>Words that are merged across columns are a heading or a note, and stay in their first column.</remarks>
    private static IEnumerable<(int Line, object?[] Cells)> Rows(IExcelDataReader reader, int linesAbove)
    {
        var merged = (reader.MergeCells ?? []).Where(range => range.FromRow >= linesAbove).ToLookup(range => range.FromRow);
        var open = new List<(CellRange Range, object? Value)>();
        var cells = new object?[reader.FieldCount];
        for (var row = 0; reader.Read(); row++)
        {
            for (var column = 0; column < cells.Length; column++)
                cells[column] = reader.GetValue(column);
            open.AddRange(merged[row].Select(range => (range, cells.ElementAtOrDefault(range.FromColumn))));
            foreach (var (range, value) in open)
            {
                var last = Math.Min(value is string ? range.FromColumn : range.ToColumn, cells.Length - 1);
                for (var column = range.FromColumn; column <= last; column++)
                    cells[column] = value;
            }

            open.RemoveAll(entry => entry.Range.ToRow <= row);
            yield return (row + 1, cells);
        }
    }

    private void ReadRows(Stream stream, TableCells cells, SheetFormulas? formulas)
    {
        using var reader = ExcelReaderFactory.CreateReader(stream, new() { LeaveOpen = true });
        for (var sheet = 0; sheet < header.Sheet; sheet++)
            reader.NextResult();
        foreach (var (line, values) in Rows(reader, header.Line))
        {
            if (values is [string start, ..] && hints.IsComment(start))
            {
                cells.Comments.Add((cells.Lines.Count, start));
                continue;
            }

            // Formulas that were filled down too far leave rows of failures. Only among draws does such a row count.
            var isFailedDraw = hints.HasComments && formulas?.FailedLines.Contains(line) == true;
            if (line <= header.Line || (values.All(value => value is null or "") && !isFailedDraw))
                continue;
            cells.Lines.Add(line);
            foreach (var (index, column) in cells.Indices.Zip(cells.Columns))
                Add(column, formulas?.Failures.GetValueOrDefault((line, index)) ?? values.ElementAtOrDefault(index));
        }
    }

    /// <summary>Of the first rows of every sheet, the one with the most expected names.</summary>
    private Candidate FindHeader(Stream stream)
    {
        using var reader = ExcelReaderFactory.CreateReader(stream, new() { LeaveOpen = true });
        var bySheet = new List<Candidate>();
        for (var sheet = 0; sheet == 0 || reader.NextResult(); sheet++)
        {
            var candidates =
                from row in Rows(reader, linesAbove: 0)
                let names = Array.ConvertAll(row.Cells, cell => Convert.ToString(cell, CultureInfo.InvariantCulture)?.Trim() ?? "")
                where names.Any(name => name != "") && !hints.IsComment(names[0])
                select new Candidate(hints.Matches(names), sheet, reader.Name, row.Line, names);
            if (candidates.Take(RowsSearched).MaxBy(candidate => candidate.Matches) is { } found)
                bySheet.Add(found);
        }

        var best = bySheet.MaxBy(candidate => candidate.Matches) ?? throw new InputException(source.Location, "the file is empty.");
        if (bySheet.Find(other => other.Matches == best.Matches && other.Sheet != best.Sheet) is { Matches: > 0 } tied)
            throw new InputException(
                source.Location,
                $"sheets {Wording.Quote(best.SheetName)} and {Wording.Quote(tied.SheetName)} both have the model's columns. "
                    + "Keep only one of them in the file."
            );
        return best;
    }

    /// <summary>A row that may be the header, and how many of the expected names it holds.</summary>
    private sealed record Candidate(int Matches, int Sheet, string SheetName, int Line, string[] Cells);
}
