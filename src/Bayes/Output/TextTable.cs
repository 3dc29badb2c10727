using System.Globalization;
using Bayes.Output;

namespace Bayes;

/// <summary>The forms in which a table can be written.</summary>
public enum TableFormat
{
    /// <summary>Aligned columns, for a terminal.</summary>
    Text,

    /// <summary>Comma-separated, at full precision.</summary>
    Csv,

    /// <summary>A Markdown pipe table.</summary>
    Markdown,

    /// <summary>A LaTeX tabular that needs no package.</summary>
    Latex,
}

/// <summary>Text, or a number with the decimals to show it to; null decimals means six significant digits.</summary>
internal readonly record struct Cell(double Value, int? Decimals = null, string? Text = null)
{
    public static implicit operator Cell(string text) => new(double.NaN, null, text);

    public static implicit operator Cell(double value) => new(value);

    /// <summary>A number rounded to the place of its uncertainty's third digit.</summary>
    public static Cell RoundedBy(double value, double uncertainty, int digits = 3) =>
        uncertainty is > 1e-10 and < 1e15 ? new(value, Math.Max(0, digits - 1 - (int)Math.Floor(Math.Log10(uncertainty)))) : new(value);

    public override string ToString() =>
        Text is not null ? string.Concat(Text.Select(letter => char.IsControl(letter) ? '?' : letter))
        : !double.IsFinite(Value) ? "NA"
        : Decimals is { } decimals && Math.Abs(Value) < 1e15
            ? (Math.Round(Value, Math.Min(decimals, 15)) + 0.0).ToString($"F{decimals}", CultureInfo.InvariantCulture)
        : (Value + 0.0).ToString("G6", CultureInfo.InvariantCulture);
}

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
            return string.Concat(
                Rows.Select(row => Csv.Line(row.Select(cell => cell.Text is null ? Csv.Number(cell.Value) : Csv.Label(cell.Text))))
                    .Prepend(Csv.Line(Header.Select(Csv.Label)))
            );

        var columns = Enumerable.Range(0, Header.Count).ToArray();
        var cells = Rows.Prepend([.. Header.Select(name => (Cell)name)])
            .Select(row => Array.ConvertAll(row, cell => Escape(cell, format)))
            .ToList();
        var widths = Array.ConvertAll(columns, column => Math.Max(3, cells.Max(row => row[column].Length)));
        var isText = Array.ConvertAll(columns, IsText);
        var lines = cells
            .Select(row =>
                columns.Select(column => isText[column] ? row[column].PadRight(widths[column]) : row[column].PadLeft(widths[column]))
            )
            .ToList();
        if (format == TableFormat.Text)
            return string.Concat(lines.Select(line => string.Join("  ", line).TrimEnd() + "\n"));
        if (format == TableFormat.Markdown)
        {
            lines.Insert(1, columns.Select(column => new string('-', widths[column] - 1) + (IsText(column) ? '-' : ':')));
            return string.Concat(lines.Select(line => $"| {string.Join(" | ", line)} |\n"));
        }

        var rows = lines.Select(line => string.Join(" & ", line) + " \\\\\n").ToList();
        return $"\\begin{{tabular}}{{{string.Concat(columns.Select(column => IsText(column) ? 'l' : 'r'))}}}\n\\hline\n{rows[0]}\\hline\n{string.Concat(rows.Skip(1))}\\hline\n\\end{{tabular}}\n";
    }

    private static string Escape(Cell cell, TableFormat format)
    {
        var text = cell.ToString();
        return format switch
        {
            TableFormat.Latex when cell.Text is null => double.IsFinite(cell.Value) ? $"${text}$" : text,
            TableFormat.Latex => string.Concat(
                text.Select(letter =>
                    letter switch
                    {
                        '&' or '%' or '$' or '#' or '_' or '{' or '}' => $"\\{letter}",
                        '\\' => @"\textbackslash{}",
                        '~' => @"\textasciitilde{}",
                        '^' => @"\textasciicircum{}",
                        '<' or '>' or '|' => $"${letter}$",
                        '[' or ']' or '*' => $"{{{letter}}}",
                        _ => $"{letter}",
                    }
                )
            ),

            // An underscore inside a word is not emphasis, and is left readable.
            TableFormat.Markdown when cell.Text is not null => string.Concat(
                text.Select(
                    (letter, i) =>
                        "\\`*[]<>|&$~".Contains(letter) || (letter == '_' && (i == 0 || !char.IsLetterOrDigit(text[i - 1])))
                            ? $"\\{letter}"
                            : $"{letter}"
                )
            ),
            _ => text,
        };
    }
}
