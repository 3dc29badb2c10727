using System.Text.Json.Nodes;
using Bayes.Input;
using Bayes.ModelFile;
using Bayes.Output;

namespace Bayes.Cli.Commands;

internal sealed class NewModel : CommandBase
{
    private const string Prefix = "examples/";
    private readonly Func<string?> name;
    private readonly Func<string?> folder;

    public NewModel()
        : base("new", "Copy a bundled example to start from; with no name, list them.")
    {
        name = Argument<string?>("NAME", "The example.", System.CommandLine.ArgumentArity.ZeroOrOne);
        folder = Argument<string?>(
            "FOLDER",
            "Where to put it. Default: a folder of that name.",
            System.CommandLine.ArgumentArity.ZeroOrOne
        );
    }

    protected override int Run(Terminal terminal)
    {
        var examples = typeof(NewModel)
            .Assembly.GetManifestResourceNames()
            .Where(resource => resource.StartsWith(Prefix, StringComparison.Ordinal))
            .Order(StringComparer.Ordinal)
            .ToLookup(resource => resource.Split('/', '\\')[1]);
        if (name() is not { } wanted)
        {
            var titles = examples
                .Select(example =>
                    (
                        example.Key,
                        Title: TomlNode
                            .Parse(new("model.toml", Read(example.First(file => file.EndsWith("model.toml", StringComparison.Ordinal)))))
                            .Require("title")
                            .Text
                    )
                )
                .ToList();
            if (AsJson)
                terminal.Print(new JsonObject { ["examples"] = Json.Map(titles, example => example.Key, example => example.Title) });
            else
                terminal.Print(
                    new TextTable(
                        ["example", "model"],
                        [.. titles.Select(example => new Cell[] { example.Key, example.Title.Replace(", simulated data", "") })]
                    )
                );
            return Program.Done;
        }

        if (!examples.Contains(wanted))
            throw new InputException(
                $"There is no example {Wording.Quote(wanted)}. {Wording.Suggest(wanted, examples.Select(example => example.Key))}"
            );
        var target = folder() ?? wanted;
        var copies = examples[wanted].ToDictionary(resource => Path.Combine(target, resource.Split('/', '\\')[^1]));
        if (copies.Keys.Append(target).FirstOrDefault(File.Exists) is { } taken)
            throw new InputException(new(taken), "this file exists already. Choose another folder.");
        foreach (var (path, resource) in copies)
            AtomicFile.WriteBytes(path, Read(resource));

        if (AsJson)
            terminal.Print(new JsonObject { ["files"] = Json.Texts(copies.Keys) });
        else
            terminal.Print($"Copied {wanted} to {target}. Next: bayes sample {Path.Combine(target, "model.toml")}");
        return Program.Done;
    }

    private static byte[] Read(string resource)
    {
        using var stream = typeof(NewModel).Assembly.GetManifestResourceStream(resource)!;
        return SourceFile.Read(resource, stream, int.MaxValue).Bytes;
    }
}
