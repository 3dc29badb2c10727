using System.Net;
using System.Text;
using System.Text.RegularExpressions;
using Bayes.Input;

namespace Bayes.Runs;

/// <summary>Tells Bayes's results from the user's files beside them. It goes by content, and so serves every release's folders.</summary>
internal static partial class DerivedFiles
{
    private const int SignatureBytes = 1024;
    private static readonly string[] Pages = ["report.html", "policies.html", "compare.html", "calibration.html"];

    /// <summary>What was computed from a run's draws. Each file comes before the one that vouches for it.</summary>
    public static List<string> Of(RunFolder folder)
    {
        var report = folder.In("report.html");
        var netCdf = folder.In("posterior.nc");
        List<string> files = [folder.In("summary.csv"), .. Figures(report), .. PolicyStore.Files(folder.Path)];
        if (IsPage(report))
            files.Add(report);
        if (File.Exists(folder.In("people.csv")) && HasLatentQuantities(folder))
            files.Add(folder.In("people.csv"));
        if (IsExport(netCdf))
            files.Add(netCdf);
        return files.FindAll(File.Exists);
    }

    /// <summary>Refuses to write a page, and figures with these names, over files that Bayes did not write.</summary>
    public static void RequireReplaceable(string folder, string page, IEnumerable<string> figures)
    {
        var path = Path.Combine(folder, page);
        if (File.Exists(path) && !IsPage(path))
            throw Foreign(path);
        var shown = new Lazy<HashSet<string>>(() => [.. Pages.SelectMany(name => Figures(Path.Combine(folder, name)))]);
        foreach (var files in figures.Select(name => FigureFiles(folder, name)))
        {
            // Writing may have stopped before the page, and then the SVG vouches for both.
            if (
                files.FirstOrDefault(File.Exists) is { } file
                && !Holds(files[0], "<style>@font-face{font-family:'DejaVu"u8)
                && !shown.Value.Contains(file)
            )
                throw Foreign(file);
        }
    }

    public static bool IsExport(string path) => Holds(path, "inference_library"u8) && Holds(path, "Bayes"u8);

    public static InputException Foreign(string path) =>
        new(new(path), "Bayes needs this name for a file of its own, and did not write what is here. Move it, or choose another folder.");

    /// <summary>The text that a file starts with; empty if there is no such file.</summary>
    public static string Start(string path)
    {
        if (!HasContent(path))
            return "";
        using var file = File.OpenRead(path);
        var bytes = new byte[SignatureBytes];
        return Encoding.UTF8.GetString(bytes, 0, file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false));
    }

    private static bool HasContent(string path) => new FileInfo(Output.OutputFile.Resolve(path)) is { Exists: true, Length: > 0 };

    private static bool Holds(string path, ReadOnlySpan<byte> mark) =>
        HasContent(path) && File.ReadAllBytes(path).AsSpan().IndexOf(mark) >= 0;

    private static bool IsPage(string path) => Start(path).Contains("content=\"default-src 'none'; img-src data:;");

    private static string[] FigureFiles(string folder, string name) =>
        [Path.Combine(folder, "plots", name + ".svg"), Path.Combine(folder, "plots", name + ".png")];

    private static IEnumerable<string> Figures(string page) =>
        FigureName()
            .Matches(IsPage(page) ? File.ReadAllText(page) : "")
            .SelectMany(match => FigureFiles(Path.GetDirectoryName(page)!, Path.GetFileName(WebUtility.HtmlDecode(match.Groups[1].Value))));

    /// <summary>Whether the run's model is of a kind that has a <c>people.csv</c>.</summary>
    private static bool HasLatentQuantities(RunFolder folder) =>
        new InputErrors().Attempt(() =>
        {
            var record = folder.Record;
            var model = Model.Read(SourceFile.Open(folder.ModelFile), record?.Set ?? [], record?.SolverOptions ?? new());
            return model.RandomCoefficients.Count > 0 || model.States.Any(state => state.IsHidden);
        });

    [GeneratedRegex("</figcaption><img alt=\"([^\"]+)\"")]
    private static partial Regex FigureName();
}
