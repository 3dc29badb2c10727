using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Priors;
using Bayes.Models;

namespace Bayes;

/// <summary>A dynamic discrete choice model, as stated in a model file. Immutable.</summary>
public sealed partial class Model
{
    /// <summary>Binds a declaration's names and formulas.</summary>
    private Model(
        ModelDeclaration declaration,
        IReadOnlyDictionary<string, double> overrides,
        SolverOptions requested,
        bool smoothed = false,
        CovariateProcess? covariates = null
    )
    {
        using var stage = SetupStage.Begin("Reading the model");
        requested.Validate();
        Covariates = covariates;
        Declaration = declaration;
        Overrides = overrides;
        RequestedOptions = requested;
        SolverOptions = requested.Over(declaration.SolverOptions);
        IsSmoothed = smoothed;
        FirstPeriod = declaration.Periods?.First ?? 1;
        LastPeriod = declaration.Periods?.Last;
        PeriodColumn = declaration.States.Count;

        var errors = new InputErrors();
        foreach (var table in declaration.Tables)
            errors.Try(() => TableLookups.Declare(table, Scope));
        var parameters = new ParameterBinder(Scope, overrides, declaration.Shocks.Count, requested.Centring);
        parameters.Bind(declaration.Parameters, errors);
        Parameters = parameters.Estimated;
        ParameterNames = [.. Parameters.SelectMany(parameter => parameter.Names)];
        Values = [.. Parameters.SelectMany(parameter => parameter.Start)];
        var hasMarkets = declaration.Prices.Count + declaration.Totals.Count > 0;
        Anchor = SolverOptions.Anchor ?? (hasMarkets || UsesMoments ? Values : [.. parameters.DeclaredStarts]);
        Priors = new(ShockBinder.Blocks(declaration, Parameters), parameters.Conditional.Priors);
        WithEstimatedSpread = parameters.Conditional.WithEstimatedSpread;
        RandomCoefficients = parameters.RandomCoefficients;
        Warnings = parameters.Warnings;

        Choices = new(declaration.Choices);
        ChoiceNames = [.. Choices.All.Select(choice => choice.Name)];
        ChoiceCodes = [.. Choices.All.Select(choice => choice.Code)];
        ControlNames = [.. declaration.Controls.Select(control => control.Name)];
        OutcomeColumns = [.. declaration.Outcomes.Select(outcome => (outcome.Name, outcome.Column))];
        var measures = declaration.Measures.Select(measure => measure.Name).ToList();
        MeasureNames =
        [
            .. Choices.NumericOptions.Select(option => option.Option.Name),
            .. ControlNames.Except(measures).Except(OutcomeColumns.Select(outcome => outcome.Name)),
            .. measures,
        ];

        NameBinder.DeclareAll(declaration, Choices, covariates, Scope, errors);
        Markets = hasMarkets ? new(this, errors) : null;
        States = errors.Each(declaration.States.Index(), state => StateBinder.Bind(state.Item, state.Index, this));
        Rules = new RulesBinder(this, Scope).Bind(errors);
        Derived = new(this, errors);
        Moments = errors.Each(declaration.Moments, moment => new Moment(moment, this));
        IncludesMoves = Data.Moves ?? ObservedMovesAreInformative();

        // What is the same at every state and draw can be judged now, before any data are read.
        foreach (var requirement in Rules.Requirements.Where(requirement => requirement.Quantity.IsConstant))
        {
            if (requirement.Violation(Table.Scalar, [], this) is { } violation)
                errors.Add(violation);
        }

        errors.Each(declaration.Policies, policy => policy.RulesIn(this));
        errors.ThrowIfAny();
        Policies = new OrderedDictionary<string, Policy>(declaration.Policies.Select(policy => KeyValuePair.Create(policy.Name, policy)));
    }

    /// <summary>The title shown in reports.</summary>
    public string Title => Declaration.Title;

    /// <summary>The estimated parameters, with one name for each element of a vector.</summary>
    public IReadOnlyList<string> ParameterNames { get; }

    /// <summary>The values of <see cref="ParameterNames"/> at which the model is evaluated, and from which estimation starts.</summary>
    public IReadOnlyList<double> ParameterValues => Values.AsReadOnly();

    /// <summary>The state variables in the order declared, and then the covariates.</summary>
    public IReadOnlyList<string> StateNames => [.. States.Where(state => state.IsShown).Select(state => state.Name)];

    /// <summary>The choices, in the order declared.</summary>
    public IReadOnlyList<string> ChoiceNames { get; }

    /// <summary>The continuous controls, in the order declared.</summary>
    public IReadOnlyList<string> ControlNames { get; }

    /// <summary>The policies in the model file, by name.</summary>
    public IReadOnlyDictionary<string, Policy> Policies { get; }

    /// <summary>The first period; 1 in an infinite horizon.</summary>
    public int FirstPeriod { get; }

    /// <summary>The last period; null in an infinite horizon.</summary>
    public int? LastPeriod { get; }

