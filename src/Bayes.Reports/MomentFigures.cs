namespace Bayes.Reports;

/// <summary>Moments with several cells, in the data and in the model.</summary>
internal static class MomentFigures
{
    public static IEnumerable<Figure> Of(MomentFit fit)
    {
        var series = fit
            .Moments.Where(moment => moment.Key.Contains(" = ", StringComparison.Ordinal))
            .GroupBy(moment => moment.Key.Split('[')[0], moment => moment.Value)
            .Where(cells => cells.Count() > 2)
            .ToDictionary(cells => cells.Key, cells => cells.ToList());
        return ChainFigures.ByParameter(
            "moments",
            "Each mean in the data against the model's, with its cells in the order of the table.",
            [.. series.Keys],
            [("observed", Style.Ink), ("model", Style.Series(0)), ("90% of replicated data", Style.Series(0).WithAlpha(0.25))],
            columns: 3,
            name =>
            {
                var (cells, plot) = (series[name], Style.NewPlot(name, "cell"));
                double[] Along(Func<FittedMoment, double> read) => [.. cells.Select(read)];
                double[] positions = [.. cells.Select((_, index) => index + 1.0)];
                plot.Fan(positions, Along(cell => cell.Model), Style.Series(0), (Along(cell => cell.Low), Along(cell => cell.High)));
                plot.Points(positions, Along(cell => cell.Observed), Style.Ink, size: 5);
                return plot.IntegerTicks();
            }
        );
    }
}
