using Bayes.Mcmc.Diagnostics;

namespace Bayes;

/// <summary>A quantity's distribution over posterior draws. At fixed values it is a single point.</summary>
public class Distribution
{
    private readonly Lazy<double[]> sorted;

    internal Distribution(double[] draws)
    {
        Values = draws;
        sorted = new(() => draws.Any(double.IsNaN) ? [] : Statistics.Sorted(draws));
    }

    /// <summary>The value at each draw used.</summary>
    public IReadOnlyList<double> Draws => Values.AsReadOnly();

    /// <summary>The mean; NaN if the quantity is undefined.</summary>
    public double Mean => Statistics.Mean(Values);

    /// <summary>The standard deviation; 0 at fixed values.</summary>
    public double Sd => Values is [var only] ? only * 0 : Statistics.Sd(Values);

    /// <summary>The 5% quantile.</summary>
    public double Q5 => Quantile(0.05);

    /// <summary>The 95% quantile.</summary>
    public double Q95 => Quantile(0.95);

    /// <summary>The share of draws above zero.</summary>
    public double ProbabilityPositive => double.IsNaN(Mean) ? double.NaN : Values.Count(value => value > 0) / (double)Values.Length;

    internal double[] Values { get; }

    /// <summary>Any quantile.</summary>
    public double Quantile(double probability) => Statistics.Quantile(sorted.Value, probability);
}

/// <summary>The distribution of a measure's average over periods, with its path.</summary>
public sealed class MeasurePath : Distribution
{
    internal MeasurePath(double[] average, double[][] byPeriod, double[] cumulated, double[]? longRun, double simulationError)
        : base(average)
    {
        ByPeriod = Array.ConvertAll(byPeriod, period => new Distribution(period));
        Cumulated = new(cumulated);
        LongRun = longRun is null ? null : new(longRun);
        SimulationError = simulationError;
    }

    /// <summary>In each period.</summary>
    public IReadOnlyList<Distribution> ByPeriod { get; }

    /// <summary>The sum over periods.</summary>
    public Distribution Cumulated { get; }

    /// <summary>Where it settles in an infinite horizon, or in a model with prices or totals; otherwise null.</summary>
    public Distribution? LongRun { get; }

    /// <summary>
    /// The standard error that simulating people adds to each draw's average; 0 if the population was propagated exactly.
    /// </summary>
    public double SimulationError { get; }
}

/// <summary>A quantity without a policy, with it, and the difference, draw by draw.</summary>
public sealed record Contrast<T>(T Baseline, T Policy, T Effect)
    where T : Distribution;

/// <summary>How to simulate a policy.</summary>
public sealed record PolicyOptions
{
    /// <summary>How many periods; by default all of a finite horizon, or 50.</summary>
    public int? Periods { get; init; }

    /// <summary>How many posterior draws; by default as many as the run's ESS justifies, up to 1,000.</summary>
    public int? Draws { get; init; }

    /// <summary>A state by whose values to break the results down.</summary>
    public string? By { get; init; }

    /// <summary>Simulates this many people, with common random numbers, instead of propagating the population exactly.</summary>
    public int? People { get; init; }

    /// <summary>In a model with prices or totals, how far the policy is followed; by default to the long run.</summary>
    public EquilibriumKind? Equilibrium { get; init; }

    /// <summary>How many years of a transition; by default two lifetimes, or 50.</summary>
    public int? Years { get; init; }

    /// <summary>Seeds simulated people.</summary>
    public long Seed { get; init; } = 1;

    /// <summary>Null for all cores. It never changes a result.</summary>
    public int? Threads { get; init; }
}
