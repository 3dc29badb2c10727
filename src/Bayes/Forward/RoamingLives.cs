using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>Lives whose states are not listed. Each person in each period has a row of states of her own.</summary>
internal sealed class RoamingLives(FittedScenario scenario, int people, bool observed) : SimulatedHistories(scenario, people, observed)
{
    private readonly Simulator simulator = new(scenario);
    private Table? states;

    public override Table States => states ??= Table.Blank(Starts.Length * scenario.Periods, scenario.Model.PeriodColumn + 1);

    protected override void Follow(double[] parameters, int first, int count, RandomStream random, bool policy)
    {
        simulator.Solve(parameters);
        var model = scenario.Model;
        var discounts = Enumerable.Repeat(1.0, count).ToArray();
        var total = 0.0;
        var announced = policy && scenario.PolicyRules is not null ? scenario.Announced : model.FirstPeriod;

        // Her lifetime value is Emax when she enters, plus the discounted surprise when she learns of a policy.
        void Value(int period, int firstPerson, ChoiceSampler sampler)
        {
            var byEntry = sampler.Persons.Occupied.ToLookup(place => scenario.EntryPeriod(Starts[first + firstPerson + place]) == period);
            double Sum(int[] places, bool knowing) =>
                simulator
                    .AdviserIn(period, knowing)
                    .Emax(new Table(Block.Size, sampler.Persons.States).Select(places), simulator.Emax(period, knowing))
                    .Zip(places, (emax, place) => emax * discounts[firstPerson + place])
                    .Sum();
            total += byEntry.Contains(true) ? Sum([.. byEntry[true]], policy) : 0;
            total += period == announced && byEntry.Contains(false) ? Sum([.. byEntry[false]], true) - Sum([.. byEntry[false]], false) : 0;
        }

        var lastValued = Math.Max(announced, Starts.Skip(first).Take(count).Max(scenario.EntryPeriod));
        var walkers = scenario.Population.People(Starts[first..(first + count)], parameters, random);
        simulator.Lead(
            walkers,
            Math.Max(scenario.Periods, lastValued - model.FirstPeriod + 1),
            policy,
            random,
            (period, firstPerson, sampler) =>
            {
                if (period <= lastValued)
                    Value(period, firstPerson, sampler);
                var index = period - model.FirstPeriod;
                var columns = States.Columns;
                foreach (var place in sampler.Persons.Occupied)
                {
                    discounts[firstPerson + place] *= sampler.Discount(place);
                    if (index >= scenario.Periods)
                        continue;
                    var person = first + firstPerson + place;
                    Keep(index, person, index * Starts.Length + person, sampler, place);
                    for (var column = 0; column < columns.Length; column++)
                        columns[column][Slots[index][person]] = sampler.Persons.States[column][place];
                }
            }
        );
        LifetimeValue = total / count;
    }
}
