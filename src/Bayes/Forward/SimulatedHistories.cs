using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>
/// Simulated histories: for each period and person, the row of <see cref="States"/> that she is in, or -1, her choice, and
/// what is recorded of her. One instance serves one thread.
/// </summary>
internal abstract class SimulatedHistories
{
    private const long MaxRows = 200_000_000;
    private readonly int firstKept;

    /// <param name="scenario">Where they live.</param>
    /// <param name="people">How many.</param>
    /// <param name="observed">Whether to keep outcomes as observed and then controls, or else measures and outcomes as they are.</param>
    protected SimulatedHistories(Scenario scenario, int people, bool observed)
    {
        var most = scenario is ListedScenario ? MaxRows : MaxRows / (2 + scenario.Model.States.Count);
        if (people < 1 || (long)people * scenario.Periods > most)
            throw new InputException(
                FormattableString.Invariant($"`People` must be at least 1, and people times periods at most {most:N0}.")
            );
        var rules = scenario.Model.Rules;
        var periods = Enumerable.Range(0, scenario.Periods);
        Scenario = scenario;
        Starts = new int[people];
        firstKept = observed ? rules.Recorded.Count : 0;
        Slots = [.. periods.Select(_ => new int[people])];
        Choices = [.. periods.Select(_ => new ushort[people])];
        Records =
        [
            .. Enumerable
                .Range(0, observed ? rules.Outcomes.Count + rules.Controls.Count : rules.Recorded.Count)
                .Select(_ => periods.Select(_ => new double[people]).ToArray()),
        ];
    }

    public Scenario Scenario { get; }

    public abstract Table States { get; }

    /// <summary>Which of the population's states each person started in.</summary>
    public int[] Starts { get; }

    public int[][] Slots { get; }

    public ushort[][] Choices { get; }

    /// <summary>By quantity, period and person.</summary>
    public double[][][] Records { get; }

    /// <summary>The mean expected lifetime utility of the people last simulated; NaN if it is not worked out.</summary>
    public double LifetimeValue { get; protected set; } = double.NaN;

    public static SimulatedHistories In(Scenario scenario, int people, bool observed, double[] typical) =>
        scenario is ListedScenario listed
            ? new ListedLives(listed, people, observed, typical)
            : new RoamingLives((FittedScenario)scenario, people, observed);

    /// <summary>Simulates some of the people at one parameter point. With one seed, a person meets the same luck with a policy as without it.</summary>
    public void Live(double[] parameters, Range people, RandomStream random, bool policy)
    {
        var (first, count) = people.GetOffsetAndLength(Starts.Length);
        var together = Scenario.Model.RandomCoefficients is [] ? count : 1;
        for (var index = 0; index < Scenario.Periods; index++)
        {
            Slots[index].AsSpan(people).Fill(-1);
            Array.ForEach(Records, record => record[index].AsSpan(people).Clear());
        }

        for (var start = first; start < first + count; start += together)
        {
            double[] own = [.. parameters, .. Scenario.Model.RandomCoefficients.Select(_ => random.Normal())];
            Scenario.Population.Draw(own, Starts.AsSpan(start, together), random);
            Follow(own, start, together, random, policy);
        }
    }

    protected abstract void Follow(double[] parameters, int first, int count, RandomStream random, bool policy);

    /// <summary>Keeps what someone in a block has chosen, and what is recorded of her.</summary>
    protected void Keep(int index, int person, int slot, ChoiceSampler sampler, int place)
    {
        Slots[index][person] = slot;
        Choices[index][person] = sampler.Choices[place];
        for (var record = 0; record < Records.Length; record++)
            Records[record][index][person] = sampler.Recorded(firstKept + record, place);
    }
}
