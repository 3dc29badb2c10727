using System.Text;
using Bayes.Output;
using ScottPlot;
using SkiaSharp;

namespace Bayes.Reports;

/// <summary>A grid of plots with a shared legend, saved as PNG and SVG.</summary>
/// <param name="Name">The files' name.</param>
/// <param name="Caption">How to read it.</param>
/// <param name="Panels">Makes each plot, row by row; null leaves a gap.</param>
/// <param name="Columns">Plots in a row.</param>
/// <param name="Legend">What the colours mean.</param>
internal sealed record Figure(
    string Name,
    string Caption,
    IReadOnlyList<Func<Plot>?> Panels,
    int Columns,
    IReadOnlyList<(string Label, Color Colour)> Legend
)
{
    private const int LegendHeight = 28;

    /// <summary>Pixels to a point in the PNG: sharp on a slide, and still quick to encode.</summary>
    private const float PixelsPerPoint = 1.5f;

    public int PanelWidth { get; init; } = Math.Min(500, 1000 / Columns);

    public int PanelHeight { get; init; } = 220;

    public int Width => Columns * PanelWidth;

    private int Top => Legend.Count == 0 ? 0 : LegendHeight;

    private int Height => Top + (Panels.Count + Columns - 1) / Columns * PanelHeight;

    /// <summary>Writes both files into a folder, and returns the PNG.</summary>
    public byte[] Save(string folder)
    {
        Typeface.Install();
        using var recorder = new SKPictureRecorder();
        Draw(recorder.BeginRecording(new(0, 0, Width, Height)));
        using var picture = recorder.EndRecording();
        var png = Png(picture);
        AtomicFile.WriteBytes(Path.Combine(folder, Name + ".svg"), Svg(picture));
        AtomicFile.WriteBytes(Path.Combine(folder, Name + ".png"), png);
        return png;
    }

    /// <summary>Draws a figure and throws it away, so that the plotting code is loaded and compiled by the time it is needed.</summary>
    public static void WarmUp()
    {
        Typeface.Install();
        static Plot Panel()
        {
            var plot = Style.NewPlot("a", "b", "c");
            plot.Fan([0, 1], [0, 1], Style.Ink, ([0, 0], [1, 1]));
            plot.Points([0], [0], Style.Ink);
            plot.ReferenceLine(0);
            return plot;
        }

        var figure = new Figure("", "", [Panel], 4, [("a", Style.Ink)]);
        using var recorder = new SKPictureRecorder();
        figure.Draw(recorder.BeginRecording(new(0, 0, figure.Width, figure.Height)));
        using var picture = recorder.EndRecording();
        _ = figure.Png(picture);
        _ = figure.Svg(picture);
    }

    private byte[] Png(SKPicture picture)
    {
        using var surface = SKSurface.Create(
            new SKImageInfo((int)(PixelsPerPoint * Width), (int)(PixelsPerPoint * Height), SKColorType.Rgba8888, SKAlphaType.Opaque)
        );
        surface.Canvas.Scale(PixelsPerPoint);
        surface.Canvas.DrawPicture(picture);
        using var pixels = surface.PeekPixels();
        using var encoded = pixels.Encode(new SKPngEncoderOptions(SKPngEncoderFilterFlags.NoFilters, 3))!;
        return encoded.ToArray();
    }

    private byte[] Svg(SKPicture picture)
    {
        using var stream = new MemoryStream();
        using (var canvas = SKSvgCanvas.Create(new(0, 0, Width, Height), stream))
            canvas.DrawPicture(picture);
        var svg = Encoding.UTF8.GetString(stream.ToArray());
        return Encoding.UTF8.GetBytes(
            svg.Insert(svg.LastIndexOf("</svg>", StringComparison.Ordinal), $"<style>{Typeface.FontFace}</style>\n")
        );
    }

    private void Draw(SKCanvas canvas)
    {
        using var paint = new SKPaint { Color = SKColors.White, IsAntialias = true };
        canvas.DrawRect(0, 0, Width, Height, paint);
        foreach (var (index, panel) in Panels.Index().Where(panel => panel.Item is not null))
        {
            var (row, column) = Math.DivRem(index, Columns);
            using var plot = panel!();
            canvas.Save();
            canvas.Translate(column * PanelWidth, Top + row * PanelHeight);
            plot.RenderManager.ClearCanvasBeforeEachRender = false;
            plot.Render(canvas, new PixelRect(0, PanelWidth, PanelHeight, 0));
            canvas.Restore();
        }

        DrawLegend(canvas, paint);
    }

    /// <summary>One centred row, scaled down if it would not fit.</summary>
    private void DrawLegend(SKCanvas canvas, SKPaint paint)
    {
        using var font = new SKFont(
            Fonts.GetTypeface(Typeface.NameFor(string.Concat(Legend.Select(entry => entry.Label))), false, false),
            12
        );
        var naturalWidth = Legend.Sum(entry => 40 + font.MeasureText(entry.Label));
        var scale = Math.Min(1, (Width - 20) / Math.Max(1, naturalWidth));
        font.Size *= scale;
        var left = (Width - naturalWidth * scale) / 2;
        foreach (var (label, colour) in Legend)
        {
            paint.Color = colour.ToSKColor();
            canvas.DrawRect(left, 11, 16 * scale, 8, paint);
            paint.Color = Style.Ink.ToSKColor();
            canvas.DrawText(label, left + 22 * scale, 19, font, paint);
            left += 40 * scale + font.MeasureText(label);
        }
    }
}
