using Bayes.Numerics;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>Carries the population's distribution over states forward exactly, so that there is no simulation error. One instance serves one thread.</summary>
/// <remarks>μₜ₊₁ = Pₜ'μₜ + the period's entrants, where Pₜ is the transition matrix under the decision rule then in force.</remarks>
internal sealed class DistributionPropagator(Scenario scenario, StateSpace space, MeasureLayout measureLayout)
{
    private readonly int[] startSlots = space.Find(scenario.Population.States);
    private readonly double[] mass = new double[space.Size];
    private readonly double[] discounted = new double[space.Size];
    private readonly double[] drift = new double[scenario.Model.IsFinite ? 0 : space.Size];
    private readonly double[] correction = new double[scenario.Model.IsFinite ? 0 : space.Size];
    private readonly double[] totals = new double[Block.Size];
    private readonly double[] bases = new double[Block.Size];
    private readonly double[] present = new double[measureLayout.Groups];
    private readonly double[] starting = new double[measureLayout.Groups];
    private readonly ILookup<int, int> entrants = Enumerable.Range(0, scenario.Population.States.Rows).ToLookup(scenario.EntryPeriod);
    private Gmres? gmres;

    /// <param name="path">Solved at the parameter point.</param>
    /// <param name="shares">The starting shares of the people who have that point.</param>
    /// <param name="policy">Which arm.</param>
    /// <param name="measureTotals">What these people's part is added to.</param>
    public void Propagate(ValueFunctionPath path, double[] shares, bool policy, MeasureTotals measureTotals)
    {
        var model = scenario.Model;
        Array.Clear(mass);
        Array.Clear(discounted);
        Start(shares);

        // The lifetime value needs the announcement, and the long run the last change of rules, even if they come later.
        var settled =
            scenario.PolicyRules is null ? 0
            : model.IsFinite ? scenario.Announced
            : scenario.Until + 1 ?? scenario.From;
        var last = Math.Max(Math.Max(model.FirstPeriod + scenario.Periods - 1, settled), entrants.Max(period => period.Key));
        for (var period = model.FirstPeriod; period <= last; period++)
        {
            var layer = space.LayerOf(period);
            var learning = policy && scenario.PolicyRules is not null && period <= scenario.Announced;
            if (learning && period == scenario.Announced)
                measureTotals.LifetimeValue +=
                    Simd.Dot(layer.Of(discounted), layer.Of(path.ValuesIn(period, true)))
                    - Simd.Dot(layer.Of(discounted), layer.Of(path.ValuesIn(period, false)));
            foreach (var start in entrants[period])
            {
                var slot = startSlots[start];
                mass[slot] = mass[slot] + shares[start];
                discounted[slot] = discounted[slot] + shares[start];
                measureTotals.LifetimeValue += shares[start] * path.ValuesIn(period, policy)[slot];
            }

            var rule = RuleIn(path, period, policy);
            if (period - model.FirstPeriod < scenario.Periods)
                Record(rule, layer, measureTotals, period - model.FirstPeriod);
            rule.Advance(period, mass, mass, discounted: false);
            if (learning && period < scenario.Announced)
                rule.Advance(period, discounted, discounted, discounted: true);
        }

        if (!model.IsFinite)
            Settle(RuleIn(path, last + 1, policy), last + 1, measureTotals);
    }

    private static IListedDecisionRule RuleIn(ValueFunctionPath path, int period, bool policy)
    {
        var rule = (IListedDecisionRule)path.RuleIn(period, policy);
        rule.EvaluateProbabilities(period, path.ValuesAfter(period, policy));
        return rule;
    }

    private void Start(double[] shares)
    {
        Array.Clear(starting);
        starting[0] = Simd.Sum(shares);
        for (var start = 0; start < shares.Length && measureLayout.GroupOfSlot is { } groups; start++)
            starting[groups[startSlots[start]]] += shares[start];
    }

    private void Record(IListedDecisionRule rule, Layer layer, MeasureTotals measureTotals, int period)
    {
        Array.Clear(present);
        foreach (var block in layer.Blocks)
        {
            rule.Split(block, mass, withMeans: measureLayout.Measures.Count > measureLayout.Choices);
            for (var measure = 0; measure < measureLayout.Measures.Count; measure++)
            {
                var amounts =
                    measure < measureLayout.Choices
                        ? rule.Mass(measure, block)
                        : Weighed(rule, measure - measureLayout.Choices, block, totals);
                var sizes = measureLayout.DenominatorOf(measure) is { } recorded ? Weighed(rule, recorded, block, bases) : [];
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
    private Span<double> Weighed(IListedDecisionRule rule, int recorded, Block block, double[] buffer)
    {
        var total = buffer.AsSpan(0, block.Count);
        total.Clear();
        for (var choice = 0; choice < measureLayout.Choices; choice++)
            Simd.AbsorbingMultiplyAdd(rule.Mass(choice, block), rule.Mean(recorded, choice, block), total, total);
        return total;
    }

    /// <summary>
    /// The long-run distribution, averaged over any cycle. GMRES adds only differences of distributions, which leaves each
    /// closed class of states the people that it will end up with.
    /// </summary>
    private void Settle(IListedDecisionRule rule, int period, MeasureTotals measureTotals)
    {
        void Step(double[] from, double[] to) => rule.Advance(period, from, to, discounted: false);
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
        Record(rule, space.Layers[0], measureTotals, scenario.Periods);
        for (var state = 0; state < measureTotals.LongRun.Length; state++)
            measureTotals.LongRun[state] +=
                state + 1 < measureTotals.LongRun.Length ? Simd.Dot(mass, space.States.Columns[state]) : Simd.Sum(mass);
    }
}
