using System.Globalization;

namespace Bayes.Tests.Properties;

/// <summary>A panel as cells of text, which a test can edit.</summary>
internal sealed record Rows(string[] Header, IReadOnlyList<string[]> Cells)
{
    public string Csv => string.Concat(Cells.Prepend(Header).Select(row => string.Join(',', row) + "\n"));

    public static Rows Of(SimulatedPanel panel)
    {
        using var text = new StringWriter();
        panel.Write(text);
        var lines = text.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(line => line.Split(',')).ToList();
        return new(lines[0], lines[1..]);
    }

    public string Text(string[] row, string column) => row[Array.IndexOf(Header, column)];

    /// <summary>NaN for a missing cell.</summary>
    public double Number(string[] row, string column) =>
        Text(row, column) is not "" and var text ? double.Parse(text, CultureInfo.InvariantCulture) : double.NaN;

    public Rows Where(Func<string[], bool> keep) => new(Header, [.. Cells.Where(keep)]);

    /// <summary>Replaces each cell of a column, if there is such a column.</summary>
    public Rows With(string column, Func<string[], string> cell) =>
        Array.IndexOf(Header, column) is >= 0 and var at
            ? new(Header, [.. Cells.Select(row => (string[])[.. row[..at], cell(row), .. row[(at + 1)..]])])
            : this;

    public Rows InUnits(IReadOnlyDictionary<string, double> units) =>
        units.Aggregate(this, (rows, unit) =>
            rows.With(unit.Key, row => Text(row, unit.Key) == "" ? "" : ModelDraft.Number(Number(row, unit.Key) * unit.Value))
        );

    /// <summary>The last row first, with people numbered from the other end.</summary>
    public Rows Reversed() =>
        new Rows(Header, [.. Cells.Reverse()]).With("person", row => ModelDraft.Number(1_000_000 - Number(row, "person")));
}
