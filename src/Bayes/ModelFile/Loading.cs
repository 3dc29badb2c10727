using System.Text;
using Bayes.Input;
using Bayes.ModelFile;

namespace Bayes;

public sealed partial class Model
{
    /// <summary>Reads a model file.</summary>
    /// <exception cref="InputException">The file is missing or does not state a model.</exception>
    public static Model Load(string path) => Read(SourceFile.Read(path, SourceFile.MaxModelBytes), new Dictionary<string, double>(), new());

    /// <summary>Reads the text of a model file. Messages name <paramref name="path"/>, and other files are relative to it.</summary>
    /// <exception cref="InputException">The text does not state a model.</exception>
    public static Model Parse(string text, string path = "model.toml") =>
        Read(new(path, Encoding.UTF8.GetBytes(text)), new Dictionary<string, double>(), new());

    internal static Model Read(
        SourceFile source,
        IReadOnlyDictionary<string, double> overrides,
        SolverOptions requested,
        Func<string, SourceFile>? openTable = null
    ) => new(ModelFileReader.Read(source, openTable), overrides, requested);
}

public sealed partial class Policy
{
    /// <summary>Reads the <c>[policies]</c> of a TOML file, which may be a whole model file.</summary>
    /// <exception cref="InputException">The file cannot be read, or has no policies.</exception>
    public static IReadOnlyDictionary<string, Policy> Load(string path)
    {
        var entries = TomlNode.Parse(SourceFile.Read(path, SourceFile.MaxModelBytes)).Require("policies").Entries;
        return new OrderedDictionary<string, Policy>(
            entries.Select(entry => KeyValuePair.Create(entry.Key, ModelFileReader.ReadPolicy(entry)))
        );
    }
}
