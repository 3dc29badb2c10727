using Bayes.Formulas;
using Bayes.Models;
using Bayes.Output;

namespace Bayes.Policies;

/// <summary>The cohorts and types whose lifetime values an economy reports. Shared between threads.</summary>
internal sealed class CohortLayout
{
    /// <summary>A trait with more values makes types only if the results are grouped by it.</summary>
    private const int MaxValues = 10;

    /// <param name="model">The model.</param>
    /// <param name="starts">The population's first states.</param>
    /// <param name="grouping">The state that results are grouped by, or null.</param>
    /// <param name="years">Those shown of a transition; null for a steady state.</param>
    public CohortLayout(Model model, Table starts, StateVariable? grouping, int? years)
    {
        Cohorts = model.IsFinite && years is { } last ? [.. Enumerable.Range(2 - model.LayerCount, last + model.LayerCount - 1)] : [null];
        Types =
        [
            ("all", null, 0),
            .. from state in model.States
            where state is { IsTrait: true, IsContinuous: false }
            let values = starts.Columns[state.Index].Distinct().Order().ToList()
            where values.Count > 1 && (values.Count <= MaxValues || state.Index == grouping?.Index)
            from value in values
            select ($"{state.Name} = {Csv.Number(value)}", (int?)state.Index, value),
        ];
    }

    public int?[] Cohorts { get; }

    /// <summary>Each is those with one value in one column of the states, or everyone if that is null.</summary>
    public (string Name, int? Column, double Value)[] Types { get; }

    /// <summary>By type: the sum over some slots of the mass times a value, or times 1 if there are none.</summary>
    public double[] Sums(Table states, States.Layer slots, double[] mass, double[]? values)
    {
        var sums = new double[Types.Length];
        foreach (var (type, (_, column, value)) in Types.Index())
        {
            for (var slot = slots.Start; slot < slots.Start + slots.Count; slot++)
                sums[type] += column is null || states.Columns[column.Value][slot] == value ? mass[slot] * (values?[slot] ?? 1) : 0;
        }

        return sums;
    }
}
