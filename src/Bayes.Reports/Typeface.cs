using ScottPlot;
using SkiaSharp;

namespace Bayes.Reports;

/// <summary>The embedded font. On a machine with none of its own, ScottPlot would silently draw no text at all.</summary>
internal sealed class Typeface : IFontResolver
{
    public const string Name = "DejaVu Sans";

    private static readonly byte[] Bytes = ReadResource();
    private static readonly Lazy<bool> Installed = new(() =>
    {
        Fonts.FontResolvers.Insert(0, new Typeface());
        Fonts.Default = Name;
        return true;
    });

    private readonly SKTypeface typeface = SKTypeface.FromData(SKData.CreateCopy(Bytes));

    /// <summary>A CSS rule that carries the font inside a page or an SVG file.</summary>
    public static string FontFace { get; } =
        $"@font-face{{font-family:'{Name}';src:url(data:font/ttf;base64,{Convert.ToBase64String(Bytes)})}}";

    public static void Install() => _ = Installed.Value;

    public SKTypeface? CreateTypeface(string fontName, FontWeight weight, FontSlant slant, FontSpacing width) =>
        fontName == Name ? typeface : null;

    public SKTypeface? CreateTypeface(string fontName, bool bold, bool italic) => fontName == Name ? typeface : null;

    private static byte[] ReadResource()
    {
        using var stream = typeof(Typeface).Assembly.GetManifestResourceStream("DejaVuSans.ttf")!;
        var bytes = new byte[stream.Length];
        stream.ReadExactly(bytes);
        return bytes;
    }
}
