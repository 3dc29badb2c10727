using System.Text;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Priors;
using Bayes.ModelFile;
using Bayes.Models;

namespace Bayes;

/// <summary>A dynamic discrete choice model, as stated in a model file. Immutable.</summary>
public sealed class Model
{
    private const int Format = 1;

    private const int MaxPeriods = 100_000;

    private Model(SourceFile source, IReadOnlyDictionary<string, double> given, SolverOptions? asked = null, bool smoothed = false)
    {
        Source = source;
        Overrides = given;
        Root = TomlNode.Parse(source);
        CheckTopLevel();
        Title = Root["title"]?.Text ?? Path.GetFileName(Path.GetDirectoryName(Path.GetFullPath(source.Path))) ?? "";
        if (Root["periods"] is { } periods)
            (FirstPeriod, LastPeriod) = StateReader.ReadBounds(periods);
        if (LastPeriod - FirstPeriod >= MaxPeriods)
            throw Root["periods"]!.Error("spans more than 100,000 periods. Leave it out for an infinite horizon.");
        if (Root.Section("outcomes").Count() > 60)
            throw Root["outcomes"]!.Error("has more than 60 entries.");

        IsSmoothed = smoothed;
        RequestedOptions = asked ?? new();
        PeriodColumn = Root.Section("states").Count();
        SolverOptions = RequestedOptions.Over(Root);

        var errors = new InputErrors();
        var parameters = new ParameterReader(Scope, given, ShockReader.Declared(Root).Count());
        parameters.Read(Root.Section("parameters"), errors);
        Parameters = parameters.Estimated;
        ParameterNames = [.. Parameters.SelectMany(parameter => parameter.Names)];
        Values = [.. Parameters.SelectMany(parameter => parameter.Start)];
        Anchor = SolverOptions.Anchor ?? [.. parameters.Written];
        Priors = new(ShockReader.Blocks(Root, Parameters));
        RandomCoefficients = parameters.RandomCoefficients;

        Choices = new(Root);
        ControlNames = [.. Root.Section("controls").Select(control => control.Key)];
        DeclareNames(errors);
        States = errors.Each(Root.Section("states").Index(), state => StateReader.Read(state.Item, state.Index, this));
        ChoiceNames = [.. Choices.All.Select(choice => choice.Name)];
        ChoiceCodes = [.. Choices.All.Select(choice => choice.Code)];
        var measured = Root.Section("measures").Select(measure => measure.Key).ToList();
        MeasureNames =
        [
            .. Choices.Options.Select(option => option.Key),
            .. ControlNames.Except(measured).Where(name => Root["outcomes"]?[name] is null),
            .. measured,
        ];
        OutcomeColumns = errors.Each(Root.Section("outcomes"), outcome => (outcome.Key, outcome["column"]?.Text ?? outcome.Key));
        var layout = errors.Each([Root], DataLayout.Read);
        var policies = errors.Each(Root.Section("policies"), Policy.Read);
        Rules = new RulesReader(this, Scope).Read(errors);
        Data = layout[0];
        IncludesMoves = layout[0].Moves ?? ObservedMovesAreInformative();

        // What is the same at every state and draw can be judged now, before any data are read.
        foreach (var requirement in Rules.Requirements.Where(requirement => requirement.Quantity.IsConstant))
            errors.Try(() => _ = requirement.Violation(Table.Scalar, [], this) is { } violation ? throw violation : 0);
        errors.Each(policies, policy => policy.RulesIn(this));
        errors.ThrowIfAny();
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

    /// <summary>The continuous controls, in the order declared.</summary>
    public IReadOnlyList<string> ControlNames { get; }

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
    internal IReadOnlyDictionary<string, double> Overrides { get; }

    internal IReadOnlyList<EstimatedParameter> Parameters { get; }

    internal double[] Values { get; }

    internal ParameterSpace Priors { get; }

    /// <summary>The parameters that vary over people.</summary>
    internal IReadOnlyList<RandomCoefficient> RandomCoefficients { get; }

    /// <summary>The length of a parameter vector in formulas: the estimated values, then a person's standard score in each of <see cref="RandomCoefficients"/>.</summary>
    internal int ArgumentCount => Values.Length + RandomCoefficients.Count;

    /// <summary>The values of each personal parameter's score at which they are integrated out.</summary>
    internal int CoefficientNodes
    {
        get
        {
            var usual = RandomCoefficients.Count switch
            {
                1 => 41,
                2 => 21,
                _ => 11,
            };
            return Rules.DefaultNodes == 0 ? SolverOptions.Nodes ?? usual : Math.Max(5, usual * ShockNodes / Rules.DefaultNodes);
        }
    }

    /// <summary>The Gauss-Hermite nodes for each continuous event, and with splines for each shock. Where shocks have a rule of their own, they grow in proportion to theirs.</summary>
    internal int HermiteNodes =>
        Math.Clamp(
            Rules.DefaultNodes == 0 ? SolverOptions.Nodes ?? Rules.HermiteNodes : Rules.HermiteNodes * ShockNodes / Rules.DefaultNodes,
            2,
            64
        );

    /// <summary>The effort of the likelihood's integrals over shocks; 0 if they are all closed forms.</summary>
    internal int ShockNodes => Rules.DefaultNodes is > 0 and var usual ? SolverOptions.Nodes ?? usual : 0;

    internal IReadOnlyList<StateVariable> States { get; }

    internal ChoiceList Choices { get; }

    internal IReadOnlyList<string> ChoiceCodes { get; }

    internal IReadOnlyList<(string Name, string Column)> OutcomeColumns { get; }

    /// <summary>The effort asked for in place of the file's.</summary>
    internal SolverOptions RequestedOptions { get; }

    internal SolverOptions SolverOptions { get; }

    /// <summary>
    /// The values whose behaviour places the states that interpolation solves. They are the file's own until a mode is
    /// found, so that a likelihood is smooth in the values given in their place.
    /// </summary>
    internal double[] Anchor { get; }

    /// <summary>Whether this is a stand-in for finding a start, whose likelihood is positive where the true one need not be.</summary>
    internal bool IsSmoothed { get; }

    internal IReadOnlyList<string> MeasureNames { get; }

    internal DataLayout Data { get; }

    internal Rules Rules { get; }

    internal bool IsFinite => LastPeriod is not null;

    /// <summary>The periods that are solved apart: each of a finite horizon, or one for all of an infinite one.</summary>
    internal int LayerCount => (LastPeriod ?? FirstPeriod) - FirstPeriod + 1;

    /// <summary>Whether a simulation would take some state's first value from the data.</summary>
    internal bool StartsFromData => States.Any(state => !state.HasInitial && !state.IsHidden);

    /// <summary>A table of states has a column for each state, and then this one.</summary>
    internal int PeriodColumn { get; }

    internal bool HasContinuousStates => States.Any(state => state.IsContinuous);

    /// <summary>Whether the probabilities of the observed moves are part of the likelihood.</summary>
    internal bool IncludesMoves { get; }

    internal bool HasHiddenStates => States.Any(state => state.IsHidden);

    /// <summary>Whether the likelihood sums over discrete hidden states, and so may have several tops.</summary>
    internal bool IsMixture => States.Any(state => state.IsHidden && !state.IsContinuous);

    /// <summary>Whether the data need a column for the choice. With one choice and controls they do not.</summary>
    internal bool HasChoiceColumn => ChoiceNames.Count > 1 || !Rules.NeedsSplines;

    /// <summary>Reads a model file.</summary>
    /// <exception cref="InputException">The file is missing or does not state a model.</exception>
    public static Model Load(string path) => new(SourceFile.Read(path, SourceFile.MaxModelBytes), new Dictionary<string, double>());

    /// <summary>Reads the text of a model file. Messages name <paramref name="path"/>, and the data file is relative to it.</summary>
    /// <exception cref="InputException">The text does not state a model.</exception>
    public static Model Parse(string text, string path = "model.toml") =>
        new(new(path, Encoding.UTF8.GetBytes(text)), new Dictionary<string, double>());

    /// <summary>This model with other values for some parameters: a fixed parameter's value, or an estimated one's start.</summary>
    /// <exception cref="InputException">A name is not a parameter's.</exception>
    public Model With(IReadOnlyDictionary<string, double> values) =>
        values.Count == 0
            ? this
            : new(Source, Overrides.Where(old => !values.ContainsKey(old.Key)).Concat(values).ToDictionary(), RequestedOptions);

    /// <summary>This model with so many nodes in each integral over its normal shocks.</summary>
    /// <exception cref="InputException">The number is out of range.</exception>
    public Model WithNodes(int nodes) => With(RequestedOptions with { Nodes = nodes });

    /// <summary>This model, to be solved in a given way.</summary>
    public Model WithSolver(EmaxSolver solver) => With(RequestedOptions with { Solver = solver });

    /// <summary>This model with so many states solved in each period, if Emax is interpolated.</summary>
    /// <exception cref="InputException">The number is out of range.</exception>
    public Model WithPoints(int points) => With(RequestedOptions with { Points = points });

    /// <summary>This model with so many paths simulated for each person, if its likelihood is simulated.</summary>
    /// <exception cref="InputException">The number is out of range.</exception>
    public Model WithPaths(int paths) => With(RequestedOptions with { Paths = paths });

    internal static Model Read(SourceFile source, IReadOnlyDictionary<string, double> given, SolverOptions asked) =>
        new(source, given, asked);

    internal Model With(SolverOptions asked, bool smoothed = false) => new(Source, Overrides, asked, smoothed);

    /// <summary>Where a state starts if not as the data do: by its <c>initial</c>, or in its chain's stationary distribution.</summary>
    internal DiscreteDistribution? StartOf(StateVariable state) =>
        state.HasInitial || !state.IsExogenous
            ? state.InitialDistribution
            : new(Rules.Chains.First(chain => chain.State == state).Stationary(), []);

    internal int LayerOf(double period) => IsFinite ? (int)period - FirstPeriod : 0;

    internal double[] WithZeroScores(double[] values) => [.. values, .. new double[RandomCoefficients.Count]];

    /// <summary>An entry of a parameter vector, in words.</summary>
    internal string ArgumentName(int index) =>
        index < Values.Length ? ParameterNames[index] : $"the standard score of {RandomCoefficients[index - Values.Length].Entry.Key}";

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
            throw format.KeyError(
                $"this model file is in format {format.Integer}, but this version of Bayes reads format {Format}.{(format.Integer > Format ? " Install a newer Bayes." : "")}"
            );
        if (!Root.Entries.Any())
            throw new InputException(Source.Location, "the model file is empty.");
        Root.Allow(
            "format",
            "title",
            "discount",
            "periods",
            "terminal",
            "taste_scale",
            "parameters",
            "states",
            "events",
            "shocks",
            "define",
            "choices",
            "outcomes",
            "data",
            "measures",
            "policies",
            "controls",
            "solver"
        );
        if (!Root.Section("choices").Any())
            throw new InputException(Root.Location, "the model has no choices. Add a [choices.NAME] table with a 'utility' for each.");
    }

