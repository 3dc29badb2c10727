using System.Globalization;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>
/// A rectangle of cells with a header, as any data file holds. Only the columns that have been found by name are read, all together when
/// a cell is first asked for. Cells stay text until then.
/// </summary>
/// <remarks>It can be shared between threads.</remarks>
internal sealed class DataTable(SourceFile source, ITableFile file)
{
    private const char UnknownMark = '?';
    private const int ColumnsAtOnce = 64;

    private readonly Lock gate = new();
    private readonly SortedSet<int> inUse = [];
    private readonly List<string> names = [.. file.Header];
    private readonly List<DataColumn?> columns = [.. new DataColumn?[file.Header.Count]];

    /// <summary>By column, for those that are not the file's: the text of each row.</summary>
    private readonly Dictionary<int, Func<IEnumerable<string>>> computed = [];
    private readonly List<InputException> doubts = [];
    private readonly List<string> notes = [];

    /// <summary>The columns first read, which settle what the rows are.</summary>
    private TableCells? firstCells;

    /// <summary>By row, its index among the format's own; null if those are all data.</summary>
    private int[]? dataRows;
    private char? decimalMark;

    public IReadOnlyList<string> Header => names;

    /// <summary>Whether every column has a say in what the decimal mark is, and not only those in use.</summary>
    public bool ConsultsAllColumns { get; set; }

    public int Rows => Cells.Lines.Count is var all && dataRows is null ? all : dataRows!.Length;

    public Location HeaderLocation => new(source.Path, file.HeaderLine);

    public IReadOnlyList<(int Row, string Text)> Comments => Cells.Comments;

    /// <inheritdoc cref="TableCells.Doubts"/>
    public IReadOnlyList<InputException> Doubts => doubts;

    /// <summary>What a reader should know about how the columns so far were read.</summary>
    public IReadOnlyList<string> Notes => notes;

    private TableCells Cells => firstCells ?? Load();

    public Location Locate(int row) => new(source.Path, Cells.Lines[dataRows?[row] ?? row]);

    /// <summary>The column with this name, in another letter case if need be; -1 if there is none.</summary>
    public int Find(string name)
    {
        foreach (var comparison in (ReadOnlySpan<StringComparison>)[StringComparison.Ordinal, StringComparison.OrdinalIgnoreCase])
        {
            var matches = Enumerable.Range(0, Header.Count).Where(column => Header[column].Equals(name.Trim(), comparison)).ToList();
            if (matches.Count > 1)
                throw new InputException(
                    HeaderLocation,
                    $"there are {matches.Count} columns named {Wording.Quote(name)}. Rename all but one."
                );
            if (matches.Count == 1)
                return Use(matches[0]);
        }

        // A simulated panel marks a name that a spreadsheet would take for a formula.
        return Output.Csv.Label(name) is var marked && marked != name ? Find(marked) : -1;
    }

    /// <summary>As <see cref="Find"/>, but a missing column is an error that says what it is for and what to do.</summary>
    public int Require(string name, string purpose, string remedy)
    {
        var column = Find(name);
        if (column >= 0)
            return column;
        var known = Header.Where(other => other != "");
        throw new InputException(
            HeaderLocation,
            $"there is no column {Wording.Quote(name)} for {purpose}. {Wording.Suggest(name, known)} {remedy}".TrimEnd()
        );
    }

    /// <summary>Adds a column, which hides any of the file's by that name. This must come before the table is shared.</summary>
    public void Define(string name, Func<IEnumerable<string>> cells)
    {
        for (var column = 0; column < names.Count; column++)
            names[column] = names[column].Equals(name, StringComparison.OrdinalIgnoreCase) ? "" : names[column];
        computed[names.Count] = cells;
        names.Add(name);
        columns.Add(null);
    }

    /// <summary>Marks a column as one to read, and returns it.</summary>
    public int Use(int column)
    {
        lock (gate)
            inUse.Add(column);
        return column;
    }

    public string Text(int row, int column) => TextLines.Decode(Cell(row, column)).Trim();

    public bool HasLabels(int column) => Column(column).Labels is not null;

    public string? Label(int row, int column) => Column(column).Labels?.GetValueOrDefault(Number(row, column))?.Trim();

    /// <summary>Whether its numbers count weeks, months, quarters or half-years.</summary>
    public bool CountsDates(int column) => Column(column).DateOfCount is not null;

    /// <summary>The cell's text, or the date that its number stands for.</summary>
    public string DateText(int row, int column) => Column(column).DateOfCount?.Invoke(Number(row, column)) ?? Text(row, column);

    /// <summary>Replaces each labelled cell of a column by some text made from its label, and forgets the labels.</summary>
    public void ApplyLabels(int column, Func<string, string?> replacement)
    {
        lock (gate)
        {
            var old = Column(column);
            var replaced = new DataColumn { DateOfCount = old.DateOfCount };
            for (var row = 0; row < old.Count; row++)
            {
                var label = old.Labels?.GetValueOrDefault(CellText.Number(TextLines.Decode(old[row])));
                replaced.AddText((label is null ? null : replacement(label)) ?? TextLines.Decode(old[row]));
            }

            columns[column] = replaced;
        }
    }

    public bool SameText(int row, int otherRow, int column) => Cell(row, column).SequenceEqual(Cell(otherRow, column));

    public bool IsMissing(int row, int column) =>
        Cell(row, column).Length <= CellText.MaxMissingLength && CellText.IsMissing(Text(row, column));

