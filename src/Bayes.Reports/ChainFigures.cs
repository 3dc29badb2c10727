using ScottPlot;

namespace Bayes.Reports;

/// <summary>Figures that show whether chains have mixed.</summary>
internal static class ChainFigures
{
    /// <summary>More points than this in a line cannot be told apart, and only slow the page.</summary>
    private const int LongestLine = 1000;

    /// <summary>Parameters in one figure, so that each fits on a page.</summary>
    private const int PerFigure = 12;

    public static IEnumerable<Figure> Traces(Draws draws) => ByParameter(
        "trace", "Each chain's draws in order. Chains that have mixed overlap in one level band.", draws.ParameterNames, ChainLegend(draws), columns: 2, name =>
        {
            var plot = Style.NewPlot(name, "draw").WholeNumbersAcross();
            foreach (var (chain, values) in draws.ByChain(name).Index())
            {
                var shown = Outline(values);
                plot.Line([.. shown.Select(draw => draw + 1.0)], [.. shown.Select(draw => values[draw])], Style.Series(chain).WithAlpha(0.65), width: 0.66f);
            }

            plot.Axes.Margins(0, 0.05);
            return plot;
        });

    /// <summary>One plot for each parameter, over as many figures as they need.</summary>
    public static IEnumerable<Figure> ByParameter(
        string file, string caption, IReadOnlyList<string> names, IReadOnlyList<(string, Color)> legend, int columns, Func<string, Plot> plot) =>
        names.Chunk(PerFigure).Select((page, index) => new Figure(
            index == 0 ? file : $"{file}-{index + 1}", index == 0 ? caption : "", [.. page.Select(name => (Func<Plot>)(() => plot(name)))],
            names.Count == 4 ? 2 : Math.Min(columns, names.Count), legend));

    private static List<(string, Color)> ChainLegend(Draws draws) =>
        draws.Chains > 8 ? [] : [.. Enumerable.Range(0, draws.Chains).Select(chain => ($"chain {chain + 1}", Style.Series(chain)))];

    /// <summary>The lowest and highest draw of each stretch, which keeps the excursions that thinning would hide.</summary>
    private static int[] Outline(double[] values) =>
        values.Length <= LongestLine
            ? [.. Enumerable.Range(0, values.Length)]
            : [.. Enumerable.Range(0, values.Length).Chunk((2 * values.Length + LongestLine - 1) / LongestLine)
                .SelectMany(stretch => new[] { stretch.MinBy(draw => values[draw]), stretch.MaxBy(draw => values[draw]) }.Order())];
}
