using System.Globalization;
using System.Text.RegularExpressions;
using Bayes.Input;

namespace Bayes.Diagnostics;

/// <summary>What the comments of a chain file say, as CmdStan and RStan write them.</summary>
/// <param name="comments">Each with the number of draws before it.</param>
internal sealed partial class StanComments(IReadOnlyList<(int Row, string Text)> comments)
{
    /// <summary>The settings lie within this many bytes of a file's start.</summary>
    public const int Length = 20_000;

    /// <summary>The first value of each <c># key = value</c>.</summary>
    private readonly Dictionary<string, string> settings = comments
        .Select(comment => SettingLine().Match(comment.Text))
        .Where(match => match.Success)
        .DistinctBy(match => match.Groups[1].Value)
        .ToDictionary(match => match.Groups[1].Value, match => match.Groups[2].Value);

    public bool IsStanLayout => Warmup is not null;

    /// <summary>Whether the file has the further columns of <see cref="ChainLayout"/>.</summary>
    public bool IsExpanded => Number(ChainLayout.Setting) == ChainLayout.Current;

    private double? Warmup => Number("num_warmup") ?? Number("warmup");

    public static bool Describes(byte[] start) =>
        new StanComments([.. TextLines.Decode(start).Split('\n').Select(line => (0, line))]).IsStanLayout;

    /// <summary>How many of a file's rows are saved warm-up.</summary>
    /// <remarks>The marker at the end of adaptation settles it. Failing that the settings do, or else the number of rows.</remarks>
    public int WarmupRows(int rows)
    {
        if (comments.FirstOrDefault(comment => comment.Text.Contains("Adaptation terminated")) is { Text: not null } marker)
            return marker.Row;
        if (
            Warmup is not { } warmup
            || settings.GetValueOrDefault("algorithm", "").Equals("fixed_param", StringComparison.OrdinalIgnoreCase)
        )
            return 0;
        var thin = Math.Max(1, Number("thin") ?? 1);
        var saved = Math.Ceiling(Math.Max(0, warmup) / thin);
        var isSaved = settings.TryGetValue("save_warmup", out var flag)
            ? flag.ToUpperInvariant() is "1" or "TRUE"
            : rows > Math.Ceiling((Number("num_samples") ?? Number("iter") - warmup ?? rows) / thin);
        return isSaved ? (int)Math.Min(saved, rows) : 0;
    }

    /// <summary>A spreadsheet may quote the line, and pad it with separators.</summary>
    [GeneratedRegex(@"^""?#\s*(\w+) *= *([\w.+-]+)")]
    private static partial Regex SettingLine();

    private double? Number(string key) =>
        double.TryParse(settings.GetValueOrDefault(key), CultureInfo.InvariantCulture, out var number) && double.IsFinite(number)
            ? number
            : null;
}
