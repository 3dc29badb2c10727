using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>All that a model file says, with its keys and types checked and no name yet resolved. Immutable.</summary>
internal sealed record ModelDeclaration(Origin Origin, SourceFile Source) : Declaration(Origin)
{
    public required string Title { get; init; }

    /// <summary>Null in an infinite horizon.</summary>
    public required (int First, int Last)? Periods { get; init; }

    public required Declared<Formula> Discount { get; init; }

    public required Declared<Formula>? TasteScale { get; init; }

    public required Declared<Formula>? Terminal { get; init; }

    public required Section<ParameterDeclaration> Parameters { get; init; }

    public required Section<StateDeclaration> States { get; init; }

    /// <summary>They are columns among the <see cref="States"/> too, each with its <see cref="StateDeclaration.Role"/>.</summary>
    public required Section<CovariateDeclaration> Covariates { get; init; }

    /// <summary>Formulas of the data's columns, which make new ones.</summary>
    public required Section<Declared<Formula>> Columns { get; init; }

    public required Section<EventDeclaration> Events { get; init; }

    /// <summary>Each normal shock's sd.</summary>
    public required Section<Declared<Formula>> Shocks { get; init; }

    public required CorrelationDeclaration? Correlation { get; init; }

    public required Section<Declared<Formula>> Definitions { get; init; }

    public required Section<Declared<Formula>> Derived { get; init; }

    public required Section<TableDeclaration> Tables { get; init; }

    public required Section<ChoiceDeclaration> Choices { get; init; }

    public required Section<NestDeclaration> Nests { get; init; }

    public required Section<ControlDeclaration> Controls { get; init; }

    public required Section<OutcomeDeclaration> Outcomes { get; init; }

    public required Section<Declared<Formula>> Measures { get; init; }

    public required Section<TotalDeclaration> Totals { get; init; }

    public required Section<PriceDeclaration> Prices { get; init; }

    public required Section<MomentDeclaration> Moments { get; init; }

    public required Section<Policy> Policies { get; init; }

    public required DataLayout Data { get; init; }

    public required SolverOptions SolverOptions { get; init; }
}

/// <summary>An entry of <c>[parameters]</c>.</summary>
internal abstract record ParameterDeclaration(Origin Origin) : Declaration(Origin);

/// <summary>A parameter that is given as a number, or as a list of them.</summary>
internal sealed record FixedParameterDeclaration(Origin Origin, double[] Values, bool IsVector) : ParameterDeclaration(Origin);

/// <summary>A parameter that has a prior.</summary>
internal sealed record EstimatedParameterDeclaration(Origin Origin, Formula Prior) : ParameterDeclaration(Origin)
{
    public StartDeclaration? Start { get; init; }

    public int? Size { get; init; }

    public Declared<double>? Lower { get; init; }

    public Declared<double>? Upper { get; init; }

    public Declared<bool>? Ordered { get; init; }
}

/// <summary>Starting values: one number for all elements, a list, or the rows of a matrix. A number is an item of length 1.</summary>
internal sealed record StartDeclaration(Origin Origin, double[][] Items, bool IsList, bool IsMatrix) : Declaration(Origin);

/// <summary>A parameter that varies over people.</summary>
internal sealed record RandomCoefficientDeclaration(Origin Origin, Formula Distribution) : ParameterDeclaration(Origin)
{
    public int? Size { get; init; }

    /// <summary>The name of the lkj parameter that is the correlation among its elements.</summary>
    public Declared<string>? Correlation { get; init; }
}

/// <summary>An entry of <c>[states]</c>.</summary>
internal sealed record StateDeclaration(Origin Origin) : Declaration(Origin)
{
    /// <summary>Null unless it is a column that covariates add.</summary>
    public CovariateRole? Role { get; init; }

    /// <summary>Its <c>range</c> or <c>values</c>.</summary>
    public Grid? Grid { get; init; }