    private void DeclareNames(InputErrors errors)
    {
        foreach (var (index, entry) in Root.Section("states").Index())
            errors.Try(() => Scope.DeclareDerived(entry, "state", scope => StateReader.Value(entry, index, scope)));
        foreach (var (index, entry) in Root.Section("events").Index())
            errors.Try(() =>
                Scope.DeclareDerived(entry, "event", scope => MotionReader.LawOf(entry, scope)?.At(Expr.Event(index)) ?? Expr.Event(index))
            );
        foreach (var (index, entry) in ShockReader.Declared(Root).Index())
            errors.Try(() => Scope.Declare(entry, "shock", Expr.Shock(index)));
        Choices.Declare(Scope, errors);
        foreach (var (index, entry) in Root.Section("controls").Index())
            errors.Try(() => Scope.DeclareDerived(entry, "control", scope => RulesReader.ControlOf(entry, index, scope)));
        foreach (var entry in Root.Section("define"))
            errors.Try(() => Scope.Define(entry));
        if (IsFinite)
            Scope.DeclarePeriod(Expr.Column(PeriodColumn));

        // Results are reported under these names, side by side.
        var reported = Choices
            .All.Select(choice => choice.Name)
            .Concat(Choices.Options.Select(option => option.Key))
            .Distinct()
            .ToDictionary(name => name, _ => "a choice");
        foreach (
            var (entry, kind) in Root.Section("outcomes")
                .Select(entry => (entry, "an outcome"))
                .Concat(Root.Section("measures").Select(entry => (entry, "a measure")))
        )
        {
            errors.Try(() => Scope.RequireName(entry, "result"));
            if (!reported.TryAdd(entry.Key, kind))
                errors.Add(
                    entry.Location,
                    $"'{entry.Key}' names both {reported[entry.Key]} and {kind}. Every choice's share and outcome's mean is a measure already."
                );
        }

        errors.ThrowIfAny();
    }

    /// <summary>Whether any observed state's move depends on an estimated parameter or a hidden state.</summary>
    private bool ObservedMovesAreInformative()
    {
        bool Tells(Expr formula) =>
            formula.IsEstimated || formula.Leaves(Op.Column).Any(column => column < States.Count && States[column].IsHidden);
        var events = Root.Section("events").ToList();
        var moves = States
            .Where(state => !state.IsHidden && !(state.IsContinuous && Rules.NeedsSplines))
            .Select(state => state.Entry["next"])
            .OfType<TomlNode>()
            .Select(next => Scope.Bind(next.Formula(""), ~Uses.None))
            .ToList();
        var probabilities = moves
            .SelectMany(move => move.Leaves(Op.Event))
            .Distinct()
            .SelectMany(index => (events[index]["probabilities"] ?? events[index]["logits"])?.Items ?? []);
        return moves.Concat(probabilities.Select(probability => Scope.Bind(probability.Formula(""), ~Uses.None))).Any(Tells)
            || Rules.Chains.Any(chain => !chain.State.IsHidden && chain.IsEstimated);
    }
}
