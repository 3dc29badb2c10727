using System.Globalization;
using System.IO.Compression;
using System.Text;
using System.Text.RegularExpressions;
using Bayes.Input;
using ExcelDataReader;

namespace Bayes.Data.Formats;

/// <summary>Reads the one sheet of a workbook that has the model's columns. A row's line is its number in the sheet.</summary>
internal static partial class ExcelFile
{
    private const int RowsSearched = 200;

    public static DataTable Read(SourceFile source, IReadOnlyCollection<string> expected)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        using var reader = ExcelReaderFactory.CreateReader(new MemoryStream(source.Bytes));
        var headers = new List<(int Matches, int Sheet, string Name, int Line, string[] Cells)>();
        for (var discreteState = 0; discreteState == 0 || reader.NextResult(); discreteState++)
        {
            for (var line = 1; line <= RowsSearched && reader.Read(); line++)
            {
                var cells = Array.ConvertAll(Cells(reader), cell => Convert.ToString(cell, CultureInfo.InvariantCulture)?.Trim() ?? "");
                if (cells.Any(cell => cell != ""))
                    headers.Add(
                        (cells.Intersect(expected, StringComparer.OrdinalIgnoreCase).Count(), discreteState, reader.Name, line, cells)
                    );
            }
        }

        var header =
            headers.Count > 0
                ? headers.MaxBy(candidate => candidate.Matches)
                : throw new InputException(source.Location, "the file is empty.");
        if (headers.Find(other => other.Matches == header.Matches && other.Sheet != header.Sheet) is { Matches: > 0 } twin)
            throw new InputException(
                source.Location,
                $"sheets {Wording.Quote(header.Name)} and {Wording.Quote(twin.Name)} both have the model's columns. Keep only one of them in the file."
            );

        reader.Reset();
        for (var discreteState = 0; discreteState < header.Sheet; discreteState++)
            reader.NextResult();
        var table = new DataTable(source.Path, header.Cells, header.Line, typed: true);
        var failed = FailedFormulas(source);
        for (var line = 1; reader.Read(); line++)
        {
            if (line <= header.Line || Cells(reader) is var cells && cells.All(cell => cell is null or ""))
                continue;
            table.AddRow(line);
            for (var column = 0; column < header.Cells.Length; column++)
                table.AddValue(cells.ElementAtOrDefault(column) ?? failed.GetValueOrDefault((line, column)));
        }

        return table;
    }

    private static object?[] Cells(IExcelDataReader reader) => [.. Enumerable.Range(0, reader.FieldCount).Select(reader.GetValue)];

    /// <summary>ExcelDataReader gives a failed formula as a blank, which would pass for a missing value. Only #N/A means that.</summary>
    private static Dictionary<(int Line, int Column), string> FailedFormulas(SourceFile source)
    {
        var failed = new Dictionary<(int, int), string>();
        using var workbook = source.Bytes[0] == 'P' ? new ZipArchive(new MemoryStream(source.Bytes)) : null;
        foreach (
            var discreteState in workbook?.Entries.Where(entry => entry.FullName.StartsWith("xl/worksheets/", StringComparison.Ordinal))
                ?? []
        )
        {
            using var stream = discreteState.Open();
            foreach (
                var cell in ErrorCell()
                    .Matches(SourceFile.Read(source.Path, stream, SourceFile.MaxDataBytes).Text())
                    .Where(cell => cell.Groups[3].Value != "#N/A")
            )
                failed[
                    (
                        int.Parse(cell.Groups[2].Value, null),
                        cell.Groups[1].Value.Aggregate(0, (number, letter) => 26 * number + letter - 'A' + 1) - 1
                    )
                ] = cell.Groups[3].Value;
        }

        return failed;
    }

    [GeneratedRegex("<c r=\"([A-Z]+)([0-9]+)\"[^>]* t=\"e\"[^>]*>.*?<v>([^<]*)</v>")]
    private static partial Regex ErrorCell();
}
