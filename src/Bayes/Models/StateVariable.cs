using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>One entry of <c>[states]</c>, apart from its law of motion, which a policy may change and <see cref="Rules"/> holds.</summary>
/// <param name="Name">Its name in formulas.</param>
/// <param name="Index">Its column in a table of states.</param>
/// <param name="Declaration">Where it is declared.</param>
/// <param name="Grid">Its values; null if it is continuous, or a trait that takes those found in the data.</param>
/// <param name="Column">Its column in the data; null if it is hidden, rebuilt from the choices, or a covariate.</param>
internal sealed record StateVariable(string Name, int Index, StateDeclaration Declaration, Grid? Grid, string? Column)
{
    /// <summary>Whether it follows a Markov chain of its own, whatever the person does.</summary>
    public bool IsExogenous { get; init; } = Declaration.IsExogenous;

    public bool IsHidden { get; } = Declaration.IsHidden;

    /// <summary>Null unless it is continuous.</summary>
    public StateInterval? Interval { get; init; }

    public bool IsContinuous => Interval is not null;

    /// <summary>Null unless it is a column that covariates add.</summary>
    public CovariateRole? Role { get; } = Declaration.Role;

    /// <summary>Whether it is a fresh covariate, which the chain of draws sets.</summary>
    public bool FollowsDraw { get; init; }

    /// <summary>Whether users see it in a list of states.</summary>
    public bool IsShown => Role is null or { Part: CovariatePart.Value };

    public bool IsRebuilt => Column is null && !IsHidden && Role is null;

    /// <summary>Its value in formulas. That is its column, unless its grid is estimated and the column holds a level of the grid.</summary>
    public Expr Value { get; init; } = Expr.Column(Index);

    public bool IsAutoregressive { get; } = Declaration.Autoregression is not null;

    public bool IsTrait { get; } = !Declaration.IsExogenous && Declaration.Next is null && Declaration.Role is null;

    /// <summary>The value it starts at, if <c>initial</c> is a number.</summary>
    public double? InitialValue { get; init; }

    /// <summary>The probability of starting at each value of the grid, if <c>initial</c> is a distribution.</summary>
    public DiscreteDistribution? InitialDistribution { get; init; }

    /// <summary>How it starts, if it is continuous and <c>initial</c> is a distribution.</summary>
    public NormalOrLognormal? InitialNormal { get; init; }

    public bool HasInitial => InitialValue is not null || InitialDistribution is not null || InitialNormal is not null;

    /// <summary>For an <c>ar1</c> state, how far past the ends of the grid an observation may lie.</summary>
    public double Margin { get; init; }

    /// <summary>The state's own value for one observed in the data, or NaN if there is none.</summary>
    public double Match(double observed)
    {
        if (Grid is null)
            return observed + 0.0;
        if (IsAutoregressive)
            return observed >= Grid[0] - Margin && observed <= Grid[Grid.Count - 1] + Margin ? Grid[Grid.Nearest(observed)] : double.NaN;
        var index = Grid.IndexOf(observed);
        return index >= 0 ? Grid[index] : double.NaN;
    }

    public string DescribeValues() =>
        IsAutoregressive
            ? $"grid runs from {Wording.Show(Grid![0])} to {Wording.Show(Grid[Grid.Count - 1])}. "
                + "Raise its 'width' or 'sd', or set its 'mean'"
            : Grid!.Description;
}
