using System.Diagnostics;
using System.Globalization;
using System.Text.Json.Nodes;
using Bayes.Cli;

namespace Bayes.Tests.Support;

/// <summary>The command line, run in this process or as one of its own.</summary>
internal sealed record Tool(int Status, string Out, string Error)
{
    public static Tool Run(params object[] words)
    {
        using StringWriter output = new(),
            error = new();
        var status = Program.Run(Spell(words), new(output, error, IsInteractive: false, CancellationToken.None));
        return new(status, output.ToString(), error.ToString());
    }

    public static Tool Succeed(params object[] words)
    {
        var result = Run(words);
        Assert.That(result.Status, Is.Zero, result.Error);
        return result;
    }

    public static JsonNode Json(params object[] words) => JsonNode.Parse(Succeed([.. words, "--json"]).Out)!;

    public static Process Start(params object[] words) => Start(new Dictionary<string, string>(), words);

    public static Process Start(IReadOnlyDictionary<string, string> environment, params object[] words) => Launch([], environment, words);

    public static Process Launch(string[] launcher, IReadOnlyDictionary<string, string> environment, object[] words, string folder = "")
    {
        string[] command =
        [
            .. launcher,
            Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet",
            typeof(Program).Assembly.Location,
            .. Spell(words),
        ];
        var start = new ProcessStartInfo(command[0], command[1..])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = folder,
        };
        foreach (var (name, value) in environment)
            start.Environment[name] = value;
        return Process.Start(start)!;
    }

    public static Tool Finish(Process process)
    {
        using (process)
        {
            var error = process.StandardError.ReadToEndAsync();
            var output = process.StandardOutput.ReadToEnd();
            process.WaitForExit();
            return new(process.ExitCode, output, error.Result);
        }
    }

    private static string[] Spell(object[] words) => [.. words.Select(word => Convert.ToString(word, CultureInfo.InvariantCulture)!)];
}
