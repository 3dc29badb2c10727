using Bayes.Runs;
using ScottPlot;

namespace Bayes.Reports;

/// <summary>Fan charts, effect densities and response curves, and the fit that makes them credible.</summary>
internal static class PolicyFigures
{
    private const int MeasuresPerFigure = 4;

    private const string SharesCaption =
        "Observed choice shares against those predicted from each person's state and past. "
        + "About nine points in ten should lie in the band.";

    public static IEnumerable<Figure> Of(PolicyDigest digest)
    {
        // With no stop, the first of two shares is one minus the second.
        var complementary =
            digest.Measures is [var first, var second, ..]
            && first.Policy.Mean.Zip(second.Policy.Mean).All(pair => Math.Abs(pair.First + pair.Second - 1) < 1e-9);
        var measures = digest.Measures.Skip(complementary ? 1 : 0).Where(measure => measure.Effect.Mean.Any(double.IsFinite));
        var name = $"policy-{PolicyStore.FileName(digest.Name)}";
        var columns = digest.Measures is [{ Effects.Length: > 1 }, ..] ? 3 : 2;
        Func<Plot>[] Panels(MeasureDigest measure) =>
            [() => Levels(digest, measure), () => Effect(digest, measure), () => Average(digest, measure)];
        Figure FigureOf(MeasureDigest[] page, int index) =>
            new(
                index == 0 ? name : $"{name}.{index + 1}",
                index == 0 ? "Lines are posterior means; bands hold 50% and 90% of the posterior." : "",
                [.. page.SelectMany(measure => Panels(measure).Take(columns))],
                columns,
                [("baseline", Style.Muted), ("policy", Style.Series(0)), ("effect", Style.Series(5))]
            )
            {
                PanelHeight = 240,
            };
        return measures.Chunk(MeasuresPerFigure).Select(FigureOf);
    }

    public static IEnumerable<Figure> Gains(string policy, EconomyDigest economy) =>
        ChainFigures.ByParameter(
            $"gains-{PolicyStore.FileName(policy)}",
            "The change in expected lifetime value, by cohort and type. Those who entered before year 1 count what is left of their lives.",
            [.. economy.Gains.Keys],
            [("effect", Style.Series(5))],
            columns: 3,
            type =>
            {
                var (plot, fan) = (Style.NewPlot(type, "year of entry"), economy.Gains[type]);
                plot.Fan(economy.Cohorts, fan.Mean, Style.Series(5), (fan.Q5, fan.Q95), (fan.Q25, fan.Q75));
                plot.ReferenceLine(0);
                return plot.IntegerTicks();
            }
        );

    public static IEnumerable<Figure> Of(Fit fit, string name, string? caption = null)
    {
        var series = fit.Shares.GroupBy(share => (share.By, share.Choice)).ToList();
        var complementary = caption is null && series.Count(group => group.Key.By == "period") == 2;
        var shown = series
            .Where((_, i) => !complementary || i % 2 == 1)
            .ToDictionary(group => $"{group.Key.Choice}, by {group.Key.By}", group => group.ToList());
        return ChainFigures.ByParameter(
            name,
            caption ?? SharesCaption,
            [.. shown.Keys],
            [("observed", Style.Ink), ("predicted", Style.Series(0)), ("90% of replicated data", Style.Series(0).WithAlpha(0.25))],
            columns: 3,
            title =>
            {
                var shares = shown[title];
                var plot = Style.NewPlot(title, shares[0].By);
                var xs = shares.Select(share => share.Value).ToArray();
                plot.Fan(
                    xs,
                    [.. shares.Select(share => share.Predicted)],
                    Style.Series(0),
                    ([.. shares.Select(share => share.Low)], [.. shares.Select(share => share.High)])
                );
                plot.Points(xs, [.. shares.Select(share => share.Observed)], Style.Ink, size: 5);
                return xs.All(double.IsInteger) ? plot.IntegerTicks() : plot;
            }
        );
    }

    private static Plot Levels(PolicyDigest digest, MeasureDigest measure) =>
        Draw(digest, measure.Name, (measure.Baseline, Style.Muted), (measure.Policy, Style.Series(0)));

    private static Plot Effect(PolicyDigest digest, MeasureDigest measure)
    {
        var plot = Draw(digest, $"effect on {measure.Name}", (measure.Effect, Style.Series(5)));
        plot.ReferenceLine(0);
        return plot;
    }

    private static Plot Average(PolicyDigest digest, MeasureDigest measure)
    {
        var plot = Style.NewPlot($"its average over {digest.Axis}s", $"effect on {measure.Name}").HideVerticalAxis();
        Density.Of(measure.Effects).Draw(plot, Style.Series(5));
        return plot;
    }

    private static Plot Draw(PolicyDigest digest, string title, params (QuantileBands Fan, Color Colour)[] fans)
    {
        var plot = Style.NewPlot(title, digest.Axis);
        foreach (var (fan, colour) in fans)
            plot.Fan(digest.Along, fan.Mean, colour, (fan.Q5, fan.Q95), (fan.Q25, fan.Q75));
        plot.Axes.Margins(0, 0.08);
        return digest.IsCurve ? plot : plot.IntegerTicks();
    }
}
