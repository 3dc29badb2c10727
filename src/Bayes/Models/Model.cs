using System.Text;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Priors;
using Bayes.Models;

namespace Bayes;

/// <summary>A dynamic discrete choice model, as stated in a model file. Immutable.</summary>
public sealed class Model
{
    private const int Format = 1;
    private const int LargestFile = 16 << 20;

    private Model(SourceFile source, IReadOnlyDictionary<string, double> given)
    {
        (Source, Given, Root) = (source, given, TomlNode.Parse(source));
        CheckTopLevel();
        Title = Root["title"]?.Text ?? Path.GetFileName(Path.GetDirectoryName(Path.GetFullPath(source.Path))) ?? "";
        if (Root["periods"] is { } periods)
            (FirstPeriod, LastPeriod) = StateReader.ReadBounds(periods);

        var problems = new Problems();
        var parameters = new ParameterReader(Scope, given);
        parameters.Read(Root.Section("parameters"), problems);
        Parameters = parameters.Estimated;
        ParameterNames = [.. Parameters.SelectMany(parameter => parameter.Names)];
        Values = [.. Parameters.SelectMany(parameter => parameter.Start)];
        Priors = new([.. Parameters.Select(parameter => parameter.Block)]);

        DeclareNames(problems);
        States = problems.Each(Root.Section("states").Index(), state => StateReader.Read(state.Item, state.Index, Scope));
        ChoiceNames = [.. Root.Section("choices").Select(choice => choice.Key)];
        ChoiceCodes = ReadCodes(problems);
        MeasureNames = [.. Root.Section("measures").Select(measure => measure.Key)];
        var layout = problems.Each([Root], DataLayout.Read);
        var policies = problems.Each(Root.Section("policies"), Policy.Read);
        Rules = new RulesReader(Root, Scope, States).Read(problems);
        Data = layout[0];

        // What is the same at every state and draw can be judged now, before any data are read.
        foreach (var requirement in Rules.Requirements.Where(requirement => requirement.Quantity.IsConstant))
            problems.Try(() => _ = requirement.Breach(Table.Scalar, [], this) is { } breach ? throw breach : 0);
        problems.Each(policies, policy => policy.RulesIn(this));
        problems.ThrowIfAny();
        Policies = new OrderedDictionary<string, Policy>(policies.Select(policy => KeyValuePair.Create(policy.Name, policy)));
    }

    /// <summary>The title shown in reports.</summary>
    public string Title { get; }

    /// <summary>The estimated parameters, with one name for each element of a vector.</summary>
    public IReadOnlyList<string> ParameterNames { get; }

    /// <summary>The values of <see cref="ParameterNames"/> at which the model is evaluated, and from which estimation starts.</summary>
    public IReadOnlyList<double> ParameterValues => Values.AsReadOnly();

    /// <summary>The state variables, in the order declared.</summary>
    public IReadOnlyList<string> StateNames => [.. States.Select(state => state.Name)];

    /// <summary>The choices, in the order declared.</summary>
    public IReadOnlyList<string> ChoiceNames { get; }

    /// <summary>The policies in the model file, by name.</summary>
    public IReadOnlyDictionary<string, Policy> Policies { get; }

    /// <summary>The first period; 1 in an infinite horizon.</summary>
    public int FirstPeriod { get; } = 1;

    /// <summary>The last period; null in an infinite horizon.</summary>
    public int? LastPeriod { get; }

    /// <summary>The path of the panel that the model file names, if it names one.</summary>
    public string? DataFile => Data.File;

    internal SourceFile Source { get; }

    internal TomlNode Root { get; }

    internal Scope Scope { get; } = new();

    /// <summary>Values given in place of the file's.</summary>
    internal IReadOnlyDictionary<string, double> Given { get; }

    internal IReadOnlyList<EstimatedParameter> Parameters { get; }

    internal double[] Values { get; }

    internal ParameterSpace Priors { get; }

    internal IReadOnlyList<StateVariable> States { get; }

    internal IReadOnlyList<string> ChoiceCodes { get; }

    internal IReadOnlyList<string> MeasureNames { get; }

    internal DataLayout Data { get; }

    internal Rules Rules { get; }

    internal bool IsFinite => LastPeriod is not null;

