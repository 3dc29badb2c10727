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
        var choices = scenario.Model.ChoiceNames.Count;
        histories.Simulate(parameters, .., random, policy);
        whole.LifetimeValue = histories.LifetimeValue;
        for (var index = 0; index < scenario.Periods; index++)
        {
            for (var person = 0; person < people; person++)
            {
                var slot = histories.Slots[index][person];
                var isPresent = slot >= 0;
                var group = isPresent
                    ? layout.GroupOf(histories.States, slot)
                    : layout.GroupOf(scenario.Population.States, histories.Starts[person]);
                var countsInGroup = group > 0 && (isPresent || !layout.IsConditional(group));
                var choice = isPresent ? histories.Choices[index][person] : -1;
                for (var measure = 0; measure < layout.Measures.Count; measure++)
                {
                    var indicator = measure == choice ? 1 : 0;
                    var amount = measure < choices ? indicator : histories.Records[measure - choices][index][person];
                    var denominator = layout.DenominatorOf(measure) is { } recorded ? histories.Records[recorded][index][person] : 1;
                    foreach (var totals in (ReadOnlySpan<MeasureTotals>)[whole, parts[person % Batches]])
                    {
                        totals.Add(0, measure, index, amount, denominator);
                        if (countsInGroup)
                            totals.Add(group, measure, index, amount, denominator);
                    }
                }
            }
        }

        return (whole, parts);
    }
}
