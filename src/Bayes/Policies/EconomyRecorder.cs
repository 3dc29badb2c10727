using Bayes.Forward;
using Bayes.Forward.Equilibrium;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Policies;

/// <summary>Records an economy that has been solved: every measure, and lifetime values. One instance serves one thread.</summary>
internal sealed class EconomyRecorder(Economy economy, MeasureLayout layout, CohortLayout cohorts)
{
    private readonly IPopulationFlows flows = economy.NewFlows(economy.Problem.Rules.Recorded);
    private readonly MeasureRecorder recorder = new(layout);
    private readonly Model model = economy.Model;

    /// <summary>Where a period is recorded. It may be more than one place, and other periods may be added there.</summary>
    public delegate IEnumerable<int> Placement(int layer);

    private Layer AllSlots => new(0, flows.States.Rows);

    /// <summary>Records people's measures in one year.</summary>
    public void AddPeople(double[] arguments, double[] next, double[] mass, MeasureTotals totals, Placement places)
    {
        var entrants = Entrants(arguments);
        recorder.CountStarters(1, model.IsFinite ? BySlot(entrants) : BySlot(mass));
        for (var layer = 0; layer < model.LayerCount; layer++)
        {
            flows.Decide(model.FirstPeriod + layer, next);
            foreach (var place in places(layer))
                recorder.Record(flows, flows.LayerOf(model.FirstPeriod + layer), mass, totals, place);
        }
    }

    public void AddMarkets(double[] arguments, double[] aggregates, MeasureTotals totals, int place)
    {
        foreach (var (index, value) in economy.Markets.PricesIn(arguments).ToArray().Concat(aggregates).Index())
            totals.Add(0, layout.PersonMeasures + index, place, value, 1);
    }

    /// <summary>By type: an entrant's lifetime value in a steady state.</summary>
    public double[] EntrantValues(SteadyState state) => Means(state.Step.Entrants, state.Values);

    /// <summary>By type: the mean value of the people in a distribution.</summary>
    public double[] Means(double[] mass, double[] values)
    {
        var sums = cohorts.Sums(flows.States, AllSlots, mass, flows.Emax(values));
        Simd.Divide(sums, cohorts.Sums(flows.States, AllSlots, mass, null), sums);
        return sums;
    }

    /// <summary>By cohort and type, in a finite horizon: the value of those present in year 1, and of the rest as they enter.</summary>
    /// <param name="carried">Who is present before the entrants of year 1.</param>
    /// <param name="inYear">The arguments and the value function of a year, from 0.</param>
    public IEnumerable<double> CohortValues(double[] carried, Func<int, (double[] Arguments, double[] Values)> inYear)
    {
        var ages = model.LayerCount;
        var sums = Array.ConvertAll(cohorts.Cohorts, _ => new double[cohorts.Types.Length]);
        var sizes = new double[sums.Length][];
        var known = (Values: Array.Empty<double>(), Emax: Array.Empty<double>());
        for (var year = 0; year < sums.Length; year++)
        {
            var (arguments, values) = inYear(year);
            var mass = Entrants(arguments);
            known = values == known.Values ? known : (values, flows.Emax(values));
            if (year + ages - 1 < sums.Length)
                sizes[year + ages - 1] = cohorts.Sums(flows.States, AllSlots, mass, null);
            if (year == 0)
                Simd.Add(mass, carried, mass);
            for (var age = Math.Max(0, year + ages - sums.Length); age < ages; age++)
            {
                var sum = sums[year + ages - 1 - age];
                Simd.Add(sum, cohorts.Sums(flows.States, flows.LayerOf(model.FirstPeriod + age), mass, known.Emax), sum);
            }
        }

        return sums.SelectMany((sum, cohort) => sum.Zip(sizes[Math.Max(cohort, ages - 1)], (value, size) => value / size));
    }

    private IEnumerable<(int Slot, double Mass)> BySlot(double[] mass) => mass.Take(flows.States.Rows).Select((part, slot) => (slot, part));

    private double[] Entrants(double[] arguments)
    {
        var entrants = new double[flows.Size];
        flows.Load(arguments);
        flows.Enter(economy.Population.Shares(arguments), entrants);
        return entrants;
    }
}
