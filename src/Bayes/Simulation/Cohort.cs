using Bayes.Formulas;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Simulation;

/// <summary>Carries the population's distribution over states forward exactly, so that there is no simulation error. One instance serves one thread.</summary>
internal sealed class Cohort(Scenario scenario, Ledger ledger)
{
    private readonly double[] mass = new double[scenario.Space.Size];
    private readonly double[] discounted = new double[scenario.Space.Size];
    private readonly double[] arrivals = new double[scenario.Space.Size];
    private readonly double[] drift = new double[scenario.Model.IsFinite ? 0 : scenario.Space.Size];
    private readonly double[] correction = new double[scenario.Model.IsFinite ? 0 : scenario.Space.Size];
    private readonly double[] amounts = new double[Block.Size];
    private readonly double[] present = new double[ledger.Groups];
    private readonly double[] starting = new double[ledger.Groups];
    private readonly ILookup<int, int> entrants = Enumerable.Range(0, scenario.StartSlots.Length).ToLookup(scenario.EntryPeriod);
    private Gmres? gmres;

    /// <param name="behaviour">Solved at the parameter point.</param>
    /// <param name="shares">The population's starting shares at that point.</param>
    /// <param name="policy">Which arm.</param>
    public Course Follow(Behaviour behaviour, double[] shares, bool policy)
    {
        var (model, course) = (scenario.Model, new Course(ledger, scenario.Periods, scenario.Model.States.Count) { LifetimeValue = 0 });
        Array.Clear(mass);
        Array.Clear(discounted);
        Start(shares);

        // The lifetime value needs the announcement, and the long run the last change of rules, even if they come later.
        var settled = scenario.Changed is null ? 0 : model.IsFinite ? scenario.Announced : scenario.Until + 1 ?? scenario.From;
        var last = Math.Max(Math.Max(model.FirstPeriod + scenario.Periods - 1, settled), entrants.Max(period => period.Key));
        for (var period = model.FirstPeriod; period <= last; period++)
        {
            var (layer, learning) = (scenario.LayerOf(period), policy && scenario.Changed is not null && period <= scenario.Announced);
            if (learning && period == scenario.Announced)
                course.LifetimeValue += Simd.Dot(layer.Of(discounted), layer.Of(behaviour.Emax(period, true))) - Simd.Dot(layer.Of(discounted), layer.Of(behaviour.Emax(period, false)));
            foreach (var start in entrants[period])
            {
                var slot = scenario.StartSlots[start];
                (mass[slot], discounted[slot]) = (mass[slot] + shares[start], discounted[slot] + shares[start]);
                course.LifetimeValue += shares[start] * behaviour.Emax(period, policy)[slot];
            }

            var regime = behaviour.Decide(period, policy);
            if (period - model.FirstPeriod < scenario.Periods)
                Record(regime, layer, course, period - model.FirstPeriod);
            Move(regime, period, mass, mass, discounting: false);
            if (learning && period < scenario.Announced)
                Move(regime, period, discounted, discounted, discounting: true);
        }

        if (!model.IsFinite)
            Settle(behaviour.Decide(last + 1, policy), last + 1, course);
        return course;
    }

    private void Start(double[] shares)
    {
        Array.Clear(starting);
        starting[0] = 1;
        for (var start = 0; start < shares.Length && ledger.GroupOfSlot is { } groups; start++)
            starting[groups[scenario.StartSlots[start]]] += shares[start];
    }

    private void Record(Regime regime, Layer layer, Course course, int period)
    {
        var (choices, chosen) = (regime.Bellman.Choices, scenario.Model.ChoiceNames.Count);
        foreach (var block in layer.Blocks)
        {
            regime.Bellman.Share(block, mass);
            var amount = amounts.AsSpan(0, block.Count);
            for (var choice = 0; choice < chosen; choice++)
                Add(course.Totals, choice, period, block, choices.Of(choice, block));
            for (var measure = chosen; measure < ledger.Measures.Count; measure++)
            {
                amount.Clear();
                for (var choice = 0; choice < chosen; choice++)
                    Simd.WeighAdd(choices.Of(choice, block), regime.Measure(measure - chosen, choice, block), amount, amount);
                Add(course.Totals, measure, period, block, amount);
            }
        }

        Array.Clear(present);
        for (var slot = layer.Start; slot < layer.Start + layer.Count && ledger.GroupOfSlot is { } groups; slot++)
            present[groups[slot]] += mass[slot];
        for (var group = 0; group < ledger.Groups; group++)
        {
            for (var measure = 0; measure < ledger.Measures.Count; measure++)
                course.Bases[group, measure, period] = ledger.IsConditional(group) ? present[group] : starting[group];
        }
    }

    private void Add(double[,,] totals, int measure, int period, Block block, ReadOnlySpan<double> amount)
    {
        totals[0, measure, period] += Simd.Sum(amount);
        for (var i = 0; i < block.Count && ledger.GroupOfSlot is { } groups; i++)
            totals[groups[block.Start + i], measure, period] += amount[i];
    }

    private void Move(Regime regime, int period, double[] from, double[] to, bool discounting)
    {
        var (bellman, next, branches) = (regime.Bellman, scenario.LayerOf(period + 1), regime.Problem.Rules.Branches);
        next.Of(arrivals).Clear();
        foreach (var block in scenario.LayerOf(period).Blocks)
        {
            bellman.Share(block, from);
            for (var branch = 0; branch < branches.Count; branch++)
            {
                var weights = discounting ? bellman.Choices.Weight(branch, block) : regime.Chance(branch, block);
                regime.Problem.Table.Scatter(branch, block, weights, bellman.Choices.Of(branches[branch].Choice, block), arrivals);
            }
        }

        bellman.Chains.Advance(next.Of(arrivals), next.Of(to));
    }

    /// <summary>
    /// The long-run distribution, averaged over any cycle. GMRES adds only differences of distributions, which leaves each
    /// closed class of states the people that it will end up with.
    /// </summary>
    private void Settle(Regime regime, int period, Course course)
    {
        void Step(double[] from, double[] to) => Move(regime, period, from, to, discounting: false);
        Step(mass, drift);
        Simd.Subtract(drift, mass, drift);
        var (size, aim) = (Math.Sqrt(Simd.Dot(drift, drift) * drift.Length), 1e-10);
        if (size > aim)
        {
            if (!((gmres ??= new(mass.Length)).Solve(Step, drift, correction, aim / size) * size <= 100 * aim))
                return;
            Simd.Add(mass, correction, mass);
        }

        foreach (ref var share in mass.AsSpan())
            share = share < 1e-13 ? 0 : share;
        Record(regime, scenario.Space.Layers[0], course, scenario.Periods);
        if (Simd.Sum(mass) is > 1e-6 and var remaining)
        {
            for (var state = 0; state < course.LongRunStates.Length; state++)
                course.LongRunStates[state] = Simd.Dot(mass, scenario.Space.States.Columns[state]) / remaining;
        }
    }
}
