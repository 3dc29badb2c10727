using Bayes.Mcmc;

namespace Bayes.Forward;

/// <summary>Measures a policy on simulated people instead of an exact distribution. Both arms use the same random numbers.</summary>
internal sealed class SimulatedTotals(
    ScenarioProblem problem,
    MeasureLayout layout,
    int people,
    double[] typical,
    CancellationToken cancellation
)
{
    /// <summary>The people are split into this many independent batches, whose spread measures the simulation error.</summary>
    public const int Batches = 20;
    private readonly Scenario scenario = problem.Scenario;
    private readonly SimulatedHistories histories = new(problem, people, observed: false, typical, cancellation);

    /// <summary>The totals over everyone, and over each batch.</summary>
    public (MeasureTotals Whole, MeasureTotals[] Parts) Simulate(double[] parameters, bool policy, RandomStream random)
    {
        var whole = new MeasureTotals(scenario, layout);
        var parts = Enumerable.Range(0, Batches).Select(_ => new MeasureTotals(scenario, layout)).ToArray();
        var groups = new int[people];
        histories.Simulate(parameters, .., random, policy);
        whole.LifetimeValue = histories.LifetimeValue;
        for (var index = 0; index < scenario.Periods; index++)
        {
            for (var person = 0; person < people && layout.By is not null; person++)
                groups[person] = GroupOf(index, person);
            for (var measure = 0; measure < layout.Measures.Count; measure++)
                Add(index, measure, groups, whole, parts);
        }

        return (whole, parts);
    }

    /// <summary>The group that she counts in, beside everyone; 0 for none. Someone absent counts only in the group of a trait.</summary>
    private int GroupOf(int index, int person)
    {
        if (histories.Slots[index][person] is >= 0 and var slot)
            return layout.GroupOf(histories.States, slot);
        var group = layout.GroupOf(scenario.Population.States, histories.Starts[person]);
        return layout.IsConditional(group) ? 0 : group;
    }

    private void Add(int index, int measure, int[] groups, MeasureTotals whole, MeasureTotals[] parts)
    {
        var slots = histories.Slots[index];
        var choices = histories.Choices[index];
        var amounts = measure < layout.Choices ? null : histories.Records[measure - layout.Choices][index];
        var denominators = layout.DenominatorOf(measure) is { } recorded ? histories.Records[recorded][index] : null;
        for (var person = 0; person < people; person++)
        {
            var amount = amounts?[person] ?? (slots[person] >= 0 && choices[person] == measure ? 1 : 0);
            var denominator = denominators?[person] ?? 1;
            var part = parts[person % Batches];
            whole.Add(0, measure, index, amount, denominator);
            part.Add(0, measure, index, amount, denominator);
            if (groups[person] == 0)
                continue;
            whole.Add(groups[person], measure, index, amount, denominator);
            part.Add(groups[person], measure, index, amount, denominator);
        }
    }
}
