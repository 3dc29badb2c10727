using Bayes.Input;

namespace Bayes.Cli;

/// <summary>
/// Shows what a command is reading or setting up, once that has taken a while: one line that rewrites itself on a terminal, and
/// elsewhere a plain line for each stage and every ten seconds.
/// </summary>
internal sealed class SetupDisplay : IDisposable
{
    private const int SecondsBetweenLines = 10;
    private static readonly TimeSpan Interval = TimeSpan.FromMilliseconds(200);
    private static readonly TimeSpan MinTimeToExtrapolate = TimeSpan.FromSeconds(5);

    private readonly Terminal terminal;
    private readonly TimeSpan delay;
    private readonly SetupStage.Watcher watcher;
    private readonly Lock gate = new();
    private readonly ManualResetEventSlim finished = new();
    private readonly Thread ticker;

    /// <summary>By stage: when its last plain line was printed.</summary>
    private readonly Dictionary<string, TimeSpan> printed = [];

    /// <summary>The length of the line that is on the terminal.</summary>
    private int shown;
    private Action<string, long, long>? bar;

    /// <param name="terminal">Where to show it.</param>
    /// <param name="delay">How long the stages may take in all before they are shown.</param>
    public SetupDisplay(Terminal terminal, TimeSpan delay)
    {
        this.terminal = terminal;
        this.delay = delay;
        watcher = SetupStage.Watch(Erase);

        // A thread of its own, since the work may keep the whole pool busy.
        ticker = new(() =>
        {
            while (!finished.Wait(Interval))
                Refresh();
        })
        {
            IsBackground = true,
        };
        ticker.Start();
    }

    /// <summary>While a live bar has the terminal, the stages are shown on that. Null takes the terminal back.</summary>
    public void Redirect(Action<string, long, long>? report)
    {
        lock (gate)
            bar = report;
    }

    public void Refresh()
    {
        lock (gate)
        {
            if (watcher.Now is not ({ } stage, var elapsed) || elapsed < delay)
                return;
            var left = stage.Elapsed > MinTimeToExtrapolate
                ? ProgressDisplay.TimeLeft(stage.Total - stage.Done, stage.Done / stage.Elapsed.TotalSeconds)
                : "";
            var text = stage.Total > 0 ? $"{stage.Name}: {stage.Done:N0} of {stage.Total:N0}{left}" : $"{stage.Name}...";
            if (bar is not null)
            {
                bar(stage.Name, stage.Done, stage.Total);
            }
            else if (terminal.IsInteractive)
            {
                var line = $"{text} ({elapsed.TotalSeconds:F0} s)".PadRight(shown);
                terminal.Error.Write($"\r{line}");
                shown = line.Length;
            }
            else if (!printed.TryGetValue(stage.Name, out var last) || (elapsed - last).TotalSeconds >= SecondsBetweenLines)
            {
                terminal.PrintError(text);
                printed[stage.Name] = elapsed;
            }
        }
    }

    public void Dispose()
    {
        finished.Set();
        ticker.Join();
        finished.Dispose();
        Erase();
    }

    private void Erase()
    {
        lock (gate)
        {
            if (shown > 0)
                terminal.Error.Write($"\r{new string(' ', shown)}\r");
            shown = 0;
        }
    }
}
