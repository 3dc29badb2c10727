using Bayes.Mcmc;

namespace Bayes.Forward;

/// <summary>Measures a policy on simulated people instead of an exact distribution. Both arms use the same random numbers.</summary>
internal sealed class SimulatedTotals(
    ScenarioProblem problem,
    MeasureLayout measureLayout,
    int people,
    double[] typical,
    CancellationToken cancellation
)
{
    /// <summary>The people are split into this many independent batches, whose spread measures the simulation error.</summary>
    public const int Batches = 20;
    private readonly Scenario scenario = problem.Scenario;
    private readonly SimulatedHistories histories = new(problem, people, observed: false, typical, cancellation);

    /// <summary>Everyone's course, and each batch's.</summary>
    public (MeasureTotals Whole, MeasureTotals[] Parts) Simulate(double[] parameters, bool policy, RandomStream random)
    {
        var whole = new MeasureTotals(scenario, measureLayout);
        var parts = Enumerable.Range(0, Batches).Select(_ => new MeasureTotals(scenario, measureLayout)).ToArray();
        var chosen = scenario.Model.ChoiceNames.Count;
        histories.Simulate(parameters, .., random, policy);
        whole.LifetimeValue = histories.LifetimeValue;
        for (var index = 0; index < scenario.Periods; index++)
        {
            for (var person = 0; person < people; person++)
            {
                var slot = histories.Slots[index][person];
                var own =
                    slot < 0
                        ? measureLayout.GroupOf(scenario.Population.States, histories.Starts[person])
                        : measureLayout.GroupOf(histories.States, slot);
                for (var measure = 0; measure < measureLayout.Measures.Count; measure++)
                {
                    var amount =
                        measure >= chosen ? histories.Records[measure - chosen][index][person]
                        : slot >= 0 && measure == histories.Choices[index][person] ? 1
                        : 0;
                    var counts = measureLayout.DenominatorOf(measure) is { } recorded ? histories.Records[recorded][index][person] : 1;
                    foreach (var measureTotals in (ReadOnlySpan<MeasureTotals>)[whole, parts[person % Batches]])
                    {
                        measureTotals.Add(0, measure, index, amount, counts);
                        if (own > 0 && (slot >= 0 || !measureLayout.IsConditional(own)))
                            measureTotals.Add(own, measure, index, amount, counts);
                    }
                }
            }
        }

        return (whole, parts);
    }
}
