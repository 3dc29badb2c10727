using ScottPlot;
using Statistics = Bayes.Mcmc.Diagnostics.Statistics;

namespace Bayes.Reports;

/// <summary>A Gaussian kernel density on a grid, binned first so that its cost hardly grows with the draws.</summary>
internal sealed record Density(double[] Grid, double[] Values)
{
    private const int Bins = 200;

    /// <summary>The interquartile range of a standard normal.</summary>
    private const double NormalIqr = 1.34;

    /// <summary>The length of the shortest interval that holds a quarter of a standard normal.</summary>
    private const double NormalQuarter = 0.637;

    /// <summary>Mass that would spill past a bound is reflected back, so a posterior piled against it shows as such.</summary>
    /// <remarks>
    /// For n draws, with counts cⱼ in B bins of width Δ, the density at the middle of bin i is:
    /// <code>
    /// fᵢ = Σⱼ cⱼ (K(i - j) + K(i + j + 1) + K(2B - 1 - i - j)) / (n Δ Σₘ K(m)),   K(m) = exp(-(mΔ/h)² / 2)
    /// h = 1.1 min(sd, IQR / 1.34, Q / 0.637) min(n, 3000)^(-1/5)
    /// </code>
    /// The second and third terms are the reflections, each present only if the grid ends at that bound; m runs over both signs.
    /// The bandwidth h is a variant of Silverman's rule of thumb. Q is the shortest interval that holds a quarter of the draws.
    /// With several modes it measures the width of one, where the sd and the IQR measure the distance between them.
    /// </remarks>
    public static Density Of(IEnumerable<double> draws, double lower = double.NegativeInfinity, double upper = double.PositiveInfinity)
    {
        var sorted = Statistics.Sorted([.. draws.Where(double.IsFinite).DefaultIfEmpty()]);
        var bandwidth = Bandwidth(sorted);
        var from = Math.Max(lower, Statistics.Quantile(sorted, 0.001) - 3 * bandwidth);
        var to = Math.Min(upper, Statistics.Quantile(sorted, 0.999) + 3 * bandwidth);
        var binWidth = (to - from) / Bins;
        var counts = new double[Bins];
        foreach (var value in sorted.Where(value => value >= from && value <= to))
            counts[Math.Min((int)((value - from) / binWidth), Bins - 1)]++;

        var kernel = Enumerable.Range(0, 2 * Bins).Select(gap => Math.Exp(-Math.Pow(gap * binWidth / bandwidth, 2) / 2)).ToArray();
        double Weight(int i, int j)
        {
            var lowerReflection = from == lower ? kernel[i + j + 1] : 0;
            var upperReflection = to == upper ? kernel[2 * Bins - 1 - i - j] : 0;
            return kernel[Math.Abs(i - j)] + lowerReflection + upperReflection;
        }

        var normaliser = sorted.Length * binWidth * (2 * kernel.Sum() - 1);
        double DensityAt(int i) => counts.Select((count, j) => count * Weight(i, j)).Sum() / normaliser;
        var bins = Enumerable.Range(0, Bins);
        return new([.. bins.Select(i => from + (i + 0.5) * binWidth)], [.. bins.Select(DensityAt)]);
    }

    public void Draw(Plot plot, Color colour, double opacity = 0.2)
    {
        plot.Band(Grid, new double[Bins], Values, colour, opacity);
        plot.Line(Grid, Values, colour);
    }

    private static double Bandwidth(double[] sorted)
    {
        var iqr = Statistics.Quantile(sorted, 0.75) - Statistics.Quantile(sorted, 0.25);
        var quarter = sorted.Zip(sorted.Skip(sorted.Length / 4), (low, high) => high - low).Min();
        var spread = Math.Min(Statistics.Sd(sorted), Math.Min(iqr / NormalIqr, quarter > 0 ? quarter / NormalQuarter : iqr));

        // Draws that are all equal still need a grid of some width.
        var minBandwidth = 1e-6 * Math.Abs(sorted[0]) + 1e-12;
        return double.MaxNumber(1.1 * spread * Math.Pow(Math.Min(sorted.Length, 3000), -0.2), minBandwidth);
    }
}
