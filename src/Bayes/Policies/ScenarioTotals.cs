using Bayes.Forward;

namespace Bayes.Policies;

/// <summary>An arm of a policy simulation, or the difference of the two. Its value indexes stored variances.</summary>
internal enum Arm
{
    Baseline = 0,
    Policy = 1,

    /// <summary>The policy less the baseline.</summary>
    Effect = 2,
}

/// <summary>Both arms at one parameter point and, for simulated people, the variance of each average.</summary>
/// <param name="Baseline">Without the policy.</param>
/// <param name="Policy">With it.</param>
/// <param name="Variances">By group, measure and arm, at (group × measures + measure) × 3 + arm; empty if no one is simulated.</param>
internal sealed record ScenarioTotals(MeasureTotals Baseline, MeasureTotals Policy, double[] Variances)
{
    private const double Rounding = 1e-10;

    /// <summary>In the order of <see cref="Variances"/>.</summary>
    public static readonly Arm[] Arms = [Arm.Baseline, Arm.Policy, Arm.Effect];

    /// <summary>In an economy, the policy's long run at the old prices; otherwise null.</summary>
    public MeasureTotals? Partial { get; init; }

    public double Read(Arm arm, Func<MeasureTotals, double> read) =>
        arm switch
        {
            Arm.Baseline => read(Baseline),
            Arm.Policy => read(Policy),
            _ => Difference(read(Baseline), read(Policy)),
        };

    /// <summary>A policy's effect. One that is within the solves' rounding of nothing is 0, so that it shows no false sign.</summary>
    public static double Difference(double baseline, double policy)
    {
        var effect = policy - baseline;
        return double.IsFinite(effect) && Math.Abs(effect) <= Rounding * Math.Abs(baseline) ? 0 : effect;
    }

    /// <summary>A measure's average over periods.</summary>
    public double Average(Arm arm, int group, int measure) => Read(arm, totals => totals.Average(group, measure));
}
