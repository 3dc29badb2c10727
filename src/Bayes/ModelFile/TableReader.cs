using Bayes.Data.Formats;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads an entry of <c>[tables]</c>, and its file.</summary>
internal static class TableReader
{
    private const int MaxRows = 10_000;

    /// <param name="entry">The entry.</param>
    /// <param name="open">Gives the file of the table with some name, in place of the one that the entry names; or is null.</param>
    public static TableDeclaration Read(TomlNode entry, Func<string, SourceFile>? open)
    {
        entry.Allow("file", "key", "columns");
        Scope.RequireName(new Declared<string>(entry.Origin, entry.Key), "table");
        var key = entry.Require("key").Text;
        var names = entry.Require("columns").Items;
        var source = open?.Invoke(entry.Key) ?? Open(entry.Require("file"));
        var table = DataFile.Open(source, new([key, .. names.Select(name => name.Text)]));

        var errors = new InputErrors();
        int[] columns =
        [
            .. errors.Each(names.Select(name => name.Text).Prepend(key), name => table.Require(name, $"table '{entry.Key}'", "")),
        ];
        errors.ThrowIfAny();
        if (table.Rows is 0 or > MaxRows)
            throw new InputException(table.HeaderLocation, $"table '{entry.Key}' has {table.Rows} rows, but must have 1 to {MaxRows}.");
        var values = Array.ConvertAll(columns, column => Numbers(table, column, errors));
        foreach (var doubt in table.Doubts)
            errors.Add(doubt);
        errors.ThrowIfAny();

        var order = OrderOfKeys(table, key, values[0]);
        double[] Sorted(int column) => Array.ConvertAll(order, row => values[column][row]);
        var declared = names.Select((name, k) => new Declared<double[]>(name.Origin with { Key = name.Text }, Sorted(k + 1)));
        return new(entry.Origin, source, key, Sorted(0), [.. declared]);
    }

    private static SourceFile Open(TomlNode file)
    {
        var path = Path.Combine(Path.GetDirectoryName(file.Location.File) ?? "", file.Text.Replace('\\', '/'));
        return Path.Exists(path) ? SourceFile.Open(path) : throw file.Error($"names '{path}', but there is no such file.");
    }

    private static double[] Numbers(DataTable table, int column, InputErrors errors)
    {
        double[] values = [.. Enumerable.Range(0, table.Rows).Select(row => table.Number(row, column))];
        foreach (var row in Enumerable.Range(0, table.Rows).Where(row => !double.IsFinite(values[row])))
            errors.Add(table.Locate(row), $"{table.Problem(row, column)}. A table needs a number in every cell of the columns used.");
        return values;
    }

    /// <summary>The rows in order of their keys, which must be distinct whole numbers.</summary>
    private static int[] OrderOfKeys(DataTable table, string name, double[] keys)
    {
        var errors = new InputErrors();
        var order = Enumerable.Range(0, keys.Length).OrderBy(row => keys[row]).ToArray();
        foreach (var (rank, row) in order.Index())
        {
            var cell = $"{name} is {Wording.Show(keys[row])}";
            if (!double.IsInteger(keys[row]))
                errors.Add(table.Locate(row), $"{cell}, but a table's keys are whole numbers.");
            else if (rank > 0 && keys[order[rank - 1]] == keys[row])
                errors.Add(table.Locate(row), $"{cell} here and on line {table.Locate(order[rank - 1]).Line}. Keep one row for each key.");
        }

        errors.ThrowIfAny();
        return order;
    }
}
