using ScottPlot;
using Statistics = Bayes.Mcmc.Diagnostics.Statistics;

namespace Bayes.Reports;

/// <summary>A Gaussian kernel density on a grid, binned first so that its cost hardly grows with the draws.</summary>
internal sealed record Density(double[] Grid, double[] Heights)
{
    private const int Points = 200;

    /// <summary>Mass that would spill past a bound is reflected back, so a posterior piled against it shows as such.</summary>
    public static Density Of(IEnumerable<double> draws, double lower = double.NegativeInfinity, double upper = double.PositiveInfinity)
    {
        var sorted = Statistics.Sorted([.. draws.Where(double.IsFinite).DefaultIfEmpty()]);
        var spread = Math.Min(Statistics.Sd(sorted), (Statistics.Quantile(sorted, 0.75) - Statistics.Quantile(sorted, 0.25)) / 1.34);
        var bandwidth = double.MaxNumber(1.1 * spread * Math.Pow(Math.Min(sorted.Length, 3000), -0.2), 1e-6 * Math.Abs(sorted[0]) + 1e-12);
        var from = Math.Max(lower, Statistics.Quantile(sorted, 0.001) - 3 * bandwidth);
        var to = Math.Min(upper, Statistics.Quantile(sorted, 0.999) + 3 * bandwidth);
        var step = (to - from) / Points;
        var counts = new double[Points];
        foreach (var value in sorted.Where(value => value >= from && value <= to))
            counts[Math.Min((int)((value - from) / step), Points - 1)]++;

        var kernel = Enumerable.Range(0, 2 * Points).Select(gap => Math.Exp(-Math.Pow(gap * step / bandwidth, 2) / 2)).ToArray();
        var scale = sorted.Length * step * (2 * kernel.Sum() - 1);
        double Height(int i) =>
            counts
                .Select(
                    (count, j) =>
                        count
                        * (
                            kernel[Math.Abs(i - j)]
                            + (from == lower ? kernel[i + j + 1] : 0)
                            + (to == upper ? kernel[2 * Points - 1 - i - j] : 0)
                        )
                )
                .Sum();
        return new(
            [.. Enumerable.Range(0, Points).Select(i => from + (i + 0.5) * step)],
            [.. Enumerable.Range(0, Points).Select(i => Height(i) / scale)]
        );
    }

    public void Draw(Plot plot, Color colour, double opacity = 0.2)
    {
        plot.Band(Grid, new double[Points], Heights, colour, opacity);
        plot.Line(Grid, Heights, colour);
    }
}
