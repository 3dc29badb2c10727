using System.Globalization;
using System.IO.Compression;
using System.Text;
using System.Text.RegularExpressions;
using Bayes.Input;
using ExcelDataReader;

namespace Bayes.Data.Formats;

/// <summary>Reads the one sheet of a workbook that has the expected columns. A row's line is its number in the sheet.</summary>
internal static partial class ExcelFile
{
    private const int RowsSearched = 200;

    public static DataTable Read(SourceFile source, IReadOnlyCollection<string> expected)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        using var reader = ExcelReaderFactory.CreateReader(new MemoryStream(source.Bytes));
        var header = FindHeader(source, reader, expected);

        reader.Reset();
        for (var sheet = 0; sheet < header.Sheet; sheet++)
            reader.NextResult();
        var table = new DataTable(source.Path, header.Cells, header.Line, typed: true);
        var failed = FailedFormulas(source);
        for (var line = 1; reader.Read(); line++)
        {
            if (line <= header.Line)
                continue;
            var cells = Cells(reader);
            if (cells.All(cell => cell is null or ""))
                continue;
            table.AddRow(line);
            for (var column = 0; column < header.Cells.Length; column++)
                table.AddValue(cells.ElementAtOrDefault(column) ?? failed.GetValueOrDefault((line, column)));
        }

        return table;
    }

    /// <summary>Of the first rows of every sheet, the one with the most expected names.</summary>
    private static Header FindHeader(SourceFile source, IExcelDataReader reader, IReadOnlyCollection<string> expected)
    {
        var candidates = new List<Header>();
        for (var sheet = 0; sheet == 0 || reader.NextResult(); sheet++)
        {
            for (var line = 1; line <= RowsSearched && reader.Read(); line++)
            {
                var cells = Array.ConvertAll(Cells(reader), cell => Convert.ToString(cell, CultureInfo.InvariantCulture)?.Trim() ?? "");
                if (cells.All(cell => cell == ""))
                    continue;
                var matches = cells.Intersect(expected, StringComparer.OrdinalIgnoreCase).Count();
                candidates.Add(new(matches, sheet, reader.Name, line, cells));
            }
        }

        var best = candidates.MaxBy(candidate => candidate.Matches) ?? throw new InputException(source.Location, "the file is empty.");
        if (candidates.Find(other => other.Matches == best.Matches && other.Sheet != best.Sheet) is { Matches: > 0 } tied)
            throw new InputException(
                source.Location,
                $"sheets {Wording.Quote(best.SheetName)} and {Wording.Quote(tied.SheetName)} both have the model's columns. "
                    + "Keep only one of them in the file."
            );
        return best;
    }

    private static object?[] Cells(IExcelDataReader reader) => [.. Enumerable.Range(0, reader.FieldCount).Select(reader.GetValue)];

    /// <summary>ExcelDataReader gives a failed formula as a blank, which would pass for a missing value. Only #N/A means that.</summary>
    private static Dictionary<(int Line, int Column), string> FailedFormulas(SourceFile source)
    {
        var failed = new Dictionary<(int, int), string>();
        using var workbook = source.Bytes[0] == 'P' ? new ZipArchive(new MemoryStream(source.Bytes)) : null;
        var sheets = workbook?.Entries.Where(entry => entry.FullName.StartsWith("xl/worksheets/", StringComparison.Ordinal));
        foreach (var sheet in sheets ?? [])
        {
            using var stream = sheet.Open();
            var xml = SourceFile.Read(source.Path, stream, SourceFile.MaxDataBytes).Text();
            foreach (var cell in ErrorCell().Matches(xml).Where(cell => cell.Groups["error"].Value != "#N/A"))
            {
                var line = int.Parse(cell.Groups["line"].Value, null);
                failed[(line, ColumnIndex(cell.Groups["column"].Value))] = cell.Groups["error"].Value;
            }
        }

        return failed;
    }

    /// <summary>A is 0, Z is 25 and AA is 26.</summary>
    private static int ColumnIndex(string letters) => letters.Aggregate(0, (number, letter) => 26 * number + letter - 'A' + 1) - 1;

    [GeneratedRegex("<c r=\"(?<column>[A-Z]+)(?<line>[0-9]+)\"[^>]* t=\"e\"[^>]*>.*?<v>(?<error>[^<]*)</v>")]
    private static partial Regex ErrorCell();

    /// <summary>A row that may be the header, and how many of the expected names it holds.</summary>
    private sealed record Header(int Matches, int Sheet, string SheetName, int Line, string[] Cells);
}
