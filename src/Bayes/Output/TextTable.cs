using Bayes.Output;

namespace Bayes;

/// <summary>A table of results. In every format, the user's names stay text.</summary>
internal sealed record TextTable(IReadOnlyList<string> Header, IReadOnlyList<Cell[]> Rows)
{
    public bool IsText(int column) => Rows.All(row => row[column].Text is not null);

    /// <summary>The header, then each row as it is shown.</summary>
    public string[][] ToTexts() =>
        [
            [.. Header],
            .. Rows.Select(row => Array.ConvertAll(row, cell => cell.ToString())),
        ];

    public string Render(TableFormat format)
    {
        if (format == TableFormat.Csv)
            return RenderCsv();

        var lines = PaddedCells(format);
        return format switch
        {
            TableFormat.Text => string.Concat(lines.Select(line => string.Join("  ", line).TrimEnd() + "\n")),
            TableFormat.Markdown => RenderMarkdown(lines),
            _ => RenderLatex(lines),
        };
    }

    private string RenderCsv()
    {
        static string Field(Cell cell) => cell.Text is null ? Csv.Number(cell.Value) : Csv.Label(cell.Text);
        return Csv.Line(Header.Select(Csv.Label)) + string.Concat(Rows.Select(row => Csv.Line(row.Select(Field))));
    }

    private string RenderMarkdown(string[][] lines)
    {
        string[] rule = [.. lines[0].Select((heading, column) => new string('-', heading.Length - 1) + (IsText(column) ? '-' : ':'))];
        string[][] ruled = [lines[0], rule, .. lines[1..]];
        return string.Concat(ruled.Select(line => $"| {string.Join(" | ", line)} |\n"));
    }

    private string RenderLatex(string[][] lines)
    {
        var alignment = string.Concat(Header.Select((_, column) => IsText(column) ? 'l' : 'r'));
        var rows = Array.ConvertAll(lines, line => string.Join(" & ", line) + " \\\\\n");
        var body = string.Concat(rows.Skip(1));
        return $"\\begin{{tabular}}{{{alignment}}}\n\\hline\n{rows[0]}\\hline\n{body}\\hline\n\\end{{tabular}}\n";
    }

    /// <summary>The header and the rows, escaped and padded: text is aligned to the left, and numbers to the right.</summary>
    private string[][] PaddedCells(TableFormat format)
    {
        var columns = Enumerable.Range(0, Header.Count).ToArray();
        var cells = Rows.Prepend([.. Header.Select(name => (Cell)name)])
            .Select(row => Array.ConvertAll(row, cell => Escape(cell, format)))
            .ToArray();
        var widths = Array.ConvertAll(columns, column => Math.Max(3, cells.Max(row => row[column].Length)));
        var isText = Array.ConvertAll(columns, IsText);
        string Pad(string text, int column) => isText[column] ? text.PadRight(widths[column]) : text.PadLeft(widths[column]);
        return Array.ConvertAll(cells, row => Array.ConvertAll(columns, column => Pad(row[column], column)));
    }

    private static string Escape(Cell cell, TableFormat format)
    {
        var text = cell.ToString();
        return format switch
        {
            TableFormat.Latex when cell.Text is null => double.IsFinite(cell.Value) ? $"${text}$" : text,
            TableFormat.Latex => Latex.Escape(text),
            TableFormat.Markdown when cell.Text is not null => EscapeMarkdown(text),
            _ => text,
        };
    }

    private static string EscapeMarkdown(string text)
    {
        // An underscore inside a word is not emphasis, and is left readable.
        bool OpensEmphasis(int i) => text[i] == '_' && (i == 0 || !char.IsLetterOrDigit(text[i - 1]));
        return string.Concat(text.Select((letter, i) => "\\`*[]<>|&$~".Contains(letter) || OpensEmphasis(i) ? $"\\{letter}" : $"{letter}"));
    }
}
