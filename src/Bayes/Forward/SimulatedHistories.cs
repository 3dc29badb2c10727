using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>
/// What the <see cref="Simulator"/> finds of a fixed number of people: for each period and person her state, her choice, and what is
/// recorded of her. One instance serves one thread.
/// </summary>
internal sealed class SimulatedHistories
{
    private const long MaxRows = 200_000_000;

    private readonly Simulator simulator;
    private readonly bool observed;

    /// <summary>Whether a state is kept as its slot in the list of all states, or else in a row of its own.</summary>
    private readonly bool keepsSlots;

    /// <summary>Where <see cref="Records"/> start among all that <see cref="ChoiceSampler.Recorded"/> gives.</summary>
    private readonly int firstRecord;

    /// <param name="problem">The scenario.</param>
    /// <param name="people">How many.</param>
    /// <param name="observed">Whether to keep outcomes as observed and then controls, or else measures and outcomes as they are.</param>
    /// <param name="typical">Parameter values near all those to be simulated.</param>
    /// <param name="cancellation">Stops a simulation.</param>
    public SimulatedHistories(ScenarioProblem problem, int people, bool observed, double[] typical, CancellationToken cancellation)
    {
        Scenario = problem.Scenario;
        var listed = problem.Listed?.States;
        var maxRows = listed is not null ? MaxRows : MaxRows / (2 + problem.Model.States.Count);
        if (people < 1 || (long)people * Scenario.Periods > maxRows)
            throw new InputException(
                FormattableString.Invariant($"`People` must be at least 1, and people times periods at most {maxRows:N0}.")
            );

        var rules = problem.Model.Rules;
        var periods = Enumerable.Range(0, Scenario.Periods);
        var records = observed ? rules.Outcomes.Count + rules.Controls.Count : rules.Recorded.Count;
        this.observed = observed;
        keepsSlots = listed is not null;
        firstRecord = observed ? rules.Recorded.Count : 0;
        Path = new(problem, typical);
        simulator = new(Path, cancellation);
        States = listed ?? Table.Blank(people * Scenario.Periods, problem.Model.PeriodColumn + 1);
        Starts = new int[people];
        Slots = [.. periods.Select(_ => new int[people])];
        Choices = [.. periods.Select(_ => new ushort[people])];
        Records = [.. Enumerable.Range(0, records).Select(_ => Table.Blank(people, Scenario.Periods).Columns)];
    }

    /// <summary>Solved at the values last simulated.</summary>
    public ValueFunctionPath Path { get; }

    public Scenario Scenario { get; }

    public Table States { get; }

    /// <summary>Which of the population's states each person started in.</summary>
    public int[] Starts { get; }

    /// <summary>By period and person: her row of <see cref="States"/>, or -1 if she is not present.</summary>
    public int[][] Slots { get; }

    /// <summary>By period and person.</summary>
    public ushort[][] Choices { get; }

    /// <summary>By quantity, period and person.</summary>
    public double[][][] Records { get; }

    /// <summary>The mean expected lifetime utility of the people last simulated. It is not worked out for observed histories.</summary>
    /// <remarks>
    /// Each person counts V(s) in the period when she enters and, if she is present when a policy is announced in period a,
    /// β₁⋯βₐ₋₁ (V_policy(sₐ) - V_baseline(sₐ)).
    /// </remarks>
    public double LifetimeValue { get; private set; }

    /// <summary>Simulates some of the people at one parameter point.</summary>
    public void Simulate(double[] parameters, Range people, RandomStream random, bool policy)
    {
        for (var index = 0; index < Scenario.Periods; index++)
        {
            Slots[index].AsSpan(people).Fill(-1);
            Array.ForEach(Records, record => record[index].AsSpan(people).Clear());
        }

        // With random coefficients each person has a solution of her own.
        var (first, count) = people.GetOffsetAndLength(Starts.Length);
        var together = Scenario.Model.RandomCoefficients is [] ? count : 1;
        LifetimeValue = 0;
        for (var start = first; start < first + count; start += together)
        {
            double[] arguments = [.. parameters, .. Scenario.Model.RandomCoefficients.Select(_ => random.Normal())];
            Path.Solve(arguments);
            arguments = Path.ArgumentsIn(policy);
            Scenario.Population.Draw(arguments, Starts.AsSpan(start, together), random);
            SimulateGroup(arguments, start, together, random, policy);
        }

        LifetimeValue /= count;
    }

    private void SimulateGroup(double[] arguments, int first, int count, RandomStream random, bool policy)
    {
        var firstPeriod = Scenario.Model.FirstPeriod;
        var starts = Starts[first..(first + count)];
        var discounts = Enumerable.Repeat(1.0, count).ToArray();

        // Both arms run equally long, which keeps their random numbers in step.
        var announced = Scenario.PolicyRules is null ? firstPeriod : Scenario.Announced;
        var lastValued = observed ? firstPeriod - 1 : Math.Max(announced, starts.Max(Scenario.EntryPeriod));
        var periods = Math.Max(Scenario.Periods, lastValued - firstPeriod + 1);
        void Visit(int period, int firstPerson, ChoiceSampler sampler)
        {
            if (period <= lastValued)
                AddLifetimeValues(period, policy, sampler, starts.AsMemory(firstPerson), discounts.AsMemory(firstPerson));
            if (period - firstPeriod < Scenario.Periods)
                Keep(period - firstPeriod, first + firstPerson, sampler);
        }

        var population = Scenario.Population;
        var dataPersons = population.Persons is { } persons ? Array.ConvertAll(starts, start => persons[start]) : null;
        simulator.Run(population.InitialStates(starts, arguments, random), periods, policy, random, Visit, dataPersons);
    }

    /// <summary>The starts and the discount factors so far are by lane, and the latter are carried on a period.</summary>
    private void AddLifetimeValues(int period, bool policy, ChoiceSampler sampler, Memory<int> starts, Memory<double> discounts)
    {
        var states = new Table(Block.Size, sampler.Persons.States);
        double DiscountedEmax(IEnumerable<int> lanes, bool informed) =>
            Path.RuleIn(period, informed)
                .Emax(states.Select([.. lanes]), Path.ValuesIn(period, informed), Path.ValuesAfter(period, informed))
                .Zip(lanes, (emax, lane) => emax * discounts.Span[lane])
                .Sum();

        var byEntry = sampler.Persons.Occupied.ToLookup(lane => Scenario.EntryPeriod(starts.Span[lane]) == period);
        if (byEntry.Contains(true))
            LifetimeValue += DiscountedEmax(byEntry[true], policy);
        if (policy && period == Scenario.Announced && byEntry.Contains(false))
            LifetimeValue += DiscountedEmax(byEntry[false], informed: true) - DiscountedEmax(byEntry[false], informed: false);
        foreach (var lane in sampler.Persons.Occupied)
            discounts.Span[lane] *= sampler.Discount(lane);
    }

    private void Keep(int index, int firstPerson, ChoiceSampler sampler)
    {
        var persons = sampler.Persons;
        foreach (var lane in persons.Occupied)
        {
            var person = firstPerson + lane;
            var row = keepsSlots ? persons.Slots[lane] : index * Starts.Length + person;
            Slots[index][person] = row;
            Choices[index][person] = sampler.Choices[lane];
            for (var record = 0; record < Records.Length; record++)
                Records[record][index][person] = sampler.Recorded(firstRecord + record, lane);
            for (var column = 0; !keepsSlots && column < persons.States.Length; column++)
                States.Columns[column][row] = persons.States[column][lane];
        }
    }
}
