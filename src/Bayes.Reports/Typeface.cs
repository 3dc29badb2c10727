using System.Collections.Concurrent;
using ScottPlot;
using SkiaSharp;

namespace Bayes.Reports;

/// <summary>The embedded font, and the system's for the letters that it lacks.</summary>
/// <remarks>On a machine with none of its own, ScottPlot would silently draw no text at all.</remarks>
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

    private static readonly SKTypeface Embedded = SKTypeface.FromData(SKData.CreateCopy(Bytes));
    private static readonly ConcurrentDictionary<string, SKTypeface> ByName = new() { [Name] = Embedded };
    private static readonly ConcurrentDictionary<string, string> NameByText = new();

    /// <summary>A CSS rule that carries the font inside a page or an SVG file.</summary>
    public static string FontFace { get; } =
        $"@font-face{{font-family:'{Name}';src:url(data:font/ttf;base64,{Convert.ToBase64String(Bytes)})}}";

    public static void Install() => _ = Installed.Value;

    /// <summary>The font that has the most of a text's letters; the embedded one if none has more.</summary>
    public static string NameFor(string text) => MissingGlyphs(Embedded, text) == 0 ? Name : NameByText.GetOrAdd(text, FindFallback);

    public SKTypeface? CreateTypeface(string fontName, FontWeight weight, FontSlant slant, FontSpacing width) =>
        ByName.GetValueOrDefault(fontName);

    public SKTypeface? CreateTypeface(string fontName, bool bold, bool italic) => ByName.GetValueOrDefault(fontName);

    /// <summary>Every family is tried, since Skia cannot match a character to a font without fontconfig.</summary>
    private static string FindFallback(string text)
    {
        var system = SKFontManager.Default;
        var installed = system.FontFamilies.Order(StringComparer.Ordinal).Select(system.MatchFamily).OfType<SKTypeface>();
        var best = installed.Prepend(Embedded).MinBy(typeface => MissingGlyphs(typeface, text))!;
        ByName.TryAdd(best.FamilyName, best);
        return best.FamilyName;
    }

    private static int MissingGlyphs(SKTypeface typeface, string text)
    {
        using var font = new SKFont(typeface);
        return font.GetGlyphs(text).Count(glyph => glyph == 0);
    }

    private static byte[] ReadResource()
    {
        using var stream = typeof(Typeface).Assembly.GetManifestResourceStream("DejaVuSans.ttf")!;
        var bytes = new byte[stream.Length];
        stream.ReadExactly(bytes);
        return bytes;
    }
}
