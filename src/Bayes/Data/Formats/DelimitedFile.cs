using CsvHelper;

namespace Bayes.Data.Formats;

/// <summary>Reads delimited text. The header and the separator are found together, from the column names expected.</summary>
internal static class DelimitedFile
{
    private const int LinesSearched = 200;
    private static readonly char[] Separators = [',', ';', '\t', '|'];

    /// <param name="path">The file, for messages.</param>
    /// <param name="text">Its content.</param>
    /// <param name="expected">Names that the header is likely to hold.</param>
    /// <param name="comment">A character that starts a line to be skipped.</param>
    public static DataTable Read(string path, string text, IReadOnlyCollection<string> expected, char? comment = null)
    {
        var (offset, headerLine, separator) = FindHeader(path, text, expected, comment);
        var options = new CsvReaderOptions
        {
            Separator = separator,
            HasHeader = false,
            SkipEmptyLines = true,
            CommentPrefix = comment,
            TrimWhitespace = true,
            WhitespaceCharacters = " ",
            TrackLineNumbers = true,
            FieldCountMismatch = CsvFieldCountHandling.Allow,
            MalformedData = CsvMalformedDataHandling.Throw,
        };
        using var reader = CsvReader.FromText(text[offset..], options);
        var rowLine = headerLine;
        try
        {
            reader.Read();
            var header = Enumerable.Range(0, reader.FieldCount).Select(field => reader.GetString(field).Trim()).ToList();
            while (header is [_, .., ""])
                header.RemoveAt(header.Count - 1);

            var table = new DataTable(path, header, headerLine);
            int? rowNameColumns = null;
            while (reader.Read())
            {
                rowLine = headerLine + (int)reader.LineNumber - 1;
                var filled = reader.FieldCount;
                while (filled > 0 && reader.IsEmpty(filled - 1))
                    filled--;
                if (filled == 0)
                    continue;

                // R's write.table names every column but the first, which holds quoted row names.
                if (rowNameColumns is null)
                {
                    var hasExtraCell = reader.FieldCount == header.Count + 1 && filled > header.Count;
                    rowNameColumns = hasExtraCell && reader.RawRecord is [(byte)'"', ..] ? 1 : 0;
                }

                if (filled - rowNameColumns > header.Count || reader.FieldCount - rowNameColumns < header.Count)
                    throw new InputException(
                        new(path, rowLine),
                        $"this row has {reader.FieldCount} cells, but the header on line {headerLine} has {header.Count}. "
                            + "Look for a stray separator, a note, or a line cut short."
                    );
                table.AddRow(rowLine);
                for (var column = 0; column < header.Count; column++)
                    table.AddCell(reader.GetSpan(column + rowNameColumns.Value));
            }

            return table;
        }
        catch (CsvFormatException)
        {
            throw new InputException(
                new(path, Math.Max(rowLine, headerLine + (int)reader.LineNumber - 1)),
                "a quotation mark here or on the next row is misplaced or never closed."
            );
        }
    }

    /// <summary>The line and the separator that give the most expected names.</summary>
    private static (int Offset, int Line, char Separator) FindHeader(
        string path,
        string text,
        IReadOnlyCollection<string> expected,
        char? comment
    )
    {
        var best = (Offset: 0, Line: 0, Separator: ',');
        var bestScore = (Matches: -1, Cells: 0);
        var offset = 0;
        for (var line = 1; offset < text.Length && (line <= LinesSearched || bestScore.Matches < 0); line++)
        {
            var lineFeed = text.IndexOf('\n', offset);
            var end = lineFeed >= 0 ? lineFeed : text.Length;
            var content = text[offset..end];
            if (!string.IsNullOrWhiteSpace(content) && content[0] != comment)
            {
                foreach (var separator in Separators)
                {
                    var cells = content.Split(separator).Select(cell => cell.Trim().Trim('"').Trim()).Where(cell => cell != "").ToList();
                    var score = (Matches: cells.Intersect(expected, StringComparer.OrdinalIgnoreCase).Count(), Cells: cells.Count);

                    // More cells break a tie only among one line's separators, or against a line of a single cell, such as a title.
                    var winsTie = score.Cells > bestScore.Cells && (bestScore.Cells <= 1 || best.Line == line);
                    if (score.Matches > bestScore.Matches || (score.Matches == bestScore.Matches && winsTie))
                    {
                        best = (offset, line, separator);
                        bestScore = score;
                    }
                }
            }

            offset = end + 1;
        }

        return bestScore.Matches >= 0 ? best : throw new InputException(new(path), "the file is empty.");
    }
}
