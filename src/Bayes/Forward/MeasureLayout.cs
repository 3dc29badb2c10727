using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Forward;

/// <summary>What a policy simulation records, and the groups of people that it records it for.</summary>
internal sealed class MeasureLayout
{
    private const int MaxGroups = 200;
    private const string GroupingAdvice = "Add a measure for the group that matters instead.";

    private readonly int outcomes;

    /// <param name="problem">The scenario.</param>
    /// <param name="listed">All the states that people can be in, by slot; null if they are not known.</param>
    /// <param name="by">The state to group by, or null.</param>
    /// <param name="periods">How many to record; null for the scenario's.</param>
    public MeasureLayout(ScenarioProblem problem, Table? listed, string? by, int? periods = null)
    {
        var model = problem.Model;
        string[] personal = [.. model.ChoiceNames, .. model.MeasureNames, .. model.OutcomeColumns.Select(outcome => outcome.Name)];
        Measures = [.. personal, .. model.Markets?.PriceNames ?? [], .. model.Markets?.TotalNames ?? []];
        PersonMeasures = personal.Length;
        Periods = periods ?? problem.Scenario.Periods;
        Choices = model.ChoiceNames.Count;
        outcomes = model.OutcomeColumns.Count;
        if (by is null)
            return;

        By = model.States.FirstOrDefault(state => state.Name == by)
            ?? throw new InputException(
                $"`By` needs a state, and there is none named {Wording.Quote(by)}. {Wording.Suggest(by, model.StateNames)}"
            );
        if (By.Role is not null && listed is null)
            throw new InputException($"`By = {by}` cannot group people by a covariate when they are simulated. {GroupingAdvice}");
        if (By.IsContinuous)
            throw new InputException($"`By = {by}` cannot group people by a continuous state. {GroupingAdvice}");
        var values = listed?.Columns[By.Index] ?? By.Grid?.Values ?? problem.Scenario.Population.States.Columns[By.Index];
        GroupValues = [.. values.Distinct().Order()];
        if (GroupValues.Length > MaxGroups)
            throw new InputException($"`By = {by}` would make {GroupValues.Length} groups, and the limit is {MaxGroups}. {GroupingAdvice}");
        GroupOfSlot = listed is null ? null : [.. Enumerable.Range(0, listed.Rows).Select(slot => GroupOf(listed, slot))];
    }

    /// <summary>The choices, then the model's measures, then its outcomes; and then any prices and totals.</summary>
    public IReadOnlyList<string> Measures { get; }

    /// <summary>How many of them come before the prices. Only those are recorded by group.</summary>
    public int PersonMeasures { get; }

    public int Periods { get; }

    public StateVariable? By { get; }

    public double[] GroupValues { get; } = [];

    /// <summary>Groups count from 1; group 0 is everyone.</summary>
    public int[]? GroupOfSlot { get; }

    public int Groups => 1 + GroupValues.Length;

    public int Choices { get; }

    /// <summary>The group of a row of a table of states; 0 if there are no groups.</summary>
    public int GroupOf(Table states, int row) => By is null ? 0 : 1 + Array.BinarySearch(GroupValues, states.Columns[By.Index][row]);

    /// <summary>
    /// For an outcome, which of <see cref="Rules.Recorded"/> says whether a person counts towards its mean; otherwise null.
    /// </summary>
    public int? DenominatorOf(int measure) => measure >= PersonMeasures - outcomes ? measure - Choices + outcomes : null;

    /// <summary>Whether a mean is over those who are in a state in a period, and not over a starting population.</summary>
    public bool IsConditional(int group) => group > 0 && !By!.IsTrait;
}
