using System.Globalization;
using System.Net;
using Bayes.Numerics;
using Bayes.Output;
using Bayes.Runs;

namespace Bayes.Reports;

/// <summary>One self-contained HTML page. All text goes in escaped, and its policy forbids scripts and the network.</summary>
internal sealed class Page(string title)
{
    private const string ContentSecurityPolicy = "default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'";

    private readonly List<Func<string>> parts = [];
    private readonly List<Figure> figures = [];
    private byte[][] images = [];

    public void Verdict(string text, bool good) => Add($"<p class=\"verdict{(good ? "" : " doubt")}\">{Escape(text)}</p>");

    public void Heading(string text) => Add($"<h2>{Escape(text)}</h2>");

    public void Paragraph(string text) => Add($"<p>{Escape(text)}</p>");

    public void Aside(string text) => Add($"<p class=\"aside\">{Escape(text)}</p>");

    public void Listing(string text) => Add($"<pre>{Escape(text)}</pre>");

    public void List(IReadOnlyList<string> items) =>
        Add(items.Count == 0 ? "" : $"<ul>{string.Concat(items.Select(item => $"<li>{Escape(item)}</li>"))}</ul>");

    /// <summary>The first row is the header. Columns that hold only numbers are set to the right.</summary>
    public void Table(string[][] rows)
    {
        static bool IsText(string cell) => cell is not ("" or "NA") && !double.TryParse(cell, CultureInfo.InvariantCulture, out _);
        var body = rows[1..];
        var classes = rows[0].Select((_, column) => body.Any(row => IsText(row[column])) ? " class=\"text\"" : "").ToArray();
        string Row(string[] cells, string tag)
        {
            var elements = cells.Select((cell, column) => $"<{tag}{classes[column]}>{Escape(cell)}</{tag}>");
            return $"<tr>{string.Concat(elements)}</tr>\n";
        }

        var bodyHtml = string.Concat(body.Select(row => Row(row, "td")));
        Add($"<div class=\"scroll\"><table><thead>{Row(rows[0], "th")}</thead><tbody>\n{bodyHtml}</tbody></table></div>");
    }

    public void Figures(IEnumerable<Figure> shown)
    {
        foreach (var figure in shown)
        {
            var index = figures.Count;
            figures.Add(figure);
            parts.Add(() => FigureHtml(figure, images[index]));
        }
    }

    /// <summary>Writes the page, and each figure under <c>plots/</c> beside it. Returns the page's path.</summary>
    public string Save(string folder, string name, ParallelOptions parallel)
    {
        DerivedFiles.RequireReplaceable(folder, name, figures.Select(figure => figure.Name));
        images = new byte[figures.Count][];
        Parallelism.For(figures.Count, parallel, index => images[index] = figures[index].Save(Path.Combine(folder, "plots")));
        using var style = new StreamReader(typeof(Page).Assembly.GetManifestResourceStream("page.css")!);
        var path = Path.Combine(folder, name);
        AtomicFile.WriteText(path, writer =>
        {
            writer.WriteLine(
                $"""
                <!DOCTYPE html>
                <html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
                <meta http-equiv="Content-Security-Policy" content="{ContentSecurityPolicy}">
                <title>{Escape(title)}</title><style>{Typeface.FontFace}
                {style.ReadToEnd()}</style></head><body><h1>{Escape(title)}</h1>
                """
            );
            foreach (var part in parts)
                writer.WriteLine(part());
            writer.WriteLine("</body></html>");
        });
        return path;
    }

    private static string FigureHtml(Figure figure, byte[] png) =>
        $"<figure><figcaption>{Escape(figure.Caption)}</figcaption><img alt=\"{Escape(figure.Name)}\" width=\"{figure.Width}\" "
        + $"src=\"data:image/png;base64,{Convert.ToBase64String(png)}\"></figure>";

    private static string Escape(string text) => WebUtility.HtmlEncode(text);

    private void Add(string html) => parts.Add(() => html);
}
