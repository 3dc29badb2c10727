using System.Diagnostics;
using Spectre.Console;

namespace Bayes.Cli;

/// <summary>A live bar on a terminal; elsewhere a plain line at each new stage and every ten seconds.</summary>
internal static class ProgressDisplay
{
    private const int SecondsBetweenLines = 10;

    /// <summary>Runs some work, which is handed a function to report its stage, the steps done and the total (0 if unknown).</summary>
    public static T Show<T>(Terminal terminal, Func<Action<string, long, long>, T> work) =>
        terminal.IsInteractive ? Bar(terminal, work) : Lines(terminal, work);

    /// <summary>In words that follow a count; empty if no step was made.</summary>
    public static string TimeLeft(long steps, double stepsPerSecond) =>
        (steps / stepsPerSecond) switch
        {
            not (> 0 and < double.PositiveInfinity) => "",
            < 100 and var seconds => $", about {Math.Ceiling(seconds):F0} s left",
            < 6000 and var seconds => $", about {seconds / 60:F0} min left",
            var seconds => $", about {seconds / 3600:F1} h left",
        };

    private static T Lines<T>(Terminal terminal, Func<Action<string, long, long>, T> work)
    {
        var clock = Stopwatch.StartNew();
        var lastStage = "";
        var lastDone = 0L;
        return work(
            (stage, done, total) =>
            {
                if (stage == lastStage && clock.Elapsed.TotalSeconds < SecondsBetweenLines)
                    return;
                var left = TimeLeft(total - done, (done - lastDone) / clock.Elapsed.TotalSeconds);
                terminal.PrintError(stage == lastStage && total > 0 ? $"{stage}: {done:N0} of {total:N0}{left}" : $"{stage}...");
                (lastStage, lastDone) = (stage, done);
                clock.Restart();
            }
        );
    }

    private static T Bar<T>(Terminal terminal, Func<Action<string, long, long>, T> work) =>
        AnsiConsole
            .Create(new() { Out = new AnsiConsoleOutput(terminal.Error), Interactive = InteractionSupport.Yes })
            .Progress()
            .AutoClear(true)
            .Columns(new TaskDescriptionColumn(), new ProgressBarColumn(), new PercentageColumn(), new RemainingTimeColumn())
            .Start(context =>
            {
                var task = context.AddTask("Starting");
                void Report(string stage, long done, long total)
                {
                    task.Description = Markup.Escape(stage);
                    task.IsIndeterminate = total == 0;
                    task.MaxValue = total + 1;
                    task.Value = done;
                }

                terminal.Setup?.Redirect(Report);
                try
                {
                    return work(Report);
                }
                finally
                {
                    terminal.Setup?.Redirect(null);
                }
            });
}

/// <summary>Reports on the calling thread, where <see cref="Progress{T}"/> would post to the thread pool and arrive late.</summary>
internal sealed class SynchronousProgress<T>(Action<T> report) : IProgress<T>
{
    public void Report(T value) => report(value);
}
