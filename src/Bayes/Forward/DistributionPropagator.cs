using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>Carries the population's distribution over states forward exactly, so that there is no simulation error. One instance serves one thread.</summary>
internal sealed class DistributionPropagator(ListedScenario scenario, MeasureLayout measureLayout)
{
    private readonly double[] mass = new double[scenario.Space.Size];
    private readonly double[] discounted = new double[scenario.Space.Size];
    private readonly double[] arrivals = new double[scenario.Space.Size];
    private readonly double[] drift = new double[scenario.Model.IsFinite ? 0 : scenario.Space.Size];
    private readonly double[] correction = new double[scenario.Model.IsFinite ? 0 : scenario.Space.Size];
    private readonly double[] totals = new double[Block.Size];
    private readonly double[] bases = new double[Block.Size];
    private readonly double[] present = new double[measureLayout.Groups];
    private readonly double[] starting = new double[measureLayout.Groups];
    private readonly ILookup<int, int> entrants = Enumerable.Range(0, scenario.StartSlots.Length).ToLookup(scenario.EntryPeriod);
    private Gmres? gmres;

    /// <param name="behaviour">Solved at the parameter point.</param>
    /// <param name="shares">The starting shares of the people who have that point.</param>
    /// <param name="policy">Which arm.</param>
    /// <param name="measureTotals">What these people's part is added to.</param>
    public void Follow(TabularValuePath behaviour, double[] shares, bool policy, MeasureTotals measureTotals)
    {
        var model = scenario.Model;
        Array.Clear(mass);
        Array.Clear(discounted);
        Start(shares);

        // The lifetime value needs the announcement, and the long run the last change of rules, even if they come later.
        var settled =
            scenario.Changed is null ? 0
            : model.IsFinite ? scenario.Announced
            : scenario.Until + 1 ?? scenario.From;
        var last = Math.Max(Math.Max(model.FirstPeriod + scenario.Periods - 1, settled), entrants.Max(period => period.Key));
        for (var period = model.FirstPeriod; period <= last; period++)
        {
            var layer = scenario.LayerOf(period);
            var learning = policy && scenario.Changed is not null && period <= scenario.Announced;
            if (learning && period == scenario.Announced)
                measureTotals.LifetimeValue +=
                    Simd.Dot(layer.Of(discounted), layer.Of(behaviour.Emax(period, true)))
                    - Simd.Dot(layer.Of(discounted), layer.Of(behaviour.Emax(period, false)));
            foreach (var start in entrants[period])
            {
                var slot = scenario.StartSlots[start];
                mass[slot] = mass[slot] + shares[start];
                discounted[slot] = discounted[slot] + shares[start];
                measureTotals.LifetimeValue += shares[start] * behaviour.Emax(period, policy)[slot];
            }

            var regime = behaviour.Decide(period, policy, Detail.Probabilities);
            if (period - model.FirstPeriod < scenario.Periods)
                Record(regime, layer, measureTotals, period - model.FirstPeriod);
            Move(regime, period, mass, mass, discounting: false);
            if (learning && period < scenario.Announced)
                Move(regime, period, discounted, discounted, discounting: true);
        }

        if (!model.IsFinite)
            Settle(behaviour.Decide(last + 1, policy, Detail.Probabilities), last + 1, measureTotals);
    }

    private void Start(double[] shares)
    {
        Array.Clear(starting);
        starting[0] = Simd.Sum(shares);
        for (var start = 0; start < shares.Length && measureLayout.GroupOfSlot is { } groups; start++)
            starting[groups[scenario.StartSlots[start]]] += shares[start];
    }

