using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>How people expect their covariates to move, as one panel shows it. A model that is bound to a panel has one.</summary>
/// <remarks>Arrays by column are indexed as a state's columns are, and are null at a column that they do not cover.</remarks>
internal sealed class CovariateProcess
{
    /// <summary>Whether the discount is 0, so that what people expect changes nothing, and every column stays as it is.</summary>
    public required bool IsStatic { get; init; }

    /// <summary>By column: a number that the data do not have, which stands in a state for a blank cell.</summary>
    public required double?[] Blanks { get; init; }

    /// <summary>The column of the foreseen path's position; -1 if there is none.</summary>
    public required int PositionColumn { get; init; }

    /// <summary>By column and position: a foreseen column's value in the next period.</summary>
    public required double[]?[] NextOnPath { get; init; }

    /// <summary>By column and point: the support of the fresh covariates' distribution.</summary>
    public required double[]?[] FreshPoints { get; init; }

    /// <summary>By point; they sum to 1. Empty without fresh covariates.</summary>
    public required double[] FreshWeights { get; init; }

    /// <summary>The number of distinct rows of fresh covariates in the data, for which fewer points may stand.</summary>
    public required int DistinctFreshRows { get; init; }

    /// <summary>Whether Emax is averaged over the points, as the levels of an independent chain.</summary>
    public bool HasDraws => !IsStatic && FreshWeights is not [];

    public bool IsReduced => HasDraws && FreshWeights.Length < DistinctFreshRows;

    public bool HasPaths => !IsStatic && PositionColumn >= 0;

    /// <summary>A column as formulas read it: undefined where it is blank.</summary>
    public Expr Value(int column) =>
        Blanks[column] is { } blank
            ? Expr.If(Expr.Apply(Op.Equal, Expr.Column(column), blank), double.NaN, Expr.Column(column))
            : Expr.Column(column);

    /// <summary>A column's law of motion. A fresh one is left to its chain.</summary>
    public Expr Next(int column) => NextOnPath[column] is { } next ? Expr.Lookup(next, Expr.Column(PositionColumn)) : Expr.Column(column);

    /// <summary>Writes one of the points into a state's fresh columns.</summary>
    public void SetFresh(int point, Span<double> state)
    {
        for (var column = 0; column < FreshPoints.Length; column++)
            state[column] = FreshPoints[column]?[point] ?? state[column];
    }
}
