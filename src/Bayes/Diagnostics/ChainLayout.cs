using System.Globalization;
using System.Text.RegularExpressions;

namespace Bayes.Diagnostics;

/// <summary>
/// The columns that a chain file has only because Stan's readers demand them: the rest of a correlation matrix, of which a run keeps
/// the lower triangle, and zeros for the statistics of NUTS under other samplers.
/// </summary>
internal static partial class ChainLayout
{
    /// <summary>The first release's files have no such columns, and state no layout.</summary>
    public const int Current = 2;
    public const string Setting = "bayes_layout";

    /// <summary>cmdstanpy takes a file with fewer than seven columns of the sampler's for one that was not sampled at all.</summary>
    private static readonly string[] NutsStatistics = ["stepsize__", "treedepth__", "n_leapfrog__", "divergent__"];

    /// <summary>The file's columns, for draws with these names. A matrix is in column-major order, as in CmdStan.</summary>
    public static IEnumerable<ChainColumn> Expand(IReadOnlyList<string> names)
    {
        var indexOf = names.Index().ToDictionary(name => name.Item, name => name.Index);
        foreach (var (index, name) in names.Index())
        {
            if (name == Draws.LoglikColumn && !IsNuts(names))
            {
                foreach (var statistic in NutsStatistics)
                    yield return new(statistic, Source: null, Constant: 0);
            }

            if (Element(name) is not var (matrix, row, _))
            {
                yield return new(name, index);
                continue;
            }

            if (row > 2)
                continue;
            var order = names.Select(Element).Where(element => element?.Matrix == matrix).Max(element => element!.Value.Row);
            for (var j = 1; j <= order; j++)
            {
                for (var i = 1; i <= order; i++)
                {
                    int? source = i == j ? null : indexOf[$"{matrix}[{Math.Max(i, j)},{Math.Min(i, j)}]"];
                    yield return new($"{matrix}[{i},{j}]", source, Constant: 1);
                }
            }
        }
    }

    /// <summary>The inverse of <see cref="Expand"/>: which of a file's columns are the draws', in the draws' order.</summary>
    public static List<int> Essential(IReadOnlyList<string> names)
    {
        var elements = names.Select(Element).ToList();
        var isNuts = IsNuts(names);
        bool IsKept(int i) => elements[i] is { } element ? element.Row > element.Column : isNuts || !NutsStatistics.Contains(names[i]);
        int Start(int i) => elements[i] is { } element ? elements.FindIndex(other => other?.Matrix == element.Matrix) : i;
        return [.. Enumerable.Range(0, names.Count).Where(IsKept).OrderBy(Start).ThenBy(i => elements[i]?.Row)];
    }

    private static bool IsNuts(IReadOnlyList<string> names) => names.Contains("energy__");

    private static (string Matrix, int Row, int Column)? Element(string name)
    {
        static int Index(Group digits) => int.Parse(digits.Value, CultureInfo.InvariantCulture);
        return TwoIndices().Match(name) is { Success: true, Groups: var parts } ? (parts[1].Value, Index(parts[2]), Index(parts[3])) : null;
    }

    [GeneratedRegex(@"^(.+)\[([0-9]{1,9}),([0-9]{1,9})\]$")]
    private static partial Regex TwoIndices();
}

/// <summary>A column of a chain file, which holds one entry of each draw or, with no source, a constant.</summary>
internal readonly record struct ChainColumn(string Name, int? Source, double Constant = 0);