    /// <summary>Whether a simulation would take some state's first value from the data.</summary>
    internal bool StartsFromData => States.Any(state => !state.HasInitial);

    /// <summary>A table of states has a column for each state, and then this one.</summary>
    internal int PeriodColumn => States.Count;

    /// <summary>Whether the probabilities of the observed moves are part of the likelihood.</summary>
    internal bool IncludesMoves => Data.Moves ?? Rules.HasEstimatedMoves;

    /// <summary>Reads a model file.</summary>
    /// <exception cref="InputException">The file is missing or does not state a model.</exception>
    public static Model Load(string path) => new(SourceFile.Read(path, LargestFile), new Dictionary<string, double>());

    /// <summary>Reads the text of a model file. Messages name <paramref name="path"/>, and the data file is relative to it.</summary>
    /// <exception cref="InputException">The text does not state a model.</exception>
    public static Model Parse(string text, string path = "model.toml") => new(new(path, Encoding.UTF8.GetBytes(text)), new Dictionary<string, double>());

    /// <summary>This model with other values for some parameters: a fixed parameter's value, or an estimated one's start.</summary>
    /// <exception cref="InputException">A name is not a parameter's.</exception>
    public Model With(IReadOnlyDictionary<string, double> values) =>
        values.Count == 0 ? this : new(Source, Given.Where(old => !values.ContainsKey(old.Key)).Concat(values).ToDictionary());

    internal static Model Read(SourceFile source, IReadOnlyDictionary<string, double> given) => new(source, given);

    /// <summary>A row of a table of states, in words.</summary>
    internal string Describe(IReadOnlyList<double> row)
    {
        var parts = States.Select(state => $"{state.Name} = {Wording.Show(row[state.Index])}").ToList();
        if (IsFinite)
            parts.Add($"period = {Wording.Show(row[PeriodColumn])}");
        return parts.Count == 0 ? "the only state" : string.Join(", ", parts);
    }

    private void CheckTopLevel()
    {
        if (Root["format"] is { Integer: not Format } format)
            throw format.KeyError($"this model file is in format {format.Integer}, but this version of Bayes reads format {Format}.{(format.Integer > Format ? " Install a newer Bayes." : "")}");
        if (!Root.Entries.Any())
            throw new InputException(Source.Location, "the model file is empty.");
        Root.Allow(
            "format", "title", "discount", "periods", "terminal", "taste_scale", "parameters", "states", "events", "shocks", "define", "choices",
            "outcomes", "data", "measures", "policies");
        if ((Root["shocks"] ?? Root["outcomes"]) is { } unsupported)
            throw unsupported.KeyError($"this version of Bayes cannot estimate a model with [{unsupported.Key}].");
        if (!Root.Section("choices").Any())
            throw new InputException(Root.Location, "the model has no choices. Add a [choices.NAME] table with a 'utility' for each.");
    }

    private void DeclareNames(Problems problems)
    {
        foreach (var (section, kind, leaf) in new (string, string, Func<int, Expr>)[] { ("states", "state", Expr.Column), ("events", "event", Expr.Event), ("choices", "choice", Expr.Choice) })
        {
            foreach (var (index, entry) in Root.Section(section).Index())
                problems.Try(() => Scope.Declare(entry, kind, leaf(index)));
        }

        foreach (var entry in Root.Section("define"))
            problems.Try(() => Scope.Define(entry));
        if (IsFinite)
            Scope.DeclarePeriod(Expr.Column(Root.Section("states").Count()));
        foreach (var entry in Root.Section("measures"))
        {
            problems.Try(() => Scope.RequireName(entry, "measure"));
            if (Root["choices"]![entry.Key] is not null)
                problems.Add(entry.Location, $"'{entry.Key}' names both a choice and a measure. Every choice's share is a measure already.");
        }

        problems.ThrowIfAny();
    }

    private List<string> ReadCodes(Problems problems)
    {
        var codes = new List<string>();
        foreach (var entry in Root.Section("choices"))
        {
            problems.Try(() =>
            {
                var code = entry["code"]?.Spelling.Trim() ?? entry.Key;
                codes.Add(codes.Contains(code) ? throw entry.Error($"has the code {Wording.Quote(code)}, which another choice has too.") : code);
            });
        }

        return codes;
    }
}
