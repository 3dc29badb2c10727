using Bayes.Mcmc.Priors;
using ScottPlot;
using Statistics = Bayes.Mcmc.Diagnostics.Statistics;

namespace Bayes.Reports;

/// <summary>Figures of the posterior itself, and of its audit.</summary>
internal static class PosteriorFigures
{
    private const int MaxPairedParameters = 5;

    /// <summary>The 99.5% quantile of a standard normal, for a two-sided 99% band.</summary>
    private const double NormalQuantile995 = 2.576;

    public static IEnumerable<Figure> OverPriors(Run run) =>
        ChainFigures.ByParameter(
            "posterior",
            "Each posterior over its prior. A prior that is nearly flat here has had little influence.",
            run.Draws.PlottedNames,
            [("posterior", Style.Series(0)), ("prior", Style.Muted)],
            columns: 3,
            name =>
            {
                var plot = Style.NewPlot(name).HideVerticalAxis();
                var density = DensityOf(run, name);
                density.Draw(plot, Style.Series(0));
                var index = run.Model.ParameterNames.ToList().IndexOf(name);
                if (index >= 0 && run.Model.Priors.MarginalDensity(index, density.Grid) is { } prior)
                {
                    var cap = 2 * density.Values.Max();
                    var priorDensity = Array.ConvertAll(prior, value => Math.Min(value, cap));
                    plot.Line(density.Grid, priorDensity, Style.Muted, dashed: true);
                }

                return plot;
            }
        );

    public static IEnumerable<Figure> Overlaid(RunComparison comparison) =>
        ChainFigures.ByParameter(
            "compare",
            "Each parameter's posterior in every run.",
            [.. comparison.Runs.SelectMany(run => run.Run.Draws.PlottedNames).Distinct()],
            [.. comparison.Runs.Select((run, i) => (Style.Shorten(run.Label), Style.Series(i)))],
            columns: 3,
            name =>
            {
                var plot = Style.NewPlot(name).HideVerticalAxis();
                foreach (var (i, compared) in comparison.Runs.Index().Where(run => run.Item.Run.Draws.PlottedNames.Contains(name)))
                    DensityOf(compared.Run, name).Draw(plot, Style.Series(i), opacity: 0.08);
                return plot;
            }
        );

    public static IEnumerable<Figure> Pairs(Draws draws)
    {
        var thinned = draws.EvenlySpaced(1000);
        var samples = draws.EstimatedNames.ToDictionary(name => name, name => Array.ConvertAll(thinned, draw => draws.At(name, draw)));
        var strongest =
            from one in samples.Index()
            from other in samples.Take(one.Index)
            orderby Math.Abs(Statistics.Correlation(one.Item.Value, other.Value)) descending
            select new[] { one.Item.Key, other.Key };
        var names = draws.EstimatedNames.Intersect(strongest.SelectMany(pair => pair).Distinct().Take(MaxPairedParameters)).ToList();
        if (names.Count < 2)
            yield break;

        Plot Scatter(string xName, string yName)
        {
            var correlation = Statistics.Correlation(samples[xName], samples[yName]);
            var plot = Style.NewPlot(FormattableString.Invariant($"correlation {correlation:F2}"), xName, yName);
            plot.Points(samples[xName], samples[yName], Style.Series(0).WithAlpha(0.3), size: 3);
            return plot;
        }

        var size = names.Count - 1;
        Func<Plot>? Panel(int cell)
        {
            var (row, column) = Math.DivRem(cell, size);
            return column > row ? null : () => Scatter(names[column], names[row + 1]);
        }

        var panels = Enumerable.Range(0, size * size).Select(Panel);
        var which = names.Count < samples.Count ? $"the {names.Count} most strongly correlated parameters" : "each pair of parameters";
        yield return new(
            "pairs",
            $"Draws of {which}. A thin ridge means that only a combination is well identified.",
            [.. panels],
            size,
            []
        )
        {
            PanelHeight = size < 3 ? 340 : 240,
        };
    }

    public static Figure Audit(Run run, Audit audit)
    {
        var errors = Array.ConvertAll(audit.Errors, error => double.IsFinite(error) ? error : 0);
        var centre = Statistics.Mean(errors);
        var mostShifted = run.Model.ParameterNames.ToList().IndexOf(audit.LargestShiftParameter);
        Plot Against(string xLabel, Func<int, double> xOfDraw)
        {
            var plot = Style.NewPlot("", xLabel, "error in the log likelihood");
            var bandColour = Style.Series(2).WithAlpha(0.12);
            var band = plot.Add.VerticalSpan(centre - Bayes.Audit.MaxErrorSd, centre + Bayes.Audit.MaxErrorSd, bandColour);
            band.LineWidth = 0;
            plot.Points([.. errors.Select((_, k) => xOfDraw(k))], errors, Style.Series(0));
            plot.Axes.AutoScale();
            plot.Axes.SetLimitsY(
                Math.Min(errors.Min(), centre - 0.12) - audit.FiniteErrorSd / 3,
                Math.Max(errors.Max(), centre + 0.12) + audit.FiniteErrorSd / 3
            );
            return plot;
        }

        return new(
            "audit",
            "The exact log likelihood minus the one that the chain used. "
                + "Only its variation matters, and most points should lie in the band.",
            [
                () => Against("audited draw, chain after chain", k => k + 1),
                () => Against(audit.LargestShiftParameter, k => audit.Points[k][mostShifted]),
            ],
            2,
            [("audited draws", Style.Series(0)), ("within 0.1 of their mean", Style.Series(2).WithAlpha(0.25))]
        )
        {
            PanelHeight = 250,
        };
    }

    public static IEnumerable<Figure> Ranks(Calibration calibration) =>
        ChainFigures.ByParameter(
            "calibration",
            "The rank of the true value among the posterior draws. "
                + "A U shape means too narrow a posterior, a hump too wide, and a slope a bias.",
            [.. calibration.Quantities.Select(quantity => quantity.Name)],
            [("replications", Style.Series(0)), ("99% range if uniform", Style.Muted.WithAlpha(0.4))],
            columns: 3,
            name =>
            {
                var quantity = calibration.Quantities.First(quantity => quantity.Name == name);
                var plot = Style.NewPlot(name, "rank");

                // If n ranks are uniform, the count in each of ten bins is Binomial(n, 0.1), with variance 0.09 n.
                var expected = quantity.Ranks.Count / 10.0;
                var margin = NormalQuantile995 * Math.Sqrt(quantity.Ranks.Count * 0.09);
                var low = Math.Max(0, expected - margin);
                var high = expected + margin;
                plot.Band([0, 100], [low, low], [high, high], Style.Muted);
                plot.Add.Bars(quantity.Histogram.Select((count, bin) => RankBar(bin, count)).ToList());
                plot.Axes.Margins(0, 0, 0, 0.1);
                return plot;
            }
        );

    private static Bar RankBar(int bin, double count) =>
        new()
        {
            Position = 10 * bin + 5,
            Value = count,
            Size = 9,
            FillColor = Style.Series(0).WithAlpha(0.75),
            LineWidth = 0,
        };

    private static Prior? PriorOf(Run run, string name) =>
        run.Model.ParameterNames.ToList().IndexOf(name) is >= 0 and var index ? run.Model.Priors.Marginal(index) : null;

    private static Density DensityOf(Run run, string name) =>
        PriorOf(run, name) is { } prior ? Density.Of(run.Draws[name], prior.Lower, prior.Upper) : Density.Of(run.Draws[name]);
}
