using Bayes.Data;
using Bayes.Formulas;
using Bayes.Input;

namespace Bayes;

/// <summary>People's states and choices over time, checked against a model and sorted by person and period.</summary>
public sealed class Panel
{
    internal Panel(SourceFile source, Model model, Observations observations)
    {
        (Source, Model, Observations) = (source, model, observations);
        Moves = MoveReader.Read(model, observations);
    }

    /// <summary>The number of people.</summary>
    public int People => Observations.PersonIds.Length;

    /// <summary>The number of person-periods.</summary>
    public int Rows => Observations.Choices.Length;

    internal SourceFile Source { get; }

    /// <summary>The model that it was checked against.</summary>
    internal Model Model { get; }

    internal Observations Observations { get; }

    /// <summary>For each row, the branches that lead to the person's next row; null if none follows directly.</summary>
    internal int[]?[] Moves { get; }

    internal Table States => Observations.States;

    /// <summary>Reads the panel that a model file names in <c>[data] file</c>.</summary>
    /// <exception cref="InputException">There is no such file, or it holds something that the model rules out.</exception>
    public static Panel Load(Model model)
    {
        var path = model.DataFile ?? throw new InputException(model.Data.Location, "the model names no data. Add [data] file = \"...\", or pass --data.");
        return Path.Exists(path)
            ? Load(path, model)
            : throw new InputException(model.Data.Location, $"there is no data file '{path}'. Correct the name, pass --data, or make one with 'bayes simulate'.");
    }

    /// <summary>Reads a panel whose columns are named as in the model's <c>[data]</c> table.</summary>
    /// <exception cref="InputException">The file cannot be read, or holds something that the model rules out.</exception>
    public static Panel Load(string path, Model model) => Read(SourceFile.Read(path), model);

    internal static Panel Read(SourceFile source, Model model) => new(source, model, new PanelReader(source, model).Read());

    /// <summary>The same file as another model reads it.</summary>
    internal Panel For(Model model) => ReferenceEquals(model, Model) ? this : Read(Source, model);
}
