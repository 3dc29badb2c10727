using System.Diagnostics;
using System.Globalization;
using System.Text.Json.Nodes;

namespace Bayes.Benchmarks;

/// <summary>One whole <c>bayes</c> command in a process of its own: its JSON output, and what it cost from start-up to exit.</summary>
internal sealed record Measured(JsonNode Output, double Seconds, double CpuSeconds, double Megabytes)
{
    public const string Switch = "--measure";

    public double LeastEss => Output["parameters"].AsObject().Min(parameter => (double)parameter.Value["ess_bulk"]);

    public double MaxRhat => Output["parameters"].AsObject().Max(parameter => (double)parameter.Value["rhat"]);

    public double AuditError => (double?)Output["cache_audit"]?["loglik_error_sd"] ?? double.NaN;

    public static Measured Sample(string model, string options) =>
        Run([
            "sample",
            model,
            "--seed",
            "1",
            "--no-report",
            "--force",
            "--out",
            RunFolder,
            .. options.Split(' ', StringSplitOptions.RemoveEmptyEntries),
        ]);

    public static string RunFolder => Path.Combine(Cases.Work, "run");

    public static Measured Run(params string[] command)
    {
        var clock = Stopwatch.StartNew();
        var (output, error) = Execute(Environment.ProcessPath, [Switch, .. command, "--json"]);
        var costs = error.TrimEnd().Split('\n')[^1].Split(' ').Select(cost => double.Parse(cost, CultureInfo.InvariantCulture)).ToArray();
        return new(JsonNode.Parse(output), clock.Elapsed.TotalSeconds, costs[0], costs[1]);
    }

    public static (string Output, string Error) Execute(string program, string[] arguments)
    {
        using var process = Process.Start(
            new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true }
        );
        var error = process.StandardError.ReadToEndAsync();
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0 ? (output, error.Result) : throw new InvalidOperationException($"{program} failed: {error.Result}");
    }

    /// <summary>The child's side: a process's CPU time cannot be read once it has exited, so it reports its own.</summary>
    public static int RunHere(string[] command)
    {
        var status = Cli.Program.Run(command, new(Console.Out, Console.Error, IsInteractive: false, default));
        using var self = Process.GetCurrentProcess();
        Console.Error.WriteLine(FormattableString.Invariant($"{self.TotalProcessorTime.TotalSeconds} {self.PeakWorkingSet64 / 1e6}"));
        return status;
    }
}
