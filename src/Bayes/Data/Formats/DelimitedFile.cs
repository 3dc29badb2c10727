using System.Text.RegularExpressions;
using Bayes.Input;
using CsvHelper;

namespace Bayes.Data.Formats;

/// <summary>Delimited text. The header and the separator are found together, from the column names expected.</summary>
internal sealed partial class DelimitedFile : ITableFile
{
    private const int LinesSearched = 200;
    private const int MaxRowBytes = 100_000_000;

    /// <summary>Stands for any run of spaces and tabs.</summary>
    private const char Spaces = ' ';
    private static readonly char[] Separators = [',', ';', '\t', '|', Spaces];

    private readonly SourceFile source;
    private readonly TableHints hints;
    private readonly char separator;

    /// <summary>The header's cells, counting blank ones at its end. A spreadsheet writes those above a note at the side.</summary>
    private readonly int width;

    public DelimitedFile(SourceFile source, TableHints hints)
    {
        this.source = source;
        this.hints = hints;
        (HeaderLine, separator) = source.Scan(FindHeader);
        List<string> header = [];
        ReadRecords(
            [],
            reader => header.AddRange(Enumerable.Range(0, reader.FieldCount).Select(field => reader.GetString(field).Trim())),
            null
        );
        width = header.Count;
        while (header is [_, .., ""])
            header.RemoveAt(header.Count - 1);
        Header = header;
    }

    public string Kind => "a text";

    public IReadOnlyList<string> Header { get; }

    public int HeaderLine { get; }

    public char? Separator => separator;

    public void Read(TableCells cells)
    {
        int? rowNames = null;
        var comments = new List<(int Line, string Text)>();
        ReadRecords(
            comments,
            _ => { },
            reader =>
            {
                var filled = reader.FieldCount;
                while (filled > 0 && reader.IsEmpty(filled - 1))
                    filled--;
                if (filled == 0)
                    return;

                // R's write.table names every column but the first, which holds row names.
                var startsWithName =
                    rowNames is null && (reader.RawRecord is [(byte)'"', ..] || (separator == Spaces && reader.GetSpan(0) is [(byte)'1']));
                rowNames ??=
                    startsWithName && reader.FieldCount == width + 1 && filled > width && !EndsInNote(reader, Header.Count) ? 1 : 0;
                var count = reader.FieldCount - rowNames.Value;
                var named = Header.Count + rowNames.Value;
                if (count < Header.Count || (count > width && filled > named && !EndsInNote(reader, named)))
                    cells.Ragged[cells.Lines.Count] = (reader.FieldCount, IsNumber(reader.GetString(0)));
                cells.Lines.Add(checked((int)reader.LineNumber));
                for (var k = 0; k < cells.Indices.Length; k++)
                    cells.Columns[k].Add(cells.Indices[k] < count ? reader.GetSpan(cells.Indices[k] + rowNames.Value) : []);
            }
        );
        cells.Comments.AddRange(comments.Select(comment => (~cells.Lines.BinarySearch(comment.Line), comment.Text)));
    }

    private static bool IsNumber(string text) => !double.IsNaN(CellText.Number(text.Trim()));

    /// <summary>A stray separator would push the last named cell along, so words after a number there are a side note.</summary>
    private static bool EndsInNote(CsvReader reader, int named)
    {
        var extra = Enumerable.Range(named, reader.FieldCount - named).Select(reader.GetString).Where(cell => cell != "").ToList();
        return IsNumber(reader.GetString(named - 1)) && extra.TrueForAll(cell => cell.Contains(' ') && cell.Any(char.IsLetter));
    }

    /// <summary>Matches a quoted cell, as group 1, or else a run of spaces.</summary>
    [GeneratedRegex(@"(""(?:[^""\\]|\\.)*"")|[ \t]+")]
    private static partial Regex QuotedOrSpaces();

    private static string WithTabs(string line) =>
        QuotedOrSpaces().Replace(line.Trim(), match => match.Groups[1].Success ? match.Value : "\t");

