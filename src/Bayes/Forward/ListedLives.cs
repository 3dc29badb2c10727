using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>Lives that move from slot to slot of a listed state space.</summary>
internal sealed class ListedLives(ListedScenario scenario, int people, bool observed, double[] typical)
    : SimulatedHistories(scenario, people, observed)
{
    private readonly TabularValuePath behaviour = new(scenario, typical);

    public override Table States => scenario.Space.States;

    protected override void Follow(double[] parameters, int first, int count, RandomStream random, bool policy)
    {
        behaviour.Solve(parameters);
        var slots = Enumerable.Repeat(-1, count).ToArray();
        var uniform = new double[1 + scenario.Space.Layout.Exogenous.Length];
        for (var index = 0; index < scenario.Periods; index++)
        {
            var period = scenario.Model.FirstPeriod + index;
            var regime = behaviour.Decide(period, policy, Detail.Values);
            foreach (var block in new Blocks(0, count))
            {
                for (var i = block.Start; i < block.Start + block.Count; i++)
                    slots[i] = scenario.EntryPeriod(Starts[first + i]) == period ? scenario.StartSlots[Starts[first + i]] : slots[i];
                var sampler = regime.Choose(block.Of(slots), random);
                for (var (place, i) = (0, block.Start); place < block.Count; place++, i++)
                {
                    foreach (ref var number in uniform.AsSpan())
                        number = random.NextDouble();
                    if (slots[i] < 0)
                        continue;
                    Keep(index, first + i, slots[i], sampler, place);
                    slots[i] = Move(regime, slots[i], sampler.Choices[place], uniform);
                }
            }
        }
    }

    private int Move(Regime regime, int slot, int choice, double[] uniform)
    {
        var branches = regime.Problem.Rules.Payoffs[choice].Branches;
        var layout = scenario.Space.Layout;
        if (branches.Length == 0)
            return -1;
        var branch = branches[
            ChoiceSampler.InverseCdf(branches.Length, uniform[0], (regime, branches, slot), static (at, option) =>
                at.regime.Probability(at.branches[option], at.slot)
            )
        ];
        var next = regime.Problem.Table.Successors[branch][slot];
        for (var chain = 0; chain < layout.Exogenous.Length; chain++)
        {
            var from = layout.Level(chain, slot % layout.Width);
            var to = ChoiceSampler.InverseCdf(
                layout.Exogenous[chain].Grid!.Count,
                uniform[1 + chain],
                (regime.Bellman.Chains, chain, from),
                static (at, option) => at.Chains[at.chain, at.from, option]
            );
            next += (to - from) * layout.Strides[chain];
        }

        return next;
    }
}
