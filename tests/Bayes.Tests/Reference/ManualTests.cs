using System.ComponentModel;
using System.Diagnostics;
using System.Text.RegularExpressions;

namespace Bayes.Tests.Reference;

/// <summary>The manual's commands and snippets, run as a reader would run them.</summary>
[Parallelizable(ParallelScope.All)]
public partial class ManualTests
{
    private static IEnumerable<string> Pages =>
        Directory
            .GetFiles(Path.Combine(Files.Root, "docs"), "*.md")
            .Append(Path.Combine(Files.Root, "README.md"))
            .Concat(
                Directory.GetDirectories(Path.Combine(Files.Root, "examples")).SelectMany(folder => Directory.GetFiles(folder, "README.md"))
            )
            .Select(page => Path.GetRelativePath(Files.Root, page).Replace('\\', '/'))
            .Order();

    /// <summary>The examples' pages sample at full length, and results.md needs R and Python.</summary>
    public static IEnumerable<TestCaseData> Scripts =>
        Pages
            .Where(page => Blocks(page).Any(block => block.Language == "sh" && block.Text.Contains("bayes ")))
            .Select(page =>
                page.StartsWith("examples", StringComparison.Ordinal) || page == "docs/results.md"
                    ? new TestCaseData(page).SetCategory("Long")
                    : new TestCaseData(page)
            );

    [TestCaseSource(nameof(Scripts))]
    public void Page_RunsFromTopToBottom(string page)
    {
        using var scratch = new Scratch();
        foreach (
            var example in Directory
                .GetDirectories(Path.Combine(Files.Root, "examples"))
                .Where(folder => File.Exists(Path.Combine(folder, "model.toml")))
        )
            scratch.CopyIn(example, Path.Combine("examples", Path.GetFileName(example)));
        foreach (var (language, file, text) in Blocks(page))
        {
            if (file != "")
                scratch.Write(file, text);
            else if (language is "r" or "python")
                RunOther(language == "r" ? "Rscript" : "python3", scratch.Write("snippet", text), scratch.Folder);
            foreach (var line in text.Split('\n').Where(line => language == "sh" && line.StartsWith("bayes ", StringComparison.Ordinal)))
            {
                var result = Tool.Finish(
                    Tool.Launch(
                        [],
                        new Dictionary<string, string>(),
                        [.. Word().Matches(line.Split(" #")[0]).Skip(1).Select(word => word.Value.Trim('"'))],
                        scratch.Folder
                    )
                );
                Assert.That(result.Status, Is.Zero, $"{line}\n{result.Error}");
            }
        }
    }

    [Test]
    public void Links_LeadToFiles()
    {
        foreach (var page in Pages)
        {
            foreach (var link in Link().Matches(Read(page)).Select(link => link.Groups[1].Value))
                Assert.That(Path.Exists(Path.Combine(Files.Root, Path.GetDirectoryName(page)!, link)), $"{page}: {link}");
        }
    }

    [Test]
    public void CSharpSnippets_ComeFromTheCompiledExample()
    {
        var snippets = Pages.SelectMany(Blocks).Where(block => block.Language == "csharp").Select(block => block.Text).ToList();
        Assert.That(snippets, Is.Not.Empty.And.All.Matches<string>(Read("examples/from-csharp/Program.cs").Contains));
    }

    [Test]
    public void ModelFileSnippets_AreModels()
    {
        var models = Blocks("docs/model-file.md").Where(block => block.Language == "toml").Select(block => Model.Parse(block.Text));
        Assert.That(models.Select(model => Solution.Solve(model).Count).ToList(), Is.Not.Empty.And.All.Positive);
    }

    [Test]
    public void CommandReference_NamesEveryOptionAndNoOther()
    {
        static IEnumerable<string> Options(string text) => Option().Matches(text).Select(option => option.Value).Distinct();
        var commands = Tool.Succeed("--help")
            .Out.Split("Commands:")[1]
            .Split('\n')
            .Where(line => line.Length > 2 && char.IsLetter(line[2]))
            .Select(line => line.Trim().Split(' ')[0]);
        Assert.That(
            Options(Read("docs/commands.md")),
            Is.EquivalentTo(
                Options(Tool.Succeed("--help").Out + string.Concat(commands.Select(command => Tool.Succeed(command, "--help").Out)))
            )
        );
    }

    [Test]
    public void New_CopiesEveryExampleWithItsPageAndOverwritesNothing()
    {
        using var scratch = new Scratch();
        var names = Tool.Json("new")["examples"].AsObject().Select(example => example.Key).ToList();
        Assert.That(names, Is.EquivalentTo(ExampleTests.Names.Select(example => example.Arguments[0])));
        foreach (var name in names)
        {
            Tool.Succeed("new", name, scratch[name]);
            foreach (var file in new[] { "model.toml", "data.csv", "README.md" })
                Assert.That(File.ReadAllText(Path.Combine(scratch[name], file)), Is.EqualTo(File.ReadAllText(Files.Example(name, file))));
        }

        Assert.That(Tool.Run("new", "entry", scratch["bus"]).Error, Does.Contain("exists already"));
    }

    private static string Read(string page) => File.ReadAllText(Path.Combine(Files.Root, page));

    private static IEnumerable<(string Language, string File, string Text)> Blocks(string page) =>
        Block().Matches(Read(page)).Select(block => (block.Groups[1].Value, block.Groups[2].Value, block.Groups[3].Value));

    private static void RunOther(string program, string script, string folder)
    {
        try
        {
            var result = Tool.Finish(
                Process.Start(
                    new ProcessStartInfo(program, [script])
                    {
                        WorkingDirectory = folder,
                        RedirectStandardOutput = true,
                        RedirectStandardError = true,
                    }
                )
            );
            if (result.Error.Contains("No module named") || result.Error.Contains("there is no package"))
                Assert.Ignore(result.Error);
            Assert.That(result.Status, Is.Zero, result.Error);
        }
        catch (Win32Exception)
        {
            Assert.Ignore($"Needs {program}.");
        }
    }

    /// <summary>A fence's second word is the file to save it as.</summary>
    [GeneratedRegex(@"^```(\w+) ?(\S*)\n(.*?)^```", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex Block();

    [GeneratedRegex("\"[^\"]*\"|\\S+")]
    private static partial Regex Word();

    [GeneratedRegex(@"\]\((?!http)([^)#]+)[^)]*\)")]
    private static partial Regex Link();

    [GeneratedRegex("--[a-z][-a-z]+")]
    private static partial Regex Option();
}
