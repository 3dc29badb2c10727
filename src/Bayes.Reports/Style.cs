using System.Globalization;
using ScottPlot;
using ScottPlot.TickGenerators;

namespace Bayes.Reports;

/// <summary>The look that all plots share.</summary>
internal static class Style
{
    private const int MaxLabelLength = 44;

    /// <summary>Okabe and Ito's palette, which colour-blind readers can tell apart.</summary>
    private static readonly Color[] Palette = Color.FromHex([
        "#0072B2",
        "#E69F00",
        "#009E73",
        "#CC79A7",
        "#56B4E9",
        "#D55E00",
        "#000000",
        "#999999",
    ]);

    public static Color Ink { get; } = Color.FromHex("#222222");

    public static Color Muted { get; } = Color.FromHex("#8A8A8A");

    public static Color Series(int index) => Palette[index % Palette.Length];

    public static Plot NewPlot(string title, string xLabel = "", string yLabel = "")
    {
        var plot = new Plot();
        plot.FigureBackground.Color = Colors.Transparent;
        plot.Grid.MajorLineColor = Color.FromHex("#EEEEEE");
        plot.Axes.Color(Ink);
        plot.Axes.Top.FrameLineStyle.Width = 0;
        plot.Axes.Right.FrameLineStyle.Width = 0;
        plot.Axes.Right.MinimumSize = 20;
        plot.Axes.Left.MinimumSize = yLabel == "" ? 52 : 68;
        SetLabel(plot.Axes.Title.Label, title, fontSize: 13);
        SetLabel(plot.Axes.Bottom.Label, xLabel, fontSize: 11);
        SetLabel(plot.Axes.Left.Label, yLabel, fontSize: 11);
        plot.Axes.Title.IsVisible = title != "";
        foreach (var axis in new IAxis[] { plot.Axes.Bottom, plot.Axes.Left })
        {
            axis.TickLabelStyle.FontSize = 11;
            axis.MinorTickStyle.Length = 0;
            axis.TickGenerator = new NumericAutomatic
            {
                LabelFormatter = FormatTick,
                MinimumTickSpacing = axis == plot.Axes.Left ? 26 : 40,
            };
        }

        return plot;
    }

    public static void Line(this Plot plot, double[] xs, double[] ys, Color colour, float width = 1.8f, bool dashed = false)
    {
        var line = plot.Add.ScatterLine(xs, ys, colour);
        line.LineWidth = width;
        line.LinePattern = dashed ? LinePattern.DenselyDashed : LinePattern.Solid;
    }

    public static void Points(this Plot plot, double[] xs, double[] ys, Color colour, float size = 4) =>
        plot.Add.ScatterPoints(xs, ys, colour).MarkerSize = size;

    public static void Band(this Plot plot, double[] xs, double[] low, double[] high, Color colour, double opacity = 0.2)
    {
        var band = plot.Add.FillY(xs, low, high);
        band.FillColor = colour.WithAlpha(opacity);
        band.LineWidth = 0;
        band.MarkerSize = 0;
    }

    /// <summary>A line inside nested bands, over the points at which it is defined.</summary>
    public static void Fan(this Plot plot, double[] xs, double[] centre, Color colour, params (double[] Low, double[] High)[] bands)
    {
        var defined = Enumerable.Range(0, xs.Length).Where(i => double.IsFinite(centre[i])).ToArray();
        if (defined.Length == 0)
            return;

        // A single point is widened, since a line through it would not show.
        double[] Shown(double[] values) => defined is [var only] ? [values[only], values[only]] : Array.ConvertAll(defined, i => values[i]);
        var shownXs = defined is [var single] ? [xs[single] - 0.5, xs[single] + 0.5] : Shown(xs);
        foreach (var (low, high) in bands)
            plot.Band(shownXs, Shown(low), Shown(high), colour);
        plot.Line(shownXs, Shown(centre), colour);
    }

    public static void ReferenceLine(this Plot plot, double y) => plot.Add.HorizontalLine(y, 1, Muted, LinePattern.DenselyDashed);

    /// <summary>For an axis of counts, periods or lags, on which a tick at 2.5 means nothing.</summary>
    public static Plot IntegerTicks(this Plot plot)
    {
        ((NumericAutomatic)plot.Axes.Bottom.TickGenerator).IntegerTicksOnly = true;
        return plot;
    }

    /// <summary>For a density, whose height no reader uses.</summary>
    public static Plot HideVerticalAxis(this Plot plot)
    {
        plot.Axes.Left.TickGenerator = new EmptyTickGenerator();
        plot.Axes.Left.FrameLineStyle.Width = 0;
        plot.Axes.Left.MinimumSize = 20;
        plot.Axes.Margins(0, 0, 0, 0.08);
        return plot;
    }

    public static string Shorten(string text)
    {
        var shortened = text.Length > MaxLabelLength ? text[..(MaxLabelLength - 1)] + "…" : text;
        return string.Concat(shortened.Select(letter => char.IsControl(letter) ? '?' : letter));
    }

    private static void SetLabel(LabelStyle label, string text, float fontSize)
    {
        label.Text = Shorten(text);
        label.FontName = Typeface.NameFor(label.Text);
        label.FontSize = fontSize;
        label.Bold = false;
        label.IsVisible = text != "";
    }

    private static string FormatTick(double value)
    {
        if (Math.Abs(value) < 1e-14)
            return "0";
        var format = Math.Abs(value) is >= 1e-4 and < 1e7 ? "#,0.#########" : "0.####e0";
        return value.ToString(format, CultureInfo.InvariantCulture).Replace('-', '−');
    }
}