    /// <summary>Visits the header, and then each row if asked to.</summary>
    private void ReadRecords(List<(int Line, string Text)> comments, Action<CsvReader> header, Action<CsvReader>? row) =>
        source.Scan(stream =>
        {
            var options = new CsvReaderOptions
            {
                Separator = separator == Spaces ? '\t' : separator,
                HasHeader = false,
                SkipEmptyLines = true,
                TrimWhitespace = true,
                WhitespaceCharacters = " ",
                TrackLineNumbers = true,
                MaxRecordSize = MaxRowBytes,
                FieldCountMismatch = CsvFieldCountHandling.Allow,
                OnMalformedRecord = RequireOwnLine,
            };
            using var reader = CsvReader.Create(new LineReader(TableLines(stream, comments)), options);
            try
            {
                reader.Read();
                header(reader);
                while (row is not null && reader.Read())
                    row(reader);
            }
            catch (CsvFormatException)
            {
                throw MisplacedQuote(reader.LineNumber + 1);
            }
        });

    /// <summary>A stray quotation mark is only text, unless it swallows other lines.</summary>
    private void RequireOwnLine(CsvMalformedRecord record)
    {
        if (record.Reason == CsvMalformedReason.UnterminatedQuote || record.RawRecord.Contains('\n'))
            throw MisplacedQuote(record.LineNumber);
    }

    private InputException MisplacedQuote(long line) =>
        new(new(source.Path, (int)line), "a quotation mark on this row is misplaced or never closed.");

    /// <summary>The lines, with titles and comments left empty so that the rest keep their numbers.</summary>
    private IEnumerable<string> TableLines(Stream stream, List<(int Line, string Text)> comments)
    {
        foreach (var (index, line) in TextLines.Read(stream).Index())
        {
            var isComment = hints.IsComment(line);
            if (isComment)
                comments.Add((index + 1, line));
            yield return isComment || index + 1 < HeaderLine ? ""
            : separator == Spaces ? WithTabs(line)
            : line;
        }
    }

    /// <summary>The line and the separator that give the most expected names.</summary>
    private (int Line, char Separator) FindHeader(Stream stream)
    {
        var best = (Line: 0, Separator: ',');
        var bestScore = (Matches: -1, Cells: 0);
        var hasNul = false;
        foreach (var (index, line) in TextLines.Read(stream).Index().TakeWhile(line => line.Index < LinesSearched || best.Line == 0))
        {
            hasNul |= line.Contains('\0');
            if (string.IsNullOrWhiteSpace(line) || hints.IsComment(line))
                continue;
            foreach (var candidate in Separators)
            {
                var parts = candidate == Spaces ? WithTabs(line).Split('\t') : line.Split(candidate);
                var cells = parts.Select(cell => cell.Trim().Trim('"').Trim()).Where(cell => cell != "").ToList();
                var score = (Matches: hints.Matches(cells), Cells: cells.Count);

                // More cells break a tie only among one line's separators, or against a line of a single cell, such as a title.
                var winsTie = candidate != Spaces && score.Cells > bestScore.Cells && (bestScore.Cells <= 1 || best.Line == index + 1);

                // A title may name the columns too, so a true separator beats spaces, though it comes later.
                winsTie |= candidate != Spaces && best.Separator == Spaces;
                if (score.Matches > bestScore.Matches || (score.Matches == bestScore.Matches && winsTie))
                {
                    best = (index + 1, candidate);
                    bestScore = score;
                }
            }
        }

        if (hasNul && bestScore.Matches <= 0)
            throw new InputException(source.Location, "this is not a text file, nor a table in any other format that Bayes reads.");
        return best.Line > 0 ? best : throw new InputException(source.Location, "the file is empty.");
    }

    /// <summary>Lines as the one text that they make.</summary>
    private sealed class LineReader(IEnumerable<string> lines) : TextReader
    {
        private readonly IEnumerator<string> next = lines.GetEnumerator();
        private ReadOnlyMemory<char> rest;
        private bool owesLineFeed;

        public override int Read(char[] buffer, int index, int count) => Read(buffer.AsSpan(index, count));

        public override int Read(Span<char> buffer)
        {
            var filled = 0;
            while (filled < buffer.Length && (owesLineFeed || next.MoveNext()))
            {
                rest = owesLineFeed ? rest : next.Current.AsMemory();
                var count = Math.Min(rest.Length, buffer.Length - filled);
                rest.Span[..count].CopyTo(buffer[filled..]);
                rest = rest[count..];
                filled += count;
                owesLineFeed = filled == buffer.Length;
                if (!owesLineFeed)
                    buffer[filled++] = '\n';
            }

            return filled;
        }
    }
}