    /// <summary>The path of the panel that the model file names, if it names one.</summary>
    public string? DataFile => Data.File;

    internal SourceFile Source => Declaration.Source;

    /// <summary>What the file says that has no effect.</summary>
    internal IReadOnlyList<string> Warnings { get; }

    internal ModelDeclaration Declaration { get; }

    internal Scope Scope { get; } = new();

    /// <summary>Values given in place of the file's.</summary>
    internal IReadOnlyDictionary<string, double> Overrides { get; }

    internal IReadOnlyList<EstimatedParameter> Parameters { get; }

    internal double[] Values { get; }

    internal ParameterSpace Priors { get; }

    /// <inheritdoc cref="ConditionalPriorBinder.WithEstimatedSpread"/>
    internal IReadOnlyList<string> WithEstimatedSpread { get; }

    internal TableLookups TableLookups { get; } = new();

    internal DerivedQuantities Derived { get; }

    internal IReadOnlyList<Moment> Moments { get; }

    internal bool UsesMoments => SolverOptions.Likelihood == LikelihoodKind.Moments;

    internal bool UsesOnlyPublishedMoments => SolverOptions.WithoutPanel;

    /// <summary>The parameters that vary over people.</summary>
    internal IReadOnlyList<RandomCoefficient> RandomCoefficients { get; }

    /// <summary>Null if the model has no prices and no totals.</summary>
    internal Markets? Markets { get; }

    /// <summary>
    /// The length of a parameter vector in formulas: the estimated values, then a person's standard score in each of
    /// <see cref="RandomCoefficients"/>, and then any <see cref="Markets"/>' prices and year.
    /// </summary>
    internal int ArgumentCount => Markets?.Year + 1 ?? Values.Length + RandomCoefficients.Count;

    /// <summary>Whether the random coefficients are too many for a grid, and are integrated out on quasi-random draws.</summary>
    internal bool SamplesCoefficients => ScoreGrid.IsSampled(RandomCoefficients.Count);

    /// <summary>The nodes in each random coefficient's score over which it is integrated out, or the draws of them all.</summary>
    internal int CoefficientNodes
    {
        get
        {
            var defaultNodes = RandomCoefficients.Count switch
            {
                1 => 41,
                2 => 21,
                <= ScoreGrid.MaxProductDimensions => 11,
                _ => Rules.Discount.Is(0) ? 1024 : 128,
            };
            return Rules.DefaultNodes == 0
                ? SolverOptions.Nodes ?? defaultNodes
                : Math.Max(5, defaultNodes * ShockNodes / Rules.DefaultNodes);
        }
    }

    internal CoefficientRule CoefficientRule => SolverOptions.CoefficientRule ?? new(Adaptive: SamplesCoefficients);

    /// <summary>
    /// The Gauss-Hermite nodes for each continuous event, and with splines for each shock. Where shocks have a rule of their own,
    /// they grow in proportion to theirs.
    /// </summary>
    internal int HermiteNodes =>
        Math.Clamp(
            Rules.DefaultNodes == 0 ? SolverOptions.Nodes ?? Rules.HermiteNodes : Rules.HermiteNodes * ShockNodes / Rules.DefaultNodes,
            2,
            64
        );

    /// <summary>The number of nodes in the likelihood's integrals over shocks; 0 if they are all closed forms.</summary>
    internal int ShockNodes
    {
        get
        {
            var defaultNodes = Rules.DefaultNodes;
            return defaultNodes > 0 ? SolverOptions.Nodes ?? defaultNodes : 0;
        }
    }

    internal IReadOnlyList<StateVariable> States { get; }

    internal bool HasCovariates => States is [.., { Role: not null }];

    /// <summary>Null until it is bound to a panel. Only such a model can be solved, if it <see cref="HasCovariates"/>.</summary>
    internal CovariateProcess? Covariates { get; }

    internal ChoiceList Choices { get; }

    internal IReadOnlyList<string> ChoiceCodes { get; }

    internal IReadOnlyList<(string Name, string Column)> OutcomeColumns { get; }

    /// <summary>The options asked for in place of the file's.</summary>
    internal SolverOptions RequestedOptions { get; }

    internal SolverOptions SolverOptions { get; }

    /// <summary>
    /// The values at which behaviour is simulated to choose the states that interpolation solves. They are the file's own until a
    /// mode is found, so that a likelihood is smooth in the values given in their place. With prices, it is where the equilibrium is
    /// first found.
    /// </summary>
    internal double[] Anchor { get; }

    /// <summary>Whether this is a surrogate for finding a start, whose likelihood is positive where the true one need not be.</summary>
    internal bool IsSmoothed { get; }

    internal IReadOnlyList<string> MeasureNames { get; }

    internal DataLayout Data => Declaration.Data;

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

    /// <summary>Whether the likelihood sums over discrete hidden states, and so may have several modes.</summary>
    internal bool IsMixture => States.Any(state => state.IsHidden && !state.IsContinuous);

