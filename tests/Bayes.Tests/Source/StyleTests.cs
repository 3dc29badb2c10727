using System.Text.RegularExpressions;
using Bayes.Cli;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;

namespace Bayes.Tests.Source;

/// <summary>Rules for the source that neither the formatter nor the analyzers enforce.</summary>
public partial class StyleTests
{
    private const int MaxColumns = 140;

    /// <summary>Stands for a hole of an interpolated string.</summary>
    private const string Hole = "{}";

    private static readonly Lazy<List<(string Where, string Text)>> LibraryStrings = new(() =>
        [
            .. SourceTree
                .Read("src/Bayes", "src/Bayes.Reports")
                .SelectMany(file => SourceTree.Parse(file.Path, file.Text).GetRoot().DescendantNodes())
                .Select(node => (Where: node, Text: TextOf(node)))
                .Where(literal => literal.Text is not null)
                .Select(literal => (SourceTree.FileAndLine(literal.Where), literal.Text)),
        ]
    );

    [Test]
    public void Lines_FitIn140Columns([Values("src", "tests", "examples")] string folder)
    {
        var files = SourceTree.Read(folder).ToList();
        Assert.That(files, Is.Not.Empty);
        AssertNone(
            from file in files
            from line in file.Text.Split('\n').Index()
            where line.Item.Length > MaxColumns
            select $"{file.Path}:{line.Index + 1}: {line.Item.Length} columns"
        );
    }

    /// <summary>A C# user has no flags. A message names the setting in backticks, and the tool translates it.</summary>
    [Test]
    public void LibraryStrings_NameNoFlag() =>
        AssertNone(from literal in LibraryStrings.Value from flag in Flag().Matches(literal.Text) select $"{literal.Where}: {flag.Value}");

    /// <summary>A setting whose very name is computed cannot be checked here.</summary>
    [Test]
    public void SettingsInLibraryStrings_BecomeFlagsOrCommandsOfTheTool()
    {
        var settings = LibraryStrings
            .Value.SelectMany(literal => Backticked().Matches(literal.Text).Select(match => (literal.Where, Text: match.Value)))
            .Where(setting => !setting.Text.StartsWith($"`{Hole}", StringComparison.Ordinal))
            .ToList();
        var help = HelpByCommand();
        Assert.That(settings, Is.Not.Empty);
        AssertNone(
            from setting in settings
            let translation = Flags.Translate(setting.Text)
            where !IsOffered(translation, help)
            select $"{setting.Where}: {setting.Text} becomes {translation}"
        );
    }

    /// <summary>Whether the tool has a flag such as <c>--method full</c>, or a command such as <c>'bayes optimize --mle'</c>.</summary>
    private static bool IsOffered(string translation, Dictionary<string, string> help) =>
        translation.Trim('\'').Split(' ') switch
        {
            ["bayes", var command, .. var flags] => help.TryGetValue(command, out var page) && flags.All(flag => Offers(page, flag, null)),
            [var flag, .. var value] => help.Values.Any(page => Offers(page, flag, value.FirstOrDefault())),
            _ => false,
        };

    /// <summary>Whether a help page lists a flag and, where it lists the flag's possible values, this value.</summary>
    private static bool Offers(string page, string flag, string value)
    {
        if (HelpOption().Matches(page).FirstOrDefault(option => option.Groups["flag"].Value == flag) is not { } listed)
            return false;
        var values = listed.Groups["values"].Value.Split('|');
        return value is null or Hole || values.Length == 1 || values.Contains(value);
    }

    private static Dictionary<string, string> HelpByCommand() =>
        HelpCommand()
            .Matches(Tool.Succeed("--help").Out.Split("Commands:")[1])
            .Select(command => command.Groups[1].Value)
            .ToDictionary(command => command, command => Tool.Succeed(command, "--help").Out);

    /// <summary>Null unless the node is a string.</summary>
    private static string TextOf(SyntaxNode node) =>
        node switch
        {
            LiteralExpressionSyntax literal when literal.Kind() is SyntaxKind.StringLiteralExpression => literal.Token.ValueText,
            InterpolatedStringExpressionSyntax interpolated => string.Concat(
                interpolated.Contents.Select(part => part is InterpolatedStringTextSyntax text ? text.TextToken.ValueText : Hole)
            ),
            _ => null,
        };

    private static void AssertNone(IEnumerable<string> offences)
    {
        var found = offences.ToList();
        Assert.That(found, Is.Empty, string.Join('\n', found));
    }

    [GeneratedRegex(@"(?<![-\w])--([a-z][-a-z]*|\{\})")]
    private static partial Regex Flag();

    [GeneratedRegex("`[^`]+`")]
    private static partial Regex Backticked();

    [GeneratedRegex(@"^  (?<flag>--[-a-z]+)( <(?<values>[^>]*)>)?", RegexOptions.Multiline)]
    private static partial Regex HelpOption();

    [GeneratedRegex(@"^  ([a-z]+)", RegexOptions.Multiline)]
    private static partial Regex HelpCommand();
}
