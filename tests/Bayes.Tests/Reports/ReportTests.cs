using System.Diagnostics;
using System.Text.RegularExpressions;
using System.Xml.Linq;
using Bayes.Tests.Models;
using SkiaSharp;

namespace Bayes.Tests.Reports;

public sealed class ReportTests : IDisposable
{
    private const string Title = "<script>document.title='x'</script> & <b>Co</b>";
    private Scratch scratch;

    private string Page => Path.Combine(scratch["run"], "report.html");

    /// <summary>In a process with no system fonts to fall back on.</summary>
    [OneTimeSetUp]
    public void Sample()
    {
        scratch = new();
        var model = scratch.Write(
            "model.toml",
            File.ReadAllText(Files.Example("bus"))
                .Replace("Bus engine replacement (Rust 1987), simulated data", Title)
                .Replace("quarter_off", "'<i>/x'")
        );
        var noFonts = new Dictionary<string, string> { ["FONTCONFIG_FILE"] = scratch.Write("fonts.conf", "<fontconfig/>") };
        var result = Tool.Finish(
            Tool.Start(
                noFonts,
                "sample",
                model,
                "--data",
                Files.Example("bus", "data.csv"),
                "--seed",
                1,
                "--holdout",
                "bus > 35",
                "--out",
                scratch["run"]
            )
        );
        Assert.That(result.Status, Is.Zero, result.Error);
    }

    public void Dispose() => scratch.Dispose();

    [Test]
    public void Page_IsSelfContainedAndOpensWithAVerdict()
    {
        var html = File.ReadAllText(Page);
        Assert.That(html, Does.Match("</h1>\n<p class=\"verdict\">All checks pass[^\n]*\n<div class=\"scroll\"><table>"));
        Assert.That(html, Does.Not.Contain("<script").And.Not.Contain("<i>").And.Not.Match("(src|href)=\"(?!data:)"));
        Assert.That(Regex.Count(html, "<img "), Is.EqualTo(9));
    }

    [Test]
    public void EveryFigure_IsSavedTwiceWithItsTextDrawn(
        [Values("trace", "rank", "posterior", "autocorrelation", "pairs", "fit", "forecast")] string name
    )
    {
        var stem = Path.Combine(scratch["run"], "plots", name);
        Assert.That(
            XDocument.Load(stem + ".svg").Descendants().Where(element => element.Name.LocalName == "text").Select(text => text.Value),
            Has.Some.Match("wear_cost|mileage")
        );

        // Only the legend's or the title's letters are dark in the top strip.
        using var image = SKBitmap.Decode(stem + ".png");
        Assert.That(
            image.Pixels.Take(40 * image.Width).Count(pixel => pixel is { Red: < 90, Green: < 90, Blue: < 90 }),
            Is.GreaterThan(50)
        );
    }

    [Test]
    public void Page_LoadsInChromium()
    {
        var browser = Environment
            .GetEnvironmentVariable("PATH")
            .Split(Path.PathSeparator)
            .SelectMany(folder => new[] { "chromium", "chromium-browser", "google-chrome" }.Select(name => Path.Combine(folder, name)))
            .FirstOrDefault(File.Exists);
        if (browser is null)
            Assert.Ignore("Needs Chromium on the PATH.");

        string[] flags =
        [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            .. Environment.IsPrivilegedProcess ? (string[])["--no-sandbox"] : [],
            $"--user-data-dir={scratch["profile"]}",
            "--window-size=1100,1200",
            $"--screenshot={scratch["page.png"]}",
            "--dump-dom",
            new Uri(Page).AbsoluteUri,
        ];
        var shown = Tool.Finish(
            Process.Start(new ProcessStartInfo(browser, flags) { RedirectStandardOutput = true, RedirectStandardError = true })
        );
        Assert.That(
            shown.Out,
            Does.Contain("<h1>&lt;script&gt;document.title='x'&lt;/script&gt; &amp; &lt;b&gt;Co&lt;/b&gt;</h1>"),
            shown.Error
        );
        using var image = SKBitmap.Decode(scratch["page.png"]);
        Assert.That(image.Pixels.Count(pixel => pixel.Red > pixel.Blue + 100), Is.GreaterThan(200), "the orange chain is on the screen");
    }

    [Test]
    public void TinyRun_IsReportedWithDoubt([Values(1, 3)] int draws)
    {
        using var own = new Scratch();
        var model = Model.Parse(BadInputTests.Valid);
        var run = Posterior.Sample(
            model,
            model.Panel(BadInputTests.Rows),
            new()
            {
                Seed = 1,
                Chains = 1,
                Draws = draws,
                Warmup = 0,
            }
        );
        Assert.That(File.ReadAllText(Report.Write(run, own.Folder)), Does.Contain("Do not report these numbers"));
    }
}
