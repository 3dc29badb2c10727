using System.Globalization;
using System.Text.RegularExpressions;
using Bayes.Data.Formats;
using Bayes.Input;
using Bayes.Numerics;

namespace Bayes.Diagnostics;

/// <summary>Reads chain files: ours, CmdStan's, or any CSV with a column for each parameter and perhaps one for the chain.</summary>
internal static partial class ChainReader
{
    private static readonly string[] ChainColumns = [".chain", "chain"];
    private static readonly string[] CounterColumns = [".iteration", ".draw", "iteration", "draw"];

    public static Draws Read(IReadOnlyList<string> paths, CancellationToken cancellation, int derived = 0)
    {
        var files = new (List<string> Names, List<double[][]> Chains)[paths.Count];
        Parallelism.For(paths.Count, Parallelism.Options(null, cancellation), i => files[i] = ReadFile(SourceFile.Read(paths[i])));
        var names = files[0].Names;
        foreach (var (path, file) in paths.Zip(files))
        {
            if (file.Names.Except(names).Concat(names.Except(file.Names)).FirstOrDefault() is { } unmatched)
                throw new InputException(
                    new(path),
                    $"this file and {paths[0]} differ in column {Wording.Quote(unmatched)}, so they are not chains of one model."
                );
            if (file.Chains[0][0].Length == 0)
                throw new InputException(new(path), "this chain has no draws yet. It may still be warming up.");
        }

        return new(
            names,
            [.. files.SelectMany(file => file.Chains.Select(chain => names.Select(name => chain[file.Names.IndexOf(name)]).ToArray()))],
            derived
        );
    }

    /// <summary>The names, and for each chain in the file its columns.</summary>
    public static (List<string> Names, List<double[][]> Chains) ReadFile(SourceFile source)
    {
        // A chain that is still being written, or was killed, may end in the middle of a number.
        if (source.Bytes is [(byte)'#', .., not ((byte)'\n' or (byte)'\r')] && StanComments.Describes(source.First(StanComments.Length)))
            source = new(source.Path, source.First(source.Bytes.AsSpan().LastIndexOf((byte)'\n') + 1));
        var table = DataFile.Open(source, new(["lp__"], HasComments: true));
        foreach (var column in Enumerable.Range(0, table.Header.Count).Where(column => table.Header[column] != ""))
            table.Use(column);
        var comments = new StanComments(table.Comments);
        var stanLayout = comments.IsStanLayout;
        if (table.Doubts is [var doubt, ..])
            throw doubt;
        var chainColumn = stanLayout ? -1 : ChainColumns.Select(table.Find).FirstOrDefault(column => column >= 0, -1);
        var columns = Enumerable
            .Range(0, table.Header.Count)
            .Where(column =>
                column != chainColumn
                && table.Header[column] != ""
                && !IsRemarks(table, column)
                && (stanLayout || !CounterColumns.Contains(table.Header[column]))
            )
            .ToList();
        if (comments.IsExpanded)
            columns = ChainLayout.Essential(columns.ConvertAll(column => WithBrackets(table.Header[column]))).ConvertAll(i => columns[i]);
        var names = columns.ConvertAll(column => WithBrackets(table.Header[column]));
        if (names.All(name => name.EndsWith("__", StringComparison.Ordinal)) || names.Any(IsNumber) || IsNumber(table.Header[0]))
            throw new InputException(table.HeaderLocation, "a chain file needs a header that names its parameters.");
        if (names.CountBy(name => name).FirstOrDefault(name => name.Value > 1).Key is { } duplicate)
            throw new InputException(table.HeaderLocation, $"there is more than one column named {Wording.Quote(duplicate)}.");

        var rows = Enumerable.Range(0, table.Rows).Skip(comments.WarmupRows(table.Rows)).ToArray();
        var chains =
            chainColumn < 0 || rows.Length == 0
                ? [rows]
                : rows.GroupBy(row => table.Text(row, chainColumn)).Select(chain => chain.ToArray());
        return (names, [.. chains.Select(chain => Columns(table, chain, columns))]);
    }

    /// <summary>CmdStan's <c>beta.1.2</c> as <c>beta[1,2]</c>.</summary>
    private static string WithBrackets(string name) =>
        DottedIndices().Replace(name, indices => $"[{indices.Value[1..].Replace('.', ',')}]");

    /// <summary>A column of words, with no number in it, is no parameter.</summary>
    private static bool IsRemarks(DataTable table, int column)
    {
        var cells = Enumerable.Range(0, table.Rows).Where(row => !table.IsMissing(row, column)).Select(row => table.Text(row, column));
        return cells.Any()
            && cells.All(text =>
                double.IsNaN(CellText.Number(text))
                && text is [var first, ..]
                && char.IsLetter(first)
                && !text.Equals("inf", StringComparison.OrdinalIgnoreCase)
            );
    }

    private static bool IsNumber(string text) =>
        double.TryParse(text, CultureInfo.InvariantCulture, out var number) && double.IsFinite(number);

    private static double[][] Columns(DataTable table, int[] rows, List<int> columns)
    {
        var values = columns.Select(_ => new double[rows.Length]).ToArray();
        for (var i = 0; i < rows.Length; i++)
        {
            for (var k = 0; k < values.Length; k++)
            {
                var number = table.Number(rows[i], columns[k]);
                values[k][i] = double.IsNaN(number) ? NotFinite(table, rows[i], columns[k]) : number;
            }
        }

        return values;
    }

    private static double NotFinite(DataTable table, int row, int column) =>
        table.Text(row, column).ToUpperInvariant() switch
        {
            "INF" or "+INF" => double.PositiveInfinity,
            "-INF" => double.NegativeInfinity,
            var text when text == "-NAN" || table.IsMissing(row, column) => double.NaN,
            _ => throw new InputException(table.Locate(row), $"{table.Problem(row, column)}."),
        };

    [GeneratedRegex(@"(\.[0-9]+)+$")]
    private static partial Regex DottedIndices();
}
