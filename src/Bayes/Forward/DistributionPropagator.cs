using Bayes.Numerics;
using Bayes.Solving;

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
    private readonly MeasureRecorder recorder = new(layout);

    /// <summary>By period: the rows of the population's states that enter then.</summary>
    private readonly ILookup<int, int> entrants = Enumerable.Range(0, scenario.Population.States.Rows).ToLookup(scenario.EntryPeriod);
    private LongRunLimit? limit;

    /// <param name="path">Solved at the parameter point.</param>
    /// <param name="shares">The starting shares of the people who have that point.</param>
    /// <param name="policy">Which arm.</param>
    /// <param name="totals">What these people's part is added to.</param>
    public void Propagate(ValueFunctionPath path, double[] shares, bool policy, MeasureTotals totals)
    {
        var model = scenario.Model;
        Array.Clear(mass);
        Array.Clear(discountedMass);
        var parts = entries.SelectMany((slots, start) => slots.Select(entry => (entry.Slot, entry.Part * shares[start])));
        recorder.CountStarters(Simd.Sum(shares), parts);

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
                recorder.Record(rule, layer, mass, totals, period - model.FirstPeriod);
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

    private void RecordLongRun(IMassFlows rule, int period, MeasureTotals totals)
    {
        SolveLongRun(rule, period);
        recorder.Record(rule, space.LayerOf(period), mass, totals, scenario.Periods);
        for (var state = 0; state < totals.LongRun.Length - 1; state++)
            totals.LongRun[state] += Simd.Dot(mass, space.States.Columns[state]);
        totals.LongRun[^1] += Simd.Sum(mass);
    }

    /// <summary>Replaces μ by the long-run distribution, averaged over any cycle; by NaN if that cannot be found.</summary>
    private void SolveLongRun(IMassFlows rule, int period)
    {
        limit ??= new(mass.Length);
        if (!limit.Find((from, to) => rule.Advance(period, from, to, discounted: false), mass, LongRunTolerance))
            Array.Fill(mass, double.NaN);
        foreach (ref var share in mass.AsSpan())
            share = share < MinLongRunMass ? 0 : share;
    }
}
