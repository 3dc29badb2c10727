using System.Buffers;
using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>A rectangle of cells with a header, as any data file holds. Cells stay text until a column is asked for.</summary>
/// <param name="path">The file, for messages.</param>
/// <param name="header">The columns' names.</param>
/// <param name="headerLine">Where they stand; 0 if the format has no lines.</param>
/// <param name="typed">Whether the format stores numbers as numbers, so that their decimal mark is ours.</param>
internal sealed partial class DataTable(string path, IReadOnlyList<string> header, int headerLine, bool typed = false)
{
    private const char UnknownMark = '?';

    /// <summary>The length of "#N/A", the longest code for a missing value, with a space on either side.</summary>
    private const int MaxMissingLength = 6;

    /// <summary>The cells in UTF-8, row after row. Cell i runs from offsets[i] to offsets[i + 1].</summary>
    private readonly ArrayBufferWriter<byte> bytes = new();
    private readonly List<int> offsets = [0];
    private readonly List<int> lines = [];
    private char? decimalMark;

    public IReadOnlyList<string> Header => header;

    /// <summary>For some columns, a name for each value.</summary>
    public Dictionary<int, Dictionary<double, string>> Labels { get; } = [];

    public int Rows => lines.Count;

    public Location HeaderLocation => new(path, headerLine);

    public Location Locate(int row) => new(path, lines[row]);

    /// <summary>Starts a row, which must then be given one cell for each column.</summary>
    public void AddRow(int line) => lines.Add(line);

    public void AddCell(ReadOnlySpan<byte> utf8)
    {
        bytes.Write(utf8);
        offsets.Add(bytes.WrittenCount);
    }

    /// <summary>A single-precision number is written with its shortest digits, so that 0.1 is 0.1 as it is in a CSV.</summary>
    public void AddValue(object? value)
    {
        var text = value switch
        {
            DateTime or DateOnly or DateTimeOffset => ((IFormattable)value).ToString("yyyy-MM-dd", CultureInfo.InvariantCulture),
            byte[] utf8 => Encoding.UTF8.GetString(utf8),
            _ => Convert.ToString(value, CultureInfo.InvariantCulture) ?? "",
        };
        AddCell(Encoding.UTF8.GetBytes(text));
    }

    public string? Label(int row, int column) => Labels.GetValueOrDefault(column)?.GetValueOrDefault(Number(row, column))?.Trim();

    /// <summary>The column with this name, in another letter case if need be; -1 if there is none.</summary>
    public int Find(string name)
    {
        foreach (var comparison in (ReadOnlySpan<StringComparison>)[StringComparison.Ordinal, StringComparison.OrdinalIgnoreCase])
        {
            var matches = Enumerable.Range(0, header.Count).Where(column => header[column].Equals(name.Trim(), comparison)).ToList();
            if (matches.Count > 1)
                throw new InputException(
                    HeaderLocation,
                    $"there are {matches.Count} columns named {Wording.Quote(name)}. Rename all but one."
                );
            if (matches.Count == 1)
                return matches[0];
        }

        return -1;
    }

    /// <summary>As <see cref="Find"/>, but a missing column is an error that says what it is for and what to do.</summary>
    public int Require(string name, string purpose, string remedy)
    {
        var column = Find(name);
        if (column >= 0)
            return column;
        throw new InputException(
            HeaderLocation,
            $"there is no column {Wording.Quote(name)} for {purpose}. {Wording.Suggest(name, header)} {remedy}".TrimEnd()
        );
    }

    public string Text(int row, int column) => Encoding.UTF8.GetString(Cell(row, column)).Trim();

    public bool SameText(int row, int otherRow, int column) => Cell(row, column).SequenceEqual(Cell(otherRow, column));

    public bool IsMissing(int row, int column) => Cell(row, column).Length <= MaxMissingLength && Missing().IsMatch(Text(row, column));

    /// <summary>The cell as a number, or NaN if it is missing or is not one.</summary>
    /// <exception cref="InputException">It could be either of two numbers.</exception>
    public double Number(int row, int column)
    {
        var cell = Cell(row, column);
        if (double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out var plain) && (typed || !MightHaveThousands(cell)))
            return plain;

        var text = Text(row, column).Replace('\u2212', '-');
        if (bool.TryParse(text, out var flag))
            return flag ? 1 : 0;
        if (AmbiguousNumber().IsMatch(text))
            text = Disambiguate(text, row, column);
        else if (GroupedWithCommas().IsMatch(text))
            text = text.Replace(",", "");
        else if (DecimalComma().IsMatch(text))
            text = text.Replace(".", "").Replace(',', '.');

        return double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) ? number : double.NaN;
    }

    /// <summary>Why a cell gives no number.</summary>
    public string Problem(int row, int column) =>
        IsMissing(row, column)
            ? $"column {Wording.Quote(header[column])} is missing"
            : $"column {Wording.Quote(header[column])} holds {Wording.Quote(Text(row, column))}, which is not a finite number";

    private static bool MightHaveThousands(ReadOnlySpan<byte> cell) => cell.Length is >= 5 and <= 8 && cell[^4] == '.';

    [GeneratedRegex(@"^(|NA|N/A|#N/A|NaN|NULL|\.[a-z]?)$", RegexOptions.IgnoreCase)]
    private static partial Regex Missing();

    [GeneratedRegex(@"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$")]
    private static partial Regex AmbiguousNumber();

    [GeneratedRegex(@"^[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?$")]
    private static partial Regex GroupedWithCommas();

    [GeneratedRegex(@"^[-+]?([0-9]*,[0-9]+([eE][-+]?[0-9]+)?|[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?)$")]
    private static partial Regex DecimalComma();

    private ReadOnlySpan<byte> Cell(int row, int column)
    {
        var cell = row * header.Count + column;
        return bytes.WrittenSpan[offsets[cell]..offsets[cell + 1]];
    }

    /// <summary>Rewrites "1.234" or "1,234" with a decimal point and no separator, going by the file's other numbers.</summary>
    private string Disambiguate(string text, int row, int column)
    {
        decimalMark ??= typed ? UnknownMark : FindDecimalMark();
        var mark = text[^4];

        // A lone "1.234" is taken as written; a lone "1,234" has two common readings.
        if (decimalMark == UnknownMark && mark == ',')
            throw new InputException(
                Locate(row),
                $"{Wording.Quote(text)} in column {Wording.Quote(header[column])} could have a decimal comma or a thousands separator. "
                    + "Save the file with decimal points and no separators."
            );
        var isDecimalMark = decimalMark == UnknownMark || decimalMark == mark;
        return isDecimalMark ? text.Replace(',', '.') : text.Replace($"{mark}", "");
    }

    /// <summary>The decimal mark that the file's unambiguous numbers use; unknown if they use both or neither.</summary>
    private char FindDecimalMark()
    {
        var usesPoint = false;
        var usesComma = false;
        for (var index = 0; index < Rows * header.Count; index++)
        {
            var (row, column) = Math.DivRem(index, header.Count);
            var cell = Cell(row, column);
            var isInformative = cell.Contains((byte)',') ? !usesComma : cell.Contains((byte)'.') && !usesPoint;
            if (!isInformative)
                continue;
            var text = Text(row, column);
            if (AmbiguousNumber().IsMatch(text))
                continue;
            var isGrouped = GroupedWithCommas().IsMatch(text);
            usesPoint |= isGrouped || double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out _);
            usesComma |= !isGrouped && DecimalComma().IsMatch(text);
        }

        if (usesPoint == usesComma)
            return UnknownMark;
        return usesPoint ? '.' : ',';
    }
}
