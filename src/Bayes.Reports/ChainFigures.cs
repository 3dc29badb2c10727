using Bayes.Mcmc.Diagnostics;
using ScottPlot;
using Statistics = Bayes.Mcmc.Diagnostics.Statistics;

namespace Bayes.Reports;

/// <summary>Figures that show whether chains have mixed.</summary>
internal static class ChainFigures
{
    /// <summary>More points than this in a line cannot be told apart, and only slow the page.</summary>
    private const int MaxLinePoints = 1000;

    /// <summary>Parameters in one figure, so that each fits on a page.</summary>
    private const int PerFigure = 12;

    private const int MaxLag = 40;

    public static IEnumerable<Figure> Traces(Draws draws) =>
        ByParameter(
            "trace",
            "Each chain's draws in order. Chains that have mixed overlap in one horizontal band.",
            draws.PlottedNames,
            ChainLegend(draws),
            columns: 2,
            name =>
            {
                var plot = Style.NewPlot(name, "draw").IntegerTicks();
                foreach (var (chain, values) in draws.ByChain(name).Index())
                {
                    var shown = Envelope(values);
                    plot.Line(
                        [.. shown.Select(draw => draw + 1.0)],
                        [.. shown.Select(draw => values[draw])],
                        Style.Series(chain).WithAlpha(0.65),
                        width: 0.66f
                    );
                }

                plot.Axes.Margins(0, 0.05);
                return plot;
            }
        );

    public static IEnumerable<Figure> Ranks(Draws draws) =>
        ByParameter(
            "rank",
            "Where each chain's draws rank among all draws. Chains that agree stay near the dashed line.",
            draws.PlottedNames,
            ChainLegend(draws),
            columns: 3,
            name =>
            {
                const int Bins = 20;
                var plot = Style.NewPlot(name, "percentile");
                var ranks = Statistics.Ranks(Statistics.Pool(draws.ByChain(name)));
                var maxY = 2.0 / Bins;
                foreach (var (chain, chainRanks) in ranks.Chunk(draws.PerChain).Index())
                {
                    var shares = new double[Bins];
                    foreach (var rank in chainRanks)
                        shares[(int)((rank - 1) * Bins / ranks.Length)] += 1.0 / chainRanks.Length;
                    var steps = Enumerable.Range(0, 2 * Bins);
                    plot.Line(
                        [.. steps.Select(step => (step + 1) / 2 * 100.0 / Bins)],
                        [.. steps.Select(step => shares[step / 2])],
                        Style.Series(chain),
                        width: 1.3f
                    );
                    maxY = Math.Max(maxY, 1.05 * shares.Max());
                }

                plot.ReferenceLine(1.0 / Bins);
                plot.Axes.SetLimits(0, 100, 0, maxY);
                return plot;
            }
        );

    public static IEnumerable<Figure> Autocorrelations(Draws draws) =>
        ByParameter(
            "autocorrelation",
            "The correlation of draws some iterations apart. The sooner it reaches zero, the more each draw tells.",
            draws.PlottedNames,
            ChainLegend(draws),
            columns: 3,
            name =>
            {
                var plot = Style.NewPlot(name, "lag").IntegerTicks();
                var lags = Enumerable.Range(0, Math.Min(MaxLag + 1, (draws.PerChain + 1) / 2));
                var minY = -0.1;
                foreach (var (chain, series) in draws.ByChain(name).Select(values => new Autocovariance(values)).Index())
                {
                    var correlations = lags.Select(lag => series[0] > 0 ? series[lag] / series[0] : 1).ToArray();
                    plot.Line([.. lags.Select(lag => (double)lag)], correlations, Style.Series(chain), width: 1.3f);
                    minY = Math.Min(minY, correlations.Min() - 0.05);
                }

                plot.ReferenceLine(0);
                plot.Axes.SetLimits(0, Math.Max(1, lags.Last()), minY, 1.05);
                return plot;
            }
        );

    /// <summary>One plot for each parameter, over as many figures as they need.</summary>
    public static IEnumerable<Figure> ByParameter(
        string file,
        string caption,
        IReadOnlyList<string> names,
        IReadOnlyList<(string, Color)> legend,
        int columns,
        Func<string, Plot> plot
    ) =>
        names
            .Chunk(PerFigure)
            .Select(
                (page, index) =>
                    new Figure(
                        index == 0 ? file : $"{file}-{index + 1}",
                        index == 0 ? caption : "",
                        [.. page.Select(name => (Func<Plot>)(() => plot(name)))],
                        names.Count == 4 ? 2 : Math.Min(columns, names.Count),
                        legend
                    )
            );

    private static List<(string, Color)> ChainLegend(Draws draws) =>
        draws.Chains > 8 ? [] : [.. Enumerable.Range(0, draws.Chains).Select(chain => ($"chain {chain + 1}", Style.Series(chain)))];

    /// <summary>The lowest and highest draw of each window, which keeps the excursions that thinning would hide.</summary>
    private static int[] Envelope(double[] values)
    {
        var draws = Enumerable.Range(0, values.Length);
        if (values.Length <= MaxLinePoints)
            return [.. draws];

        var windowLength = (2 * values.Length + MaxLinePoints - 1) / MaxLinePoints;
        int[] Extremes(int[] window) => [window.MinBy(draw => values[draw]), window.MaxBy(draw => values[draw])];
        return [.. draws.Chunk(windowLength).SelectMany(window => Extremes(window).Order())];
    }
}
