using Bayes.Input;

namespace Bayes.Models;

/// <summary>What a person expects of a covariate.</summary>
internal enum CovariateKind
{
    /// <summary>Her own path in the data, and its last value from then on.</summary>
    Foreseen,

    /// <summary>Today's value for ever.</summary>
    Lasting,

    /// <summary>A new draw each period, from the data's rows.</summary>
    Fresh,
}

/// <summary>An entry of a list in <c>[covariates]</c>.</summary>
/// <param name="Origin">Where it stands; its key is the covariate's name.</param>
/// <param name="Kind">The list.</param>
/// <param name="Option">The option for each of whose values it has one, or null.</param>
internal sealed record CovariateDeclaration(Origin Origin, CovariateKind Kind, string? Option) : Declaration(Origin);

/// <summary>What one of the columns that covariates add to a state holds.</summary>
internal enum CovariatePart
{
    /// <summary>A covariate, or its value for one value of an option.</summary>
    Value,

    /// <summary>In a long file: 1 if an alternative has a row.</summary>
    Offered,

    /// <summary>A number for the rest of her foreseen path, which people with the same future share.</summary>
    Position,

    /// <summary>Which of the points of the fresh covariates' distribution she is at, or nearest to.</summary>
    Draw,
}

/// <summary>Covariates are columns of the state, after those of <c>[states]</c>. This says what one of them is.</summary>
/// <param name="Kind">What she expects of it.</param>
/// <param name="Part">What it holds.</param>
/// <param name="Covariate">For a value, whose it is.</param>
/// <param name="Level">For a value by option, the position of the option's value; for an alternative's row, the choice; or -1.</param>
internal sealed record CovariateRole(CovariateKind Kind, CovariatePart Part, CovariateDeclaration? Covariate = null, int Level = -1)
{
    /// <summary>Whether the data give it.</summary>
    public bool IsObserved => Part is CovariatePart.Value or CovariatePart.Offered;
}