    /// <summary>The cell as a number, or NaN if it is missing or is not one.</summary>
    /// <exception cref="InputException">It could be either of two numbers.</exception>
    public double Number(int row, int column)
    {
        var cell = Cell(row, column);
        var mightHaveThousands =
            file.Separator is not null && !Column(column).IsComputed && cell.Length is >= 5 and <= 8 && cell[^4] == '.';
        if (!mightHaveThousands && double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out var plain))
            return plain;
        var text = Text(row, column).Replace('\u2212', '-');
        return CellText.IsAmbiguous(text) ? Disambiguate(text, row, column) : CellText.Number(text);
    }

    /// <summary>Why a cell gives no number.</summary>
    public string Problem(int row, int column) =>
        IsMissing(row, column)
            ? $"column {Wording.Quote(Header[column])} is missing"
            : $"column {Wording.Quote(Header[column])} holds {Wording.Quote(Text(row, column))}, which is not a finite number";

    private ReadOnlySpan<byte> Cell(int row, int column) => Column(column)[dataRows?[row] ?? row];

    private DataColumn Column(int column)
    {
        if (columns[column] is { } loaded)
            return loaded;
        lock (gate)
        {
            Use(column);
            if (computed.TryGetValue(column, out var cells))
                columns[column] ??= Compute([.. cells()]);
            else
                Load();
            return columns[column]!;
        }
    }

    /// <summary>Lays cells out by the format's own rows, as every column is.</summary>
    private DataColumn Compute(List<string> cells)
    {
        var column = new DataColumn { IsComputed = true };
        foreach (var (row, cell) in cells.Index())
        {
            while (column.Count < dataRows?[row])
                column.Add([]);
            column.AddText(cell);
        }

        return column;
    }

    /// <summary>Reads the columns in use that have not been read.</summary>
    private TableCells Load()
    {
        lock (gate)
        {
            var cells = ReadCells([.. inUse.Where(column => columns[column] is null && !computed.ContainsKey(column))]);
            if (firstCells is null)
                FindDataRows(cells);
            doubts.AddRange(cells.Doubts);
            notes.AddRange(cells.Notes.Except(notes).ToList());
            foreach (var (index, column) in cells.Indices.Zip(cells.Columns))
                columns[index] = column;
            return firstCells ??= cells;
        }
    }

    private TableCells ReadCells(int[] indices) => DataFile.OrDamaged(source, file.Kind, () =>
        {
            var cells = new TableCells(indices);
            file.Read(cells);
            return cells.Columns.All(column => column.Count == cells.Lines.Count) ? cells : throw new InvalidDataException();
        });

    private void FindDataRows(TableCells cells)
    {
        var skipped = file.HeaderLine > 0 ? NoteRows.Find(cells) : [];
        if (cells.Ragged.Keys.Except(skipped).Order().FirstOrDefault(-1) is >= 0 and var ragged)
            throw new InputException(
                new(source.Path, cells.Lines[ragged]),
                $"this row has {cells.Ragged[ragged].Cells} cells, but the header on line {file.HeaderLine} has {file.Header.Count}. "
                    + "Look for a stray separator, a note, or a line cut short."
            );
        if (skipped is [])
            return;
        dataRows = [.. Enumerable.Range(0, cells.Lines.Count).Where(row => skipped.BinarySearch(row) < 0)];
        var lines = Wording.List(skipped.Select(row => Wording.Show(cells.Lines[row])));
        notes.Add($"Notes in the data file are passed over, on {(skipped.Count == 1 ? "line" : "lines")} {lines}.");
    }

    /// <summary>Reads "1.234" or "1,234", going by the file's other numbers.</summary>
    private double Disambiguate(string text, int row, int column)
    {
        var mark = text[^4];
        lock (gate)
            decimalMark ??= FindDecimalMark(mark);

        // A lone "1.234" is taken as written; a lone "1,234" has two common readings.
        if (decimalMark == UnknownMark && mark == ',')
            throw new InputException(
                Locate(row),
                $"{Wording.Quote(text)} in column {Wording.Quote(Header[column])} could have a decimal comma or a thousands separator. "
                    + "Save the file with decimal points and no separators."
            );
        var isDecimalMark = decimalMark == UnknownMark || decimalMark == mark;
        return double.Parse(isDecimalMark ? text.Replace(',', '.') : text.Replace($"{mark}", ""), CultureInfo.InvariantCulture);
    }

    /// <summary>The decimal mark that unambiguous numbers use; unknown if they use both or neither.</summary>
    /// <remarks>Other columns count only if those in use do not tell, and for a point only where commas may be decimal.</remarks>
    private char FindDecimalMark(char doubtful)
    {
        if (file.Separator is null)
            return UnknownMark;
        var marks = columns.OfType<DataColumn>().Where(column => !column.IsComputed).SelectMany(MarksIn).ToHashSet();
        if (ConsultsAllColumns || (marks.Count == 0 && (doubtful == ',' || file.Separator is ';' or '\t')))
        {
            foreach (var others in Enumerable.Range(0, file.Header.Count).Where(column => columns[column] is null).Chunk(ColumnsAtOnce))
                marks.UnionWith(ReadCells(others).Columns.SelectMany(MarksIn));
        }

        return marks.Count == 1 ? marks.Single() : UnknownMark;
    }

    private static HashSet<char> MarksIn(DataColumn column)
    {
        HashSet<char> marks = [];
        for (var row = 0; row < column.Count; row++)
        {
            var isInformative = column[row].Contains((byte)',') || (column[row].Contains((byte)'.') && !marks.Contains('.'));
            if (isInformative && CellText.DecimalMark(TextLines.Decode(column[row]).Trim()) is { } mark)
                marks.Add(mark);
        }

        return marks;
    }
}