    /// <summary>Whether the data need a column for the choice. With one choice and controls they do not.</summary>
    internal bool HasChoiceColumn => ChoiceNames.Count > 1 || !Rules.NeedsSplines;

    /// <summary>This model with other values for some parameters: a fixed parameter's value, or an estimated one's start.</summary>
    /// <exception cref="InputException">A name is not a parameter's.</exception>
    public Model With(IReadOnlyDictionary<string, double> values) =>
        values.Count == 0
            ? this
            : new(Declaration, Overrides.Where(old => !values.ContainsKey(old.Key)).Concat(values).ToDictionary(), RequestedOptions);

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

    /// <summary>This model, to be estimated from its data or from its moments.</summary>
    public Model WithLikelihood(LikelihoodKind kind) =>
        UsesMoments == (kind == LikelihoodKind.Moments) ? this : With(RequestedOptions with { Likelihood = kind, WithoutPanel = false });

    /// <summary>This model, to be estimated from published moments alone. <see cref="SimulatedPanel.StandIn"/> gives it a panel.</summary>
    /// <exception cref="InputException">A moment has no <c>observed</c>.</exception>
    public Model WithPublishedMoments() =>
        Declaration.Moments.FirstOrDefault(moment => moment.Published is null) is { } unpublished
            ? throw unpublished.Error("has no 'observed', so it needs data. Add [data] file = \"...\", or pass `DataFile`.")
            : With(RequestedOptions with { Likelihood = LikelihoodKind.Moments, WithoutPanel = true });

    /// <summary>Without a future there are no paths to follow.</summary>
    internal Model ByPaths(bool byPaths) =>
        (byPaths && !Rules.Discount.Is(0)) is var wanted && wanted != SolverOptions.ByPaths
            ? With(RequestedOptions with { ByPaths = wanted })
            : this;

    internal Model With(IReadOnlyDictionary<string, double> overrides, SolverOptions requested) => new(Declaration, overrides, requested);

    internal Model With(SolverOptions requested, bool smoothed = false) => new(Declaration, Overrides, requested, smoothed, Covariates);

    internal Model With(CovariateProcess covariates) => new(Declaration, Overrides, RequestedOptions, IsSmoothed, covariates);

    /// <summary>Where a state starts if not as the data do: by its <c>initial</c>, or in its chain's stationary distribution.</summary>
    internal DiscreteDistribution? InitialDistributionOf(StateVariable state) =>
        state.HasInitial || !state.IsExogenous
            ? state.InitialDistribution
            : new(Rules.Chains.First(chain => chain.State == state).Stationary(), []);

    internal int LayerOf(double period) => IsFinite ? (int)period - FirstPeriod : 0;

    /// <summary>Whether an entry of a parameter vector is a person's score.</summary>
    internal bool IsScore(int index) => index >= Values.Length;

    /// <summary>The estimated values, followed by scores of 0 and by any prices' starts. Those clear no market.</summary>
    internal double[] WithDefaultArguments(double[] values) =>
        Markets is null ? [.. values, .. new double[RandomCoefficients.Count]] : [.. values, .. Markets.Starts, Markets.DistantYear];

    /// <summary>An entry of a parameter vector, in words.</summary>
    internal string ArgumentName(int index) =>
        index < Values.Length ? ParameterNames[index]
        : Markets is null ? $"the standard score of {RandomCoefficients[index - Values.Length].Name}"
        : Markets.PriceNames.ElementAtOrDefault(index - Markets.FirstPrice) ?? "year";

    /// <summary>A row of a table of states, in words.</summary>
    internal string Describe(IReadOnlyList<double> row)
    {
        string Show(int column) => row[column] == Covariates?.Blanks[column] ? "blank" : Wording.Show(row[column]);
        var parts = States.Where(state => state.IsShown).Select(state => $"{state.Name} = {Show(state.Index)}").ToList();
        if (IsFinite)
            parts.Add($"period = {Wording.Show(row[PeriodColumn])}");
        return parts.Count == 0 ? "the only state" : string.Join(", ", parts);
    }

    /// <summary>Whether any observed state's move depends on an estimated parameter or a hidden state.</summary>
    private bool ObservedMovesAreInformative()
    {
        bool IsInformative(Expr formula) =>
            formula.IsEstimated || formula.Leaves(Op.Column).Any(column => column < States.Count && States[column].IsHidden);

        var moves = States
            .Where(state => !state.IsHidden && !(state.IsContinuous && Rules.NeedsSplines))
            .Select(state => state.Declaration.Next?.Value)
            .OfType<Formula>()
            .Select(next => Scope.Bind(next, ~Uses.None))
            .ToList();
        var probabilities = moves
            .SelectMany(move => move.Leaves(Op.Event))
            .Distinct()
            .SelectMany(index => Declaration.Events[index].Probabilities?.Entries ?? []);
        return moves.Concat(probabilities.Select(probability => Scope.Bind(probability, ~Uses.None))).Any(IsInformative)
            || Rules.Chains.Any(chain => !chain.State.IsHidden && chain.IsEstimated);
    }
}
