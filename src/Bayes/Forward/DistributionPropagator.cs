using Bayes.Numerics;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>
/// Carries the population's distribution over states forward exactly, so that there is no simulation error. One instance serves one thread.
/// </summary>
/// <remarks>
/// <para>
/// Pₜ is the transition matrix under the decision rule in force in period t, and eₜ is the mass that enters then. The distribution μ, and
/// the discounted distribution δ, have an entry for each slot:
/// </para>
/// <code>
/// μₜ₊₁ = Pₜ'μₜ + eₜ₊₁
/// δₜ₊₁ = Pₜ' diag(β) δₜ + eₜ₊₁
/// </code>
/// <para>
/// The lifetime value is Σₜ eₜ'Vₜ. A policy announced in period a adds (δₐ - eₐ)'(V_policy - V_baseline), for those who entered without
/// knowing of it. Only that needs δ.
/// </para>
/// </remarks>
internal sealed class DistributionPropagator(Scenario scenario, IDistributionSupport space, MeasureLayout layout)
{
    /// <summary>The target for the sum of the absolute residuals of the long-run distribution.</summary>
    private const double LongRunTolerance = 1e-10;

    /// <summary>A long-run mass below this is the solver's error, and counts as zero.</summary>
    private const double MinLongRunMass = 1e-15;

    private readonly (int Slot, double Part)[][] entries =
    [
        .. Enumerable.Range(0, scenario.Population.States.Rows).Select(start => space.Entry(start).ToArray()),
    ];
    private readonly double[] mass = new double[space.Size];
    private readonly double[] discountedMass = new double[space.Size];
    private readonly double[] residual = new double[space.HasLongRun ? space.Size : 0];
    private readonly double[] correction = new double[space.HasLongRun ? space.Size : 0];
    private readonly double[] amountBuffer = new double[Block.Size];
    private readonly double[] denominatorBuffer = new double[Block.Size];

    /// <summary>By group: the mass in the period being recorded.</summary>
    private readonly double[] present = new double[layout.Groups];

    /// <summary>By group: the mass that starts there, in whichever period.</summary>
    private readonly double[] starting = new double[layout.Groups];

    /// <summary>By period: the rows of the population's states that enter then.</summary>
    private readonly ILookup<int, int> entrants = Enumerable.Range(0, scenario.Population.States.Rows).ToLookup(scenario.EntryPeriod);
    private Gmres? gmres;

    /// <param name="path">Solved at the parameter point.</param>
    /// <param name="shares">The starting shares of the people who have that point.</param>
    /// <param name="policy">Which arm.</param>
    /// <param name="totals">What these people's part is added to.</param>
    public void Propagate(ValueFunctionPath path, double[] shares, bool policy, MeasureTotals totals)
    {
        var model = scenario.Model;
        Array.Clear(mass);
        Array.Clear(discountedMass);
        CountStarters(shares);

        var last = LastPeriodNeeded();
        for (var period = model.FirstPeriod; period <= last; period++)
        {
            var layer = space.LayerOf(period);
            var awaitsAnnouncement = policy && scenario.PolicyRules is not null && period <= scenario.Announced;
            if (awaitsAnnouncement && period == scenario.Announced)
                totals.LifetimeValue +=
                    Simd.Dot(layer.Of(discountedMass), layer.Of(space.EmaxIn(path, period, true)))
                    - Simd.Dot(layer.Of(discountedMass), layer.Of(space.EmaxIn(path, period, false)));
            if (entrants.Contains(period))
                Enter(entrants[period], shares, space.EmaxIn(path, period, policy), totals);

            var rule = space.FlowsIn(path, period, policy);
            if (period - model.FirstPeriod < scenario.Periods)
                Record(rule, layer, totals, period - model.FirstPeriod);
            rule.Advance(period, mass, mass, discounted: false);
            if (awaitsAnnouncement && period < scenario.Announced)
                rule.Advance(period, discountedMass, discountedMass, discounted: true);
        }

        if (space.HasLongRun)
            RecordLongRun(space.FlowsIn(path, last + 1, policy), last + 1, totals);
    }

    private void Enter(IEnumerable<int> starts, double[] shares, double[] emax, MeasureTotals totals)
    {
        foreach (var start in starts)
        {
            foreach (var (slot, part) in entries[start])
            {
                mass[slot] += part * shares[start];
                discountedMass[slot] += part * shares[start];
                totals.LifetimeValue += part * shares[start] * emax[slot];
            }
        }
    }

    /// <summary>The lifetime value needs the announcement, and the long run the last change of rules, even if they come late.</summary>
    private int LastPeriodNeeded()
    {
        var lastRecorded = scenario.Model.FirstPeriod + scenario.Periods - 1;
        var lastEntry = entrants.Max(period => period.Key);
        var lastChange = 0;
        if (scenario.PolicyRules is not null)
            lastChange = space.HasLongRun ? scenario.Until + 1 ?? scenario.From : scenario.Announced;
        return Math.Max(Math.Max(lastRecorded, lastChange), lastEntry);
    }

