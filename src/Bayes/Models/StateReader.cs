using Bayes.Formulas;
using Bayes.ModelFile;

namespace Bayes.Models;

/// <summary>Reads an entry of <c>[states]</c>: its values, where it starts, and its column.</summary>
internal static class StateReader
{
    public static StateVariable Read(TomlNode entry, int index, Model model)
    {
        var scope = model.Scope;
        entry.Allow("range", "values", "between", "axis", "next", "matrix", "ar1", "initial", "hidden", "column", "rebuild");
        AtMostOne(entry, "range", "values", "between", "ar1");
        AtMostOne(entry, "between", "matrix");
        AtMostOne(entry, "next", "matrix", "ar1");

        var process = entry["ar1"] is null ? null : Tauchen.Read(entry, scope);
        var grid = process is not null
            ? process.IsEstimated
                ? new Grid(0, process.Count - 1)
                : new Grid(process.Points)
            : entry["range"] is { } range
                ? ReadRange(range)
                : entry["values"] is { } values
                    ? new Grid(DistinctValues(values))
                    : null;
        var interval = entry["between"] is null ? null : StateInterval.Read(entry, scope, model);
        if (grid is null && interval is null && (entry["next"] ?? entry["matrix"]) is not null)
            throw entry.Error("moves, so it needs a 'range' or 'values', or 'between' if it is continuous.");

        var rebuild = entry["rebuild"]?.Flag ?? false;
        var hidden = entry["hidden"]?.Flag ?? false;
        var state = new StateVariable(entry.Key, index, entry, grid, rebuild || hidden ? null : entry["column"]?.Text ?? entry.Key)
        {
            Margin = process is { IsEstimated: false } ? process.Margin : 0,
            Value = Value(entry, index, scope),
            Interval = interval,
        };
        if (entry["initial"] is { } initial)
            state =
                process is { IsEstimated: true } && !initial.IsTable
                    ? throw initial.Error("cannot be a number when the grid is estimated. Give probabilities.")
                    : WithInitial(state, initial, scope);
        if (interval is null && entry["axis"] is { } axis)
            throw axis.Error("is for a continuous state, which has 'between'.");
        if (
            hidden
            && ((grid is null && interval is null) || rebuild || entry["column"] is not null || !(state.HasInitial || state.IsExogenous))
        )
            throw entry.Error("is hidden, so it needs values and an 'initial' distribution, and takes no 'column' or 'rebuild'.");
        if (rebuild && (state.InitialValue is null || state.IsExogenous || entry["column"] is not null))
            throw entry.Error(
                "is rebuilt from the choices, so it needs a number as its 'initial', and takes no 'column', 'matrix' or 'ar1'."
            );
        return state;
    }

    /// <summary>What the state's name means in a formula.</summary>
    public static Expr Value(TomlNode entry, int index, Scope scope) =>
        entry["ar1"] is not null && entry["hidden"] is { Flag: true } && Tauchen.Read(entry, scope) is { IsEstimated: true } process
            ? process.Point(Expr.Column(index))
            : Expr.Column(index);

    public static (int First, int Last) ReadBounds(TomlNode pair) =>
        pair.Items is [var first, var last] && first.Integer <= last.Integer
            ? (first.Integer, last.Integer)
            : throw pair.Error("must be two whole numbers, the smaller first.");

    private static Grid ReadRange(TomlNode range)
    {
        var (first, last) = ReadBounds(range);
        return new(first, last);
    }

    public static double[] DistinctValues(TomlNode list)
    {
        var values = list.Items.Select(item => item.Finite + 0.0).ToArray();
        return values.Length > 0 && values.Distinct().Count() == values.Length
            ? values
            : throw list.Error("must list one or more different numbers.");
    }

    private static void AtMostOne(TomlNode entry, params string[] keys)
    {
        if (keys.Where(key => entry[key] is not null).ToList() is [var first, var second, ..])
            throw entry[second]!.KeyError($"state '{entry.Key}' has both '{first}' and '{second}'. Keep one of them.");
    }

    /// <summary>Whether a state's <c>initial</c> would read differently in another scope.</summary>
    public static bool StartsOtherwise(StateVariable state, Scope scope) =>
        state.Entry["initial"] is { } initial
        && WithInitial(state, initial, scope) is var other
        && (
            other.InitialValue != state.InitialValue
            || other.InitialLaw != state.InitialLaw
            || !(other.InitialDistribution?.Probabilities ?? []).SequenceEqual(state.InitialDistribution?.Probabilities ?? [])
        );

    private static StateVariable WithInitial(StateVariable state, TomlNode initial, Scope scope)
    {
        if (!initial.IsTable)
        {
            var value = state.Match(scope.Constant(initial, $"the initial value of '{state.Name}'"));
            return double.IsNaN(value)
                ? throw initial.Error($"is not a value of the state, whose {state.DescribeValues()}.")
                : state with
                {
                    InitialValue = value,
                };
        }

        if (state.IsContinuous)
        {
            var written = initial.Allow("distribution").Require("distribution");
            var law = NormalLaw.Read(written.Formula($"the initial value of '{state.Name}'"), use =>
                scope.Resolve(use, Uses.Parameter | Uses.Column)
            );
            return law.At(1).Leaves(Op.Column).Any(column => column >= state.Index && !Expr.Column(column).Equals(scope.Period))
                ? throw written.Error("can depend only on the period and on states that are declared before it.")
                : state with
                {
                    InitialLaw = law,
                };
        }

        initial.Allow("probabilities", "logits");
        var count = state.Grid?.Count ?? throw initial.Error("is a distribution, so the state needs a 'range' or 'values'.");
        var distribution = DiscreteDistribution.Read(
            initial,
            count,
            $"the initial value of '{state.Name}'",
            scope,
            Uses.Parameter | Uses.Column
        );
        return distribution.Probabilities.Any(probability => probability.Leaves(Op.Column).Contains(state.Index))
            ? throw initial.Error("cannot depend on the state itself.")
            : state with
            {
                InitialDistribution = distribution,
            };
    }
}
