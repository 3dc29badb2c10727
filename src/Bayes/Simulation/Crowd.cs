using Bayes.Formulas;
using Bayes.Mcmc;

namespace Bayes.Simulation;

/// <summary>Measures a policy on simulated people instead of an exact distribution. Both arms use the same random numbers.</summary>
internal sealed class Crowd(Scenario scenario, Ledger ledger, int people)
{
    /// <summary>The people are split into this many independent batches, whose spread measures the simulation error.</summary>
    public const int Batches = 20;
    private readonly Lives lives = new(scenario, people);

    /// <summary>Everyone's course, and each batch's.</summary>
    public (Course Whole, Course[] Parts) Follow(Behaviour behaviour, double[] parameters, bool policy, RandomStream random)
    {
        Course New() => new(ledger, scenario.Periods, scenario.Model.States.Count);
        var (whole, parts, chosen) = (New(), Enumerable.Range(0, Batches).Select(_ => New()).ToArray(), scenario.Model.ChoiceNames.Count);
        var starts = lives.Live(behaviour, parameters, .., random, policy);
        for (var index = 0; index < scenario.Periods; index++)
        {
            var regime = behaviour.RegimeIn(scenario.Model.FirstPeriod + index, policy);
            for (var person = 0; person < people; person++)
            {
                var (slot, choice) = (lives.Slots[index][person], lives.Choices[index][person]);
                var own = ledger.GroupOfSlot?[slot < 0 ? scenario.StartSlots[starts[person]] : slot] ?? 0;
                for (var measure = 0; measure < ledger.Measures.Count; measure++)
                {
                    var amount = slot < 0 ? 0 : measure >= chosen ? regime.Measure(measure - chosen, choice, new Block(slot, 1))[0] : measure == choice ? 1 : 0;
                    foreach (var course in (ReadOnlySpan<Course>)[whole, parts[person % Batches]])
                    {
                        Add(course, 0, measure, index, amount);
                        if (own > 0 && (slot >= 0 || !ledger.IsConditional(own)))
                            Add(course, own, measure, index, amount);
                    }
                }
            }
        }

        return (whole, parts);
    }

    private static void Add(Course course, int group, int measure, int period, double amount)
    {
        course.Totals[group, measure, period] += amount;
        course.Bases[group, measure, period]++;
    }
}