    private void Record(Regime regime, Layer layer, MeasureTotals measureTotals, int period)
    {
        Array.Clear(present);
        foreach (var block in layer.Blocks)
        {
            if (measureLayout.Measures.Count > measureLayout.Choices)
                regime.Average(block);
            regime.Bellman.SplitByChoice(block, mass);
            for (var measure = 0; measure < measureLayout.Measures.Count; measure++)
            {
                var amounts =
                    measure < measureLayout.Choices
                        ? regime.Bellman.Choices.Of(measure, block)
                        : Weighed(regime, measure - measureLayout.Choices, block, totals);
                var sizes = measureLayout.DenominatorOf(measure) is { } recorded ? Weighed(regime, recorded, block, bases) : [];
                measureTotals.Add(0, measure, period, Simd.Sum(amounts), sizes.IsEmpty ? 0 : Simd.Sum(sizes));
                for (var i = 0; i < block.Count && measureLayout.GroupOfSlot is { } groups; i++)
                    measureTotals.Add(groups[block.Start + i], measure, period, amounts[i], sizes.IsEmpty ? 0 : sizes[i]);
            }

            for (var slot = block.Start; slot < block.Start + block.Count && measureLayout.GroupOfSlot is { } groups; slot++)
                present[groups[slot]] += mass[slot];
        }

        for (var group = 0; group < measureLayout.Groups; group++)
        {
            for (var measure = 0; measure < measureLayout.Measures.Count && measureLayout.DenominatorOf(measure) is null; measure++)
                measureTotals.Add(group, measure, period, 0, measureLayout.IsConditional(group) ? present[group] : starting[group]);
        }
    }

    /// <summary>A recorded quantity's total at each of a block's slots, over the people making each choice there.</summary>
    private Span<double> Weighed(Regime regime, int recorded, Block block, double[] buffer)
    {
        var total = buffer.AsSpan(0, block.Count);
        total.Clear();
        for (var choice = 0; choice < measureLayout.Choices; choice++)
            Simd.AbsorbingMultiplyAdd(regime.Bellman.Choices.Of(choice, block), regime.Mean(recorded, choice, block), total, total);
        return total;
    }

    private void Move(Regime regime, int period, double[] from, double[] to, bool discounting)
    {
        var bellman = regime.Bellman;
        var next = scenario.LayerOf(period + 1);
        var branches = regime.Problem.Rules.Branches;
        next.Of(arrivals).Clear();
        foreach (var block in scenario.LayerOf(period).Blocks)
        {
            bellman.SplitByChoice(block, from);
            for (var branch = 0; branch < branches.Count; branch++)
            {
                var weights = discounting ? bellman.Choices.Weight(branch, block) : regime.Probability(branch, block);
                regime.Problem.Table.Scatter(branch, block, weights, bellman.Choices.Of(branches[branch].Choice, block), arrivals);
            }
        }

        bellman.Chains.Advance(next.Of(arrivals), next.Of(to));
    }

    /// <summary>
    /// The long-run distribution, averaged over any cycle. GMRES adds only differences of distributions, which leaves each
    /// closed class of states the people that it will end up with.
    /// </summary>
    private void Settle(Regime regime, int period, MeasureTotals measureTotals)
    {
        void Step(double[] from, double[] to) => Move(regime, period, from, to, discounting: false);
        Step(mass, drift);
        Simd.Subtract(drift, mass, drift);
        var size = Math.Sqrt(Simd.Dot(drift, drift) * drift.Length);
        var aim = 1e-10;
        if (size > aim)
        {
            if (!((gmres ??= new(mass.Length)).Solve(Step, drift, correction, aim / size) * size <= 100 * aim))
                Array.Fill(correction, double.NaN);
            Simd.Add(mass, correction, mass);
        }

        foreach (ref var share in mass.AsSpan())
            share = share < 1e-15 ? 0 : share;
        Record(regime, scenario.Space.Layers[0], measureTotals, scenario.Periods);
        for (var state = 0; state < measureTotals.LongRun.Length; state++)
            measureTotals.LongRun[state] +=
                state + 1 < measureTotals.LongRun.Length ? Simd.Dot(mass, scenario.Space.States.Columns[state]) : Simd.Sum(mass);
    }
}
