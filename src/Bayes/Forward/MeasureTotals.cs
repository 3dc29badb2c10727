using Bayes.Mcmc;

namespace Bayes.Forward;

/// <summary>One arm of a policy simulation at one parameter point. Each mean is a total over a denominator.</summary>
/// <remarks>The cells are by group, measure and period, with the period varying fastest. The long run is one more period.</remarks>
internal sealed class MeasureTotals(Scenario scenario, MeasureLayout layout)
{
    private const double MinDenominator = 1e-200;

    /// <summary>The long run is solved iteratively, so a tiny denominator there is only the solver's residual.</summary>
    private const double MinLongRunDenominator = 1e-6;

    private readonly int periods = layout.Periods;
    private readonly (double Total, double Denominator)[] cells = new (double, double)[
        layout.Groups * layout.Measures.Count * (layout.Periods + 1)
    ];

    /// <summary>The long-run total of each state, and last the mass of people who have not stopped.</summary>
    public double[] LongRun { get; } = new double[scenario.Model.States.Count + 1];

    public double LifetimeValue { get; set; }

    /// <summary>In an economy, the mean lifetime value of each cohort and type, with the type varying fastest.</summary>
    public List<double> CohortValues { get; } = [];

    /// <summary>In a transition, how far its last year is from the steady state, as a multiple of what is allowed.</summary>
    public double Unsettled { get; set; }

    public void Persist(Archive archive)
    {
        var scalars = (LifetimeValue, Unsettled);
        archive.Value(ref scalars);
        (LifetimeValue, Unsettled) = scalars;
        archive.List(CohortValues);
        archive.Values<double>(LongRun);
        archive.Values(cells.AsSpan());
    }

    public void Add(int group, int measure, int period, double total, double denominator)
    {
        ref var cell = ref Cell(group, measure, period);
        cell = (cell.Total + total, cell.Denominator + denominator);
    }

    public void CopyPeriod(int from, int to)
    {
        for (var first = 0; first < cells.Length; first += periods + 1)
            cells[first + to] = cells[first + from];
    }

    /// <summary>NaN where nobody counts towards it.</summary>
    public double Mean(int group, int measure, int period)
    {
        var (total, denominator) = Cell(group, measure, period);
        var min = period == periods ? MinLongRunDenominator : MinDenominator;
        return denominator > min ? total / denominator : double.NaN;
    }

    public double LongRunMean(int state) => LongRun[^1] > MinLongRunDenominator ? LongRun[state] / LongRun[^1] : double.NaN;

    /// <summary>
    /// Over the periods in which it is defined. A group that people move in and out of is weighted by its size in each, and so is
    /// everything in an economy.
    /// </summary>
    public double Average(int group, int measure)
    {
        var total = 0.0;
        var weight = 0.0;
        for (var period = 0; period < periods; period++)
        {
            var cell = Cell(group, measure, period);
            if (!(cell.Denominator > MinDenominator))
                continue;
            var isWeighted = layout.IsConditional(group) || scenario.Model.Markets is not null;
            total += isWeighted ? cell.Total : cell.Total / cell.Denominator;
            weight += isWeighted ? cell.Denominator : 1;
        }

        return total / weight;
    }

    public double Sum(int group, int measure) =>
        Enumerable
            .Range(0, periods)
            .Sum(period => Cell(group, measure, period).Denominator > MinDenominator ? Mean(group, measure, period) : 0);

    private ref (double Total, double Denominator) Cell(int group, int measure, int period) =>
        ref cells[(group * layout.Measures.Count + measure) * (periods + 1) + period];
}