    public IntervalDeclaration? Between { get; init; }

    public Declared<Formula>? Axis { get; init; }

    public Declared<Formula>? Next { get; init; }

    /// <summary>A transition matrix, row by row.</summary>
    public Declared<ProbabilitiesDeclaration[]>? Matrix { get; init; }

    public AutoregressionDeclaration? Autoregression { get; init; }

    public InitialDeclaration? Initial { get; init; }

    public bool IsHidden { get; init; }

    /// <summary>Whether a hidden state starts in the model's first period, and not in a person's first row; null if not said.</summary>
    public Declared<bool>? FromFirstPeriod { get; init; }

    public bool IsRebuilt { get; init; }

    /// <summary>The name of its column in the data, or a formula of columns.</summary>
    public Formula? Column { get; init; }

    /// <summary>Whether it follows a Markov chain of its own, whatever the person does.</summary>
    public bool IsExogenous => Matrix is not null || Autoregression is not null;
}

/// <summary>A state's <c>ar1</c> table.</summary>
internal sealed record AutoregressionDeclaration(
    Origin Origin,
    Declared<Formula> Points,
    Declared<Formula> Persistence,
    Declared<Formula> Sd,
    Declared<Formula>? Width,
    Declared<Formula>? Mean
) : Declaration(Origin);

/// <summary>A state's <c>initial</c>: exactly one of a value, a continuous distribution, and probabilities over its grid.</summary>
internal sealed record InitialDeclaration(
    Origin Origin,
    Formula? Value = null,
    Declared<Formula>? Distribution = null,
    ProbabilitiesDeclaration? Probabilities = null
) : Declaration(Origin);

/// <summary>The two ends of a <c>between</c> key.</summary>
internal sealed record IntervalDeclaration(Origin Origin, Formula Low, Formula High) : Declaration(Origin);

/// <summary>A list of probabilities or of logits. The subject says whose they are, in a message's words.</summary>
internal sealed record ProbabilitiesDeclaration(Origin Origin, string Subject, Formula[] Entries, bool AreLogits) : Declaration(Origin)
{
    /// <summary>Whether its one entry is a formula of an event's own value, which stands for the whole list.</summary>
    public bool IsByFormula { get; init; }
}

/// <summary>An entry of <c>[events]</c>: either a continuous distribution, or values and their probabilities.</summary>
internal sealed record EventDeclaration(Origin Origin, Formula? Distribution, double[] Values, ProbabilitiesDeclaration? Probabilities)
    : Declaration(Origin);

/// <summary>The shocks' correlation: the name of a parameter with an lkj prior, or else a matrix.</summary>
internal sealed record CorrelationDeclaration(Origin Origin, string? Parameter, Formula[][] Rows) : Declaration(Origin);

/// <summary>An entry of <c>[choices]</c>.</summary>
internal sealed record ChoiceDeclaration(
    Origin Origin,
    Declared<Formula> Utility,
    Declared<Formula>? Available,
    bool Stops,
    string? Code,
    OptionDeclaration[] Options
) : Declaration(Origin);

/// <summary>One of a choice's <c>options</c>: its values in formulas, and their spellings. Values that are text count from 1.</summary>
internal sealed record OptionDeclaration(Origin Origin, double[] Values, string[] Labels, bool IsText) : Declaration(Origin)
{
    public string LabelOf(double value) => Labels[Array.IndexOf(Values, value)];
}

/// <summary>An entry of <c>[controls]</c>.</summary>
internal sealed record ControlDeclaration(Origin Origin, IntervalDeclaration Between) : Declaration(Origin);

/// <summary>An entry of <c>[outcomes]</c>.</summary>
internal sealed record OutcomeDeclaration(
    Origin Origin,
    Formula Value,
    Declared<Formula>? When,
    string Column,
    Declared<Formula>? MeasurementError,
    Declared<string>? Per
) : Declaration(Origin);
