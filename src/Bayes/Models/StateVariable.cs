using Bayes.Formulas;
using Bayes.Input;
using Bayes.ModelFile;

namespace Bayes.Models;

/// <summary>One entry of <c>[states]</c>, apart from its law of motion, which a policy may change and <see cref="Rules"/> holds.</summary>
/// <param name="Name">Its name in formulas.</param>
/// <param name="Index">Its column in a table of states.</param>
/// <param name="Entry">Where it is declared.</param>
/// <param name="Grid">Its values; null if it is continuous, or a trait that takes those found in the data.</param>
/// <param name="Column">Its column in the data; null if it is hidden, or rebuilt from the choices.</param>
internal sealed record StateVariable(string Name, int Index, TomlNode Entry, Grid? Grid, string? Column)
{
    /// <summary>Whether it follows a Markov chain of its own, whatever the person does.</summary>
    public bool IsExogenous { get; } = (Entry["ar1"] ?? Entry["matrix"]) is not null;

    public bool IsHidden { get; } = Entry["hidden"]?.Flag ?? false;

    /// <summary>Null unless it is continuous.</summary>
    public StateInterval? Interval { get; init; }

    public bool IsContinuous => Interval is not null;

    public bool IsRebuilt => Column is null && !IsHidden;

    /// <summary>Its value in formulas. That is its column, unless its grid is estimated and the column holds a level of the grid.</summary>
    public Expr Value { get; init; } = Expr.Column(Index);

    public bool IsAutoregressive { get; } = Entry["ar1"] is not null;

    public bool IsTrait { get; } = (Entry["ar1"] ?? Entry["matrix"] ?? Entry["next"]) is null;

    /// <summary>The value it starts at, if <c>initial</c> is a number.</summary>
    public double? InitialValue { get; init; }

    /// <summary>The chance of starting at each value of the grid, if <c>initial</c> is a distribution.</summary>
    public DiscreteDistribution? InitialDistribution { get; init; }

    /// <summary>How it starts, if it is continuous and <c>initial</c> is a distribution.</summary>
    public NormalLaw? InitialLaw { get; init; }

    public bool HasInitial => InitialValue is not null || InitialDistribution is not null || InitialLaw is not null;

    /// <summary>For an <c>ar1</c> state, how far past the ends of the grid an observation may lie.</summary>
    public double Margin { get; init; }

    /// <summary>The state's own value for one observed in the data, or NaN if there is none.</summary>
    public double Match(double observed)
    {
        if (Grid is null)
            return observed + 0.0;
        if (IsAutoregressive)
            return observed >= Grid[0] - Margin && observed <= Grid[Grid.Count - 1] + Margin ? Grid[Grid.Nearest(observed)] : double.NaN;
        return Grid.IndexOf(observed) is >= 0 and var index ? Grid[index] : double.NaN;
    }

    public string DescribeValues() =>
        IsAutoregressive
            ? $"grid runs from {Wording.Show(Grid![0])} to {Wording.Show(Grid[Grid.Count - 1])}. Raise its 'width' or 'sd', or set its 'mean'"
            : Grid!.Description;
}

/// <summary>Probabilities over a list of outcomes, and what must hold for them to be probabilities.</summary>
internal sealed record DiscreteDistribution(Expr[] Probabilities, Requirement[] Requirements)
{
    private const double SumTolerance = 1e-6;

    /// <summary>The chance of the value that a state has.</summary>
    public Expr ProbabilityOf(StateVariable state)
    {
        var values = state.Grid!.Values.ToArray();
        var probabilities = Probabilities.ToArray();
        Array.Sort(values, probabilities);
        return Expr.Pick(Expr.Column(state.Index), values, probabilities);
    }

    /// <summary>Reads a table's <c>probabilities</c> or <c>logits</c>.</summary>
    public static DiscreteDistribution Read(TomlNode table, int count, string subject, Scope scope, Uses allowed)
    {
        if (table["probabilities"] is null == table["logits"] is null)
            throw table.Error("needs either 'probabilities' or 'logits'.");
        if (table["logits"] is not { } list)
            return FromProbabilities(table["probabilities"]!, count, subject, scope, allowed);

        var logits = Bind(list, count, $"the logits of {subject}", scope, allowed);
        var largest = Expr.Reduce(Op.Max, logits, Expr.Zero);
        var odds = Array.ConvertAll(logits, logit => Expr.Apply(Op.Exp, logit - largest));
        var total = Expr.Sum(odds);
        return new(
            Array.ConvertAll(odds, odd => odd / total),
            [new(largest, double.MinValue, double.MaxValue, list.Location, $"a logit of {subject} is", "It must be a finite number.")]
        );
    }

    public static DiscreteDistribution FromProbabilities(TomlNode list, int count, string subject, Scope scope, Uses allowed)
    {
        var probabilities = Bind(list, count, $"the probabilities of {subject}", scope, allowed);
        var total = Expr.Sum(probabilities);
        Requirement[] requirements =
        [
            new(
                Expr.Reduce(Op.Min, probabilities, Expr.Zero),
                -1e-12,
                double.MaxValue,
                list.Location,
                $"a probability of {subject} is",
                "It must be from 0 to 1."
            ),
            new(
                total,
                1 - SumTolerance * 1.001,
                1 + SumTolerance * 1.001,
                list.Location,
                $"the probabilities of {subject} sum to",
                "They must sum to 1."
            ),
        ];

        // At a discount near 1, even the rounding in 0.333333 would act as a second discount.
        return new(
            Array.ConvertAll(probabilities, probability => total.IsEstimated ? probability : Expr.Apply(Op.Max, probability, 0) / total),
            requirements
        );
    }

    private static Expr[] Bind(TomlNode list, int count, string role, Scope scope, Uses allowed) =>
        list.Items.Count == count
            ? [.. list.Items.Select(item => scope.Bind(item.Formula(role), allowed))]
            : throw new InputException(list.Location, $"{role} have {list.Items.Count} entries, but there are {count} values.");
}
