using Bayes.Mcmc;

namespace Bayes.Simulation;

/// <summary>Measures a policy on simulated people instead of an exact distribution. Both arms use the same random numbers.</summary>
internal sealed class Crowd(Scenario scenario, Ledger ledger, int people, double[] typical)
{
    /// <summary>The people are split into this many independent batches, whose spread measures the simulation error.</summary>
    public const int Batches = 20;
    private readonly Lives lives = Lives.In(scenario, people, observed: false, typical);

    /// <summary>Everyone's course, and each batch's.</summary>
    public (Course Whole, Course[] Parts) Follow(double[] parameters, bool policy, RandomStream random)
    {
        var whole = new Course(scenario, ledger);
        var parts = Enumerable.Range(0, Batches).Select(_ => new Course(scenario, ledger)).ToArray();
        var chosen = scenario.Model.ChoiceNames.Count;
        lives.Live(parameters, .., random, policy);
        whole.LifetimeValue = lives.LifetimeValue;
        for (var index = 0; index < scenario.Periods; index++)
        {
            for (var person = 0; person < people; person++)
            {
                var slot = lives.Slots[index][person];
                var own = slot < 0 ? ledger.GroupOf(scenario.Population.States, lives.Starts[person]) : ledger.GroupOf(lives.States, slot);
                for (var measure = 0; measure < ledger.Measures.Count; measure++)
                {
                    var amount =
                        measure >= chosen ? lives.Records[measure - chosen][index][person]
                        : slot >= 0 && measure == lives.Choices[index][person] ? 1
                        : 0;
                    var counts = ledger.BaseOf(measure) is { } recorded ? lives.Records[recorded][index][person] : 1;
                    foreach (var course in (ReadOnlySpan<Course>)[whole, parts[person % Batches]])
                    {
                        course.Add(0, measure, index, amount, counts);
                        if (own > 0 && (slot >= 0 || !ledger.IsConditional(own)))
                            course.Add(own, measure, index, amount, counts);
                    }
                }
            }
        }

        return (whole, parts);
    }
}
