using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Simulation;

/// <summary>What a policy simulation records, and the groups of people that it records it for.</summary>
internal sealed class Ledger
{
    private const int MostGroups = 200;

    public Ledger(Scenario scenario, string? by)
    {
        var model = scenario.Model;
        Measures = [.. model.ChoiceNames, .. model.MeasureNames];
        if (by is null)
            return;

        By = model.States.FirstOrDefault(state => state.Name == by)
            ?? throw new InputException($"--by needs a state, and there is none named {Input.Wording.Quote(by)}. {Input.Wording.Suggest(by, model.StateNames)}");
        var column = scenario.Space.States.Fixed(Expr.Column(By.Index));
        GroupValues = [.. column.Distinct().Order()];
        GroupOfSlot = GroupValues.Length <= MostGroups
            ? Array.ConvertAll(column, value => 1 + Array.BinarySearch(GroupValues, value))
            : throw new InputException($"--by {by} would make {GroupValues.Length} groups, and the limit is {MostGroups}. Add a measure for the group that matters instead.");
    }

    /// <summary>The choices, then the model's measures.</summary>
    public IReadOnlyList<string> Measures { get; }

    public StateVariable? By { get; }

    public double[] GroupValues { get; } = [];

    /// <summary>Groups count from 1; group 0 is everyone.</summary>
    public int[]? GroupOfSlot { get; }

    public int Groups => 1 + GroupValues.Length;

    /// <summary>Whether a mean is over those who are in a state in a period, and not over a starting population.</summary>
    public bool IsConditional(int group) => group > 0 && !By!.IsTrait;
}

/// <summary>One arm of a policy simulation at one parameter point. Each mean is a total over a base.</summary>
internal sealed class Course(Ledger ledger, int periods, int states)
{
    /// <summary>By group, measure and period; the long run is one more period.</summary>
    public double[,,] Totals { get; } = new double[ledger.Groups, ledger.Measures.Count, periods + 1];

    public double[,,] Bases { get; } = new double[ledger.Groups, ledger.Measures.Count, periods + 1];

    /// <summary>Each state's long-run mean among those who have not stopped.</summary>
    public double[] LongRunStates { get; } = [.. Enumerable.Repeat(double.NaN, states)];

    public double LifetimeValue { get; set; } = double.NaN;

    public double Mean(int group, int measure, int period) => Totals[group, measure, period] / Bases[group, measure, period];

    /// <summary>Over the periods in which it is defined. A group that people move in and out of is weighted by its size in each.</summary>
    public double Average(int group, int measure)
    {
        var (total, weight) = (0.0, 0.0);
        for (var period = 0; period < periods; period++)
        {
            var size = Bases[group, measure, period];
            if (size > 0)
                (total, weight) = ledger.IsConditional(group) ? (total + Totals[group, measure, period], weight + size) : (total + Mean(group, measure, period), weight + 1);
        }

        return total / weight;
    }

    public double Cumulated(int group, int measure) => Enumerable.Range(0, periods).Sum(period => Bases[group, measure, period] > 0 ? Mean(group, measure, period) : 0);
}
