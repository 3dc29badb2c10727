using Bayes.Cli;
using Bayes.Input;

namespace Bayes.Tests.Api;

public class SetupProgressTests
{
    [Test]
    public void Terminal_ShowsTheInnermostStage_AndErasesItWhenAllEnd()
    {
        var text = Watch(isInteractive: true, TimeSpan.Zero);
        Assert.That(text, Does.Contain("\rListing states: 3 of 20 ("));
        Assert.That(text, Does.Match("\r +\r$").And.Not.Contain("\n"));
    }

    [Test]
    public void Log_GetsOneLineForAStage() =>
        Assert.That(Watch(isInteractive: false, TimeSpan.Zero).Split('\n'), Has.One.StartWith("Listing states"));

    [Test]
    public void QuickSetUp_ShowsNothing([Values] bool isInteractive) => Assert.That(Watch(isInteractive, TimeSpan.FromHours(1)), Is.Empty);

    private static string Watch(bool isInteractive, TimeSpan delay)
    {
        using var error = new StringWriter();

        // The watcher stays with the task, and so does not outlive the test.
        Task.Run(() =>
            {
                using var display = new SetupDisplay(new(TextWriter.Null, error, isInteractive, CancellationToken.None), delay);
                using var outer = SetupStage.Begin("Setting up the solver");
                using var inner = SetupStage.Begin("Listing states", 20);
                inner.Report(3);
                display.Refresh();
                display.Refresh();
            })
            .Wait();
        return error.ToString();
    }
}