    private void CountStarters(double[] shares)
    {
        Array.Clear(starting);
        starting[0] = Simd.Sum(shares);
        if (layout.GroupOfSlot is not { } groups)
            return;
        for (var start = 0; start < shares.Length; start++)
        {
            foreach (var (slot, part) in entries[start])
                starting[groups[slot]] += part * shares[start];
        }
    }

    /// <summary>Adds each measure's total in a period, and its denominator.</summary>
    /// <remarks>
    /// A choice's total is Σₛ μ(s) P(j | s). An outcome's denominator is the mass for whom it is recorded. Any other measure's is the
    /// group's starting mass or, if people move in and out of the group, its present mass.
    /// </remarks>
    private void Record(IMassFlows rule, Layer layer, MeasureTotals totals, int period)
    {
        var groups = layout.GroupOfSlot;
        Array.Clear(present);
        foreach (var block in layer.Blocks)
        {
            rule.Split(block, mass, withMeans: layout.Measures.Count > layout.Choices);
            for (var measure = 0; measure < layout.Measures.Count; measure++)
            {
                var amounts =
                    measure < layout.Choices
                        ? rule.Mass(measure, block)
                        : WeightedTotal(rule, measure - layout.Choices, block, amountBuffer);
                var denominators = layout.DenominatorOf(measure) is { } recorded
                    ? WeightedTotal(rule, recorded, block, denominatorBuffer)
                    : [];
                totals.Add(0, measure, period, Simd.Sum(amounts), denominators.IsEmpty ? 0 : Simd.Sum(denominators));
                if (groups is null)
                    continue;
                for (var i = 0; i < block.Count; i++)
                    totals.Add(groups[block.Start + i], measure, period, amounts[i], denominators.IsEmpty ? 0 : denominators[i]);
            }

            if (groups is null)
                continue;
            for (var slot = block.Start; slot < block.Start + block.Count; slot++)
                present[groups[slot]] += mass[slot];
        }

        for (var group = 0; group < layout.Groups; group++)
        {
            // The outcomes, which come last, have their denominators already.
            var denominator = layout.IsConditional(group) ? present[group] : starting[group];
            for (var measure = 0; measure < layout.Measures.Count && layout.DenominatorOf(measure) is null; measure++)
                totals.Add(group, measure, period, 0, denominator);
        }
    }

    /// <summary>A recorded quantity's total at each of a block's slots: Σⱼ μ(s) P(j | s) times its mean among those who choose j.</summary>
    private Span<double> WeightedTotal(IMassFlows rule, int recorded, Block block, double[] buffer)
    {
        var total = buffer.AsSpan(0, block.Count);
        total.Clear();
        for (var choice = 0; choice < layout.Choices; choice++)
            Simd.AbsorbingMultiplyAdd(rule.Mass(choice, block), rule.Mean(recorded, choice, block), total, total);
        return total;
    }

    private void RecordLongRun(IMassFlows rule, int period, MeasureTotals totals)
    {
        SolveLongRun(rule, period);
        Record(rule, space.LayerOf(period), totals, scenario.Periods);
        for (var state = 0; state < totals.LongRun.Length - 1; state++)
            totals.LongRun[state] += Simd.Dot(mass, space.States.Columns[state]);
        totals.LongRun[^1] += Simd.Sum(mass);
    }

    /// <summary>Replaces μ by the long-run distribution, averaged over any cycle; by NaN if that cannot be found.</summary>
    /// <remarks>
    /// It is μ + c, where c = r + P'c for the residual r = P'μ - μ, so that P'(μ + c) = μ + c. GMRES builds c from r, P'r, …, which
    /// are all differences of distributions. That leaves each closed class of states the people that it will end up with.
    /// </remarks>
    private void SolveLongRun(IMassFlows rule, int period)
    {
        void Step(double[] from, double[] to) => rule.Advance(period, from, to, discounted: false);
        Step(mass, residual);
        Simd.Subtract(residual, mass, residual);

        // √n ‖r‖₂ is at least ‖r‖₁.
        var bound = Math.Sqrt(Simd.Dot(residual, residual) * residual.Length);
        if (bound > LongRunTolerance)
        {
            gmres ??= new(mass.Length);
            var reduction = gmres.Solve(Step, residual, correction, LongRunTolerance / bound);
            if (!(reduction * bound <= 100 * LongRunTolerance))
                Array.Fill(correction, double.NaN);
            Simd.Add(mass, correction, mass);
        }

        foreach (ref var share in mass.AsSpan())
            share = share < MinLongRunMass ? 0 : share;
    }
}
