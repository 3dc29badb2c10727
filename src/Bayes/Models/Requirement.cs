using Bayes.Formulas;
using Bayes.Input;
using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>
/// A quantity that must lie in a closed interval at every state, or the model has broken down. For a proposal that means
/// rejection; for values that the user gave, this message.
/// </summary>
/// <param name="Quantity">A formula of parameters and states.</param>
/// <param name="Min">The smallest value allowed.</param>
/// <param name="Max">The largest value allowed.</param>
/// <param name="Location">The place in the model file to blame.</param>
/// <param name="Subject">The words before the offending value.</param>
/// <param name="Advice">The sentence after it.</param>
internal sealed record Requirement(Expr Quantity, double Min, double Max, Location Location, string Subject, string Advice)
{
    /// <summary>Whether the offending value belongs in the message.</summary>
    public bool ShowsValue { get; init; } = true;

    /// <summary>The choice whose events require it, if that is where it comes from.</summary>
    public int? MovesOf { get; init; }

    public bool VariesByState => Quantity.Uses.HasFlag(Uses.Column);

    public bool Allows(double value) => value >= Min && value <= Max;

    public bool Allows(ReadOnlySpan<double> values) =>
        Simd.Maximum(values) <= Max && (double.IsNegativeInfinity(Min) || Simd.Minimum(values) >= Min);

    /// <summary>The requirement as it binds one choice: only where that choice is available.</summary>
    public Requirement Given(int choice, Expr available)
    {
        var quantity = Quantity.Given(choice);
        return this with
        {
            Quantity = quantity.Uses.HasFlag(Uses.Column) || available.Is(0) ? Expr.If(available, quantity, Max) : quantity,
        };
    }

    /// <summary>The error for the first row of a table that fails, if any does.</summary>
    public InputException? Violation(Table table, double[] parameters, Model model)
    {
        var byState = Quantity.Uses.HasFlag(Uses.Column);
        var values = byState ? table.Evaluate(Quantity, parameters) : [Quantity.At(parameters, [])];
        var row = Array.FindIndex(values, value => !Allows(value));
        if (row < 0)
            return null;

        var where = byState ? $" at {model.Describe(table.Row(row))}" : "";
        var involved = Quantity
            .Leaves(Op.Parameter)
            .Order()
            .Select(index => $"{model.ArgumentName(index)} = {Wording.Show(parameters[index])}");
        var when = Quantity.IsEstimated ? $" when {Wording.List(involved)}" : "";
        var missingKey = double.IsNaN(values[row])
            ? model.TableLookups.MissingKey(byState ? table.Row(row) : [], parameters, model.ChoiceNames.Count)
            : null;
        return new(Location, $"{Subject}{(ShowsValue ? " " + Wording.Show(values[row]) : "")}{where}{when}. {missingKey ?? Advice}");
    }
}
