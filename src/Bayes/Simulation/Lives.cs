using Bayes.Mcmc;

namespace Bayes.Simulation;

/// <summary>Simulated histories: for each period and person, the slot that she is in, or -1, and her choice.</summary>
internal sealed class Lives
{
    private const long MostRows = 500_000_000;

    public Lives(Scenario scenario, int people)
    {
        if (people < 1 || (long)people * scenario.Periods > MostRows)
            throw new InputException(FormattableString.Invariant($"--people must be at least 1, and people times periods at most {MostRows:N0}."));
        Scenario = scenario;
        Slots = [.. Enumerable.Range(0, scenario.Periods).Select(_ => new int[people])];
        Choices = [.. Enumerable.Range(0, scenario.Periods).Select(_ => new ushort[people])];
    }

    public Scenario Scenario { get; }

    public int[][] Slots { get; }

    public ushort[][] Choices { get; }

    /// <summary>
    /// Simulates some of the people at one parameter point. Everyone uses the same count of random numbers in every period,
    /// so that with one seed a person meets the same luck with a policy as without it.
    /// </summary>
    /// <returns>Which of the population's states each of them started in.</returns>
    public int[] Live(Behaviour behaviour, double[] parameters, Range people, RandomStream random, bool policy)
    {
        var (first, count) = people.GetOffsetAndLength(Slots[0].Length);
        var starts = DrawStarts(parameters, count, random);
        var (slots, luck) = (new int[count], new double[2 + Scenario.Space.Layout.Exogenous.Length]);
        Array.Fill(slots, -1);
        for (var index = 0; index < Scenario.Periods; index++)
        {
            var period = Scenario.Model.FirstPeriod + index;
            var regime = behaviour.Decide(period, policy);
            for (var person = 0; person < count; person++)
            {
                foreach (ref var number in luck.AsSpan())
                    number = random.NextDouble();
                var slot = Slots[index][first + person] = Scenario.EntryPeriod(starts[person]) == period ? Scenario.StartSlots[starts[person]] : slots[person];
                if (slot < 0)
                    continue;
                var choice = Choices[index][first + person] = (ushort)Pick(regime.Bellman.Probabilities.Length, luck[0], (regime, slot), static (at, option) => at.regime.Bellman.Probabilities[option][at.slot]);
                slots[person] = Move(regime, slot, choice, luck);
            }
        }

        return starts;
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

    private int[] DrawStarts(double[] parameters, int count, RandomStream random)
    {
        var cumulative = Scenario.Population.Shares(parameters);
        for (var i = 1; i < cumulative.Length; i++)
            cumulative[i] += cumulative[i - 1];
        return [.. Enumerable.Range(0, count).Select(_ => Array.BinarySearch(cumulative, random.NextDouble() * cumulative[^1]) is var found && found < 0 ? ~found : found)];
    }

    private int Move(Regime regime, int slot, int choice, double[] luck)
    {
        var (branches, layout) = (regime.Problem.Rules.Payoffs[choice].Branches, Scenario.Space.Layout);
        if (branches.Length == 0)
            return -1;
        var branch = branches[Pick(branches.Length, luck[1], (regime, branches, slot), static (at, option) => at.regime.Chance(at.branches[option], at.slot))];
        var next = regime.Problem.Table.Successors[branch][slot];
        for (var chain = 0; chain < layout.Exogenous.Length; chain++)
        {
            var from = layout.Level(chain, slot % layout.Width);
            var to = Pick(layout.Exogenous[chain].Grid!.Count, luck[2 + chain], (regime.Bellman.Chains, chain, from), static (at, option) => at.Chains[at.chain, at.from, option]);
            next += (to - from) * layout.Strides[chain];
        }

        return next;
    }
}
