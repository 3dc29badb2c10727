using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>An entry of <c>[moments]</c>: the mean of a formula by cell, or its regression on others.</summary>
internal sealed record MomentDeclaration(Origin Origin, Formula Dependent) : Declaration(Origin)
{
    /// <summary>Empty for a mean.</summary>
    public required Formula[] Regressors { get; init; }

    /// <summary>Empty if the regressors are their own.</summary>
    public required Formula[] Instruments { get; init; }

    /// <summary>A mean's <c>by</c>, or a regression's <c>absorb</c>.</summary>
    public required Formula[] Groups { get; init; }

    public required Formula? Where { get; init; }

    /// <summary>Values that stand in for the data's, and their standard errors.</summary>
    public required (Declared<double[]> Values, double[] Errors)? Published { get; init; }
}
