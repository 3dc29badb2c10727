using System.Diagnostics;
using Spectre.Console;

namespace Bayes.Cli;

/// <summary>A live bar on a terminal; elsewhere a plain line at each new stage and every ten seconds.</summary>
internal static class ProgressDisplay
{
    public static T Show<T>(Terminal terminal, Func<Action<string, long, long>, T> work) =>
        terminal.IsInteractive ? Bar(terminal, work) : Lines(terminal, work);

    private static T Lines<T>(Terminal terminal, Func<Action<string, long, long>, T> work)
    {
        var clock = Stopwatch.StartNew();
        var last = "";
        return work(
            (stage, done, total) =>
            {
                if (stage == last && clock.Elapsed.TotalSeconds < 10)
                    return;
                terminal.PrintError(stage == last && total > 0 ? $"{stage}: {done:N0} of {total:N0}" : $"{stage}...");
                last = stage;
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
                return work(
                    (stage, done, total) =>
                        (task.Description, task.IsIndeterminate, task.MaxValue, task.Value) = (
                            Markup.Escape(stage),
                            total == 0,
                            total + 1,
                            done
                        )
                );
            });
}

/// <summary>Reports on the calling thread, where <see cref="Progress{T}"/> would post to the thread pool and arrive late.</summary>
internal sealed class SynchronousProgress<T>(Action<T> report) : IProgress<T>
{
    public void Report(T value) => report(value);
}
