using System.Text.Json;
using System.Text.RegularExpressions;

namespace Bayes.Cli;

/// <summary>Restates the library's messages for the command line: <c>`Method = Full`</c> becomes <c>--method full</c>.</summary>
internal static partial class Flags
{
    /// <summary>The settings whose flag is their own name.</summary>
    private static readonly string[] Regular =
    [
        "By",
        "CcpIterations",
        "Chains",
        "Draws",
        "Equilibrium",
        "Force",
        "Holdout",
        "Kernel",
        "Likelihood",
        "Method",
        "Nodes",
        "Paths",
        "People",
        "Periods",
        "Points",
        "Resume",
        "Sampler",
        "Seed",
        "Shard",
        "Solver",
        "TargetAcceptance",
        "Thin",
        "Threads",
        "UntilEss",
        "Warmup",
        "Where",
        "Years",
    ];

    private static readonly string[] Enumerated = ["Equilibrium", "Kernel", "Likelihood", "Method", "Sampler", "Solver"];

    private static readonly Dictionary<string, string> Irregular = new()
    {
        ["DataFile"] = "--data",
        ["Folder"] = "--out",
        ["ParameterValues"] = "--set",
        ["ModelCheck.Run"] = "'bayes check'",
        ["PointEstimate.Find"] = "'bayes optimize --mle'",
        ["Run.Simulate"] = "'bayes policy'",
        ["SimulatedPanel.Draw"] = "'bayes simulate'",
        ["Summary.OfFiles"] = "'bayes summary'",
    };

    /// <summary>Anything else in backticks is the user's own text, and stays as it is.</summary>
    public static string Translate(string message) =>
        message.Contains('`') ? Setting().Replace(message, match => Spell(match) ?? match.Value) : message;

    private static string? Spell(Match match)
    {
        var name = match.Groups["name"].Value;
        var flag = Regular.Contains(name) ? $"--{Kebab(name)}" : Irregular.GetValueOrDefault(name);
        if (flag is null || match.Groups["value"] is not { Success: true, Value: var value })
            return flag;
        return $"{flag} {(Enumerated.Contains(name) ? Kebab(value) : value)}";
    }

    private static string Kebab(string name) => JsonNamingPolicy.KebabCaseLower.ConvertName(name);

    [GeneratedRegex("`(?<name>[A-Z][A-Za-z.]*)(?: = (?<value>[^`]*))?`")]
    private static partial Regex Setting();
}
