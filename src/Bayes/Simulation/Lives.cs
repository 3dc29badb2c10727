using Bayes.Formulas;
using Bayes.Mcmc;

namespace Bayes.Simulation;

/// <summary>Simulated histories: for each period and person, the slot that she is in, or -1, her choice, and what is recorded of her.</summary>
internal sealed class Lives
{
    private const long MostRows = 200_000_000;
    private readonly Range kept;

    /// <param name="scenario">Where they live.</param>
    /// <param name="people">How many.</param>
    /// <param name="observed">Whether to keep outcomes as observed, or else measures and outcomes as they are.</param>
    public Lives(Scenario scenario, int people, bool observed)
    {
        if (people < 1 || (long)people * scenario.Periods > MostRows)
            throw new InputException(
                FormattableString.Invariant($"--people must be at least 1, and people times periods at most {MostRows:N0}.")
            );
        var (rules, periods) = (scenario.Model.Rules, Enumerable.Range(0, scenario.Periods));
        (Scenario, Starts, kept) = (
            scenario,
            new int[people],
            observed ? rules.Recorded.Count..(rules.Recorded.Count + rules.Outcomes.Count) : ..rules.Recorded.Count
        );
        (Slots, Choices) = ([.. periods.Select(_ => new int[people])], [.. periods.Select(_ => new ushort[people])]);
        Records =
        [
            .. Enumerable.Range(0, kept.End.Value - kept.Start.Value).Select(_ => periods.Select(_ => new double[people]).ToArray()),
        ];
    }

    public Scenario Scenario { get; }

    /// <summary>Which of the population's states each person started in.</summary>
    public int[] Starts { get; }

    public int[][] Slots { get; }

    public ushort[][] Choices { get; }

    /// <summary>By quantity, period and person.</summary>
    public double[][][] Records { get; }

    /// <summary>
    /// Simulates some of the people at one parameter point. Everyone uses the same count of random numbers in every period,
    /// so that with one seed a person meets the same luck with a policy as without it.
    /// </summary>
    public void Live(Behaviour behaviour, double[] parameters, Range people, RandomStream random, bool policy)
    {
        var (first, count) = people.GetOffsetAndLength(Starts.Length);
        var together = Scenario.Model.Personal is [] ? count : 1;
        for (var start = first; start < first + count; start += together)
        {
            double[] own = [.. parameters, .. Scenario.Model.Personal.Select(_ => random.Normal())];
            behaviour.Solve(own);
            DrawStarts(own, Starts.AsSpan(start, together), random);
            Follow(behaviour, start, together, random, policy);
        }
    }

    /// <summary>The option at which the cumulative probability passes a uniform draw; never one with probability zero.</summary>
    private static int Pick<T>(int options, double uniform, T context, Func<T, int, double> chanceOf)
    {
        var picked = 0;
        for (var option = 0; option < options && uniform > 0; option++)
        {
            if (chanceOf(context, option) is > 0 and var chance)
                (picked, uniform) = (option, uniform - chance);
        }

        return picked;
    }

    private void Follow(Behaviour behaviour, int first, int count, RandomStream random, bool policy)
    {
        var (next, luck) = (Enumerable.Repeat(-1, count).ToArray(), new double[1 + Scenario.Space.Layout.Exogenous.Length]);
        for (var index = 0; index < Scenario.Periods; index++)
        {
            var period = Scenario.Model.FirstPeriod + index;
            var regime = behaviour.Decide(period, policy, Detail.Values);
            foreach (var block in new Blocks(first, count))
            {
                for (var person = block.Start; person < block.Start + block.Count; person++)
                    Slots[index][person] =
                        Scenario.EntryPeriod(Starts[person]) == period ? Scenario.StartSlots[Starts[person]] : next[person - first];
                regime.Chooser.Choose(block.Of(Slots[index]), block.Of(Choices[index]), random);
                for (var person = block.Start; person < block.Start + block.Count; person++)
                {
                    foreach (ref var number in luck.AsSpan())
                        number = random.NextDouble();
                    var (slot, choice) = (Slots[index][person], Choices[index][person]);
                    for (var record = 0; record < Records.Length; record++)
                        Records[record][index][person] =
                            slot < 0 ? 0 : regime.Chooser.Recorded(kept.Start.Value + record, person - block.Start, choice);
                    next[person - first] = slot < 0 ? -1 : Move(regime, slot, choice, luck);
                }
            }
        }
    }

    private void DrawStarts(double[] parameters, Span<int> starts, RandomStream random)
    {
        var cumulative = Scenario.Population.Shares(parameters);
        for (var i = 1; i < cumulative.Length; i++)
            cumulative[i] += cumulative[i - 1];
        foreach (ref var start in starts)
            start = Array.BinarySearch(cumulative, random.NextDouble() * cumulative[^1]) is var found && found < 0 ? ~found : found;
    }

    private int Move(Regime regime, int slot, int choice, double[] luck)
    {
        var (branches, layout) = (regime.Problem.Rules.Payoffs[choice].Branches, Scenario.Space.Layout);
        if (branches.Length == 0)
            return -1;
        var branch = branches[
            Pick(branches.Length, luck[0], (regime, branches, slot), static (at, option) => at.regime.Chance(at.branches[option], at.slot))
        ];
        var next = regime.Problem.Table.Successors[branch][slot];
        for (var chain = 0; chain < layout.Exogenous.Length; chain++)
        {
            var from = layout.Level(chain, slot % layout.Width);
            var to = Pick(layout.Exogenous[chain].Grid!.Count, luck[1 + chain], (regime.Bellman.Chains, chain, from), static (at, option) =>
                at.Chains[at.chain, at.from, option]
            );
            next += (to - from) * layout.Strides[chain];
        }

        return next;
    }
}
