using Bayes.Mcmc;

namespace Bayes.Forward;

/// <summary>One arm of a policy simulation at one parameter point. Each mean is a total over a base; the long run is one more period.</summary>
internal sealed class MeasureTotals(Scenario scenario, MeasureLayout measureLayout)
{
    private readonly int periods = scenario.Periods;
    private readonly (double Total, double Base)[] cells = new (double, double)[
        measureLayout.Groups * measureLayout.Measures.Count * (scenario.Periods + 1)
    ];

    /// <summary>The long-run total of each state, and last the mass of people who have not stopped.</summary>
    public double[] LongRun { get; } = new double[scenario.Model.States.Count + 1];

    public double LifetimeValue { get; set; }

    public void Persist(Archive archive)
    {
        var lifetimeValue = LifetimeValue;
        archive.Value(ref lifetimeValue);
        LifetimeValue = lifetimeValue;
        archive.Values<double>(LongRun);
        archive.Values(cells.AsSpan());
    }

    public void Add(int group, int measure, int period, double total, double size)
    {
        ref var cell = ref Cell(group, measure, period);
        cell = (cell.Total + total, cell.Base + size);
    }

    /// <summary>The long run is solved iteratively, so a tiny base there is only the solver's residual.</summary>
    public double Mean(int group, int measure, int period) =>
        Cell(group, measure, period) is var cell && cell.Base > (period == periods ? 1e-6 : 1e-200) ? cell.Total / cell.Base : double.NaN;

    public double LongRunMean(int state) => LongRun[^1] > 1e-6 ? LongRun[state] / LongRun[^1] : double.NaN;

    /// <summary>Over the periods in which it is defined. A group that people move in and out of is weighted by its size in each.</summary>
    public double Average(int group, int measure)
    {
        var total = 0.0;
        var weight = 0.0;
        for (var period = 0; period < periods; period++)
        {
            if (Cell(group, measure, period) is { Base: > 1e-200 } cell)
                (total, weight) = measureLayout.IsConditional(group)
                    ? (total + cell.Total, weight + cell.Base)
                    : (total + cell.Total / cell.Base, weight + 1);
        }

        return total / weight;
    }

    public double Sum(int group, int measure) =>
        Enumerable.Range(0, periods).Sum(period => Cell(group, measure, period).Base > 1e-200 ? Mean(group, measure, period) : 0);

    private ref (double Total, double Base) Cell(int group, int measure, int period) =>
        ref cells[(group * measureLayout.Measures.Count + measure) * (periods + 1) + period];
}
