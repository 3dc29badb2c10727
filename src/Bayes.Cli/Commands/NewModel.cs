using System.Text.Json.Nodes;
using Bayes.Api;
using Bayes.Input;
using Bayes.ModelFile;
using Bayes.Output;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes new</c>: lists the bundled examples, or copies one.</summary>
internal sealed class NewModel : CommandBase
{
    private const string Prefix = "examples/";
    private readonly Func<string?> name;
    private readonly Func<string?> folder;
    private readonly Func<string?> data;

    public NewModel()
        : base("new", "Copy a bundled example to start from, or write a first model for a panel; with neither, list the examples.")
    {
        name = Argument<string?>("NAME", "The example.", System.CommandLine.ArgumentArity.ZeroOrOne);
        folder = Argument<string?>(
            "FOLDER",
            "Where to put it. Default: a folder of that name.",
            System.CommandLine.ArgumentArity.ZeroOrOne
        );
        data = Option<string>("--data", "FILE", "Write a first model.toml for this panel, here or in the folder given in place of NAME.");
    }

    protected override int Run(Terminal terminal)
    {
        var examples = typeof(NewModel)
            .Assembly.GetManifestResourceNames()
            .Where(resource => resource.StartsWith(Prefix, StringComparison.Ordinal))
            .Order(StringComparer.Ordinal)
            .ToLookup(resource => resource.Split('/', '\\')[1]);
        if (data() is { } panel)
            WriteFirstModel(terminal, panel);
        else if (name() is { } wanted)
            Copy(terminal, examples, wanted);
        else
            List(terminal, examples);
        return Program.Done;
    }

    private static string TitleOf(IEnumerable<string> resources)
    {
        var modelFile = resources.First(resource => resource.EndsWith("model.toml", StringComparison.Ordinal));
        return TomlNode.Parse(new("model.toml", Read(modelFile))).Require("title").Text;
    }

    private void WriteFirstModel(Terminal terminal, string panel)
    {
        if (folder() is not null)
            throw new InputException("With --data, name at most the folder to write in.");
        var target = name() ?? ".";
        var path = Path.Combine(name() ?? "", "model.toml");
        if (new[] { path, target }.FirstOrDefault(File.Exists) is { } taken)
            throw new InputException(new(taken), "this file exists already. Choose another folder.");
        var text = StarterModel.For(SourceFile.Open(panel), Path.GetRelativePath(target, panel));
        OutputFile.RequireWritableFolder(target);
        AtomicFile.WriteText(path, writer => writer.Write(text));
        if (AsJson)
            terminal.Print(new JsonObject { ["files"] = Json.Texts([path]) });
        else
            terminal.Print($"Wrote {path}, a static logit. Check its guesses under [data]. Next: bayes sample {path}");
    }

    private void List(Terminal terminal, ILookup<string, string> examples)
    {
        if (AsJson)
        {
            terminal.Print(new JsonObject { ["examples"] = Json.Map(examples, example => example.Key, example => TitleOf(example)) });
            return;
        }

        var rows = examples.Select(example => new Cell[] { example.Key, TitleOf(example).Replace(", simulated data", "") });
        terminal.Print(new TextTable(["example", "model"], [.. rows]));
    }

    private void Copy(Terminal terminal, ILookup<string, string> examples, string wanted)
    {
        if (!examples.Contains(wanted))
            throw new InputException(
                $"There is no example {Wording.Quote(wanted)}. {Wording.Suggest(wanted, examples.Select(example => example.Key))}"
            );
        var target = folder() ?? wanted;
        var copies = examples[wanted].ToDictionary(resource => Path.Combine(target, resource.Split('/', '\\')[^1]));
        if (copies.Keys.Append(target).FirstOrDefault(File.Exists) is { } taken)
            throw new InputException(new(taken), "this file exists already. Choose another folder.");
        OutputFile.RequireWritableFolder(target);
        foreach (var (path, resource) in copies)
            AtomicFile.WriteBytes(path, Read(resource));

        if (AsJson)
            terminal.Print(new JsonObject { ["files"] = Json.Texts(copies.Keys) });
        else
            terminal.Print($"Copied {wanted} to {target}. Next: bayes sample {Path.Combine(target, "model.toml")}");
    }

    private static byte[] Read(string resource)
    {
        using var stream = typeof(NewModel).Assembly.GetManifestResourceStream(resource)!;
        return SourceFile.Unpack(resource, stream).Bytes;
    }
}
