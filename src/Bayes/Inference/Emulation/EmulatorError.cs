namespace Bayes.Inference.Emulation;

/// <summary>How well an emulator predicted points that it was not fitted to.</summary>
/// <param name="Sd">Of the log density's error.</param>
/// <param name="Acceptance">The share of its draws that Metropolis-Hastings would keep.</param>
internal readonly record struct EmulatorError(double Sd, double Acceptance)
{
    public static EmulatorError Unknown => new(double.PositiveInfinity, 0);

    /// <summary>Effective draws for each exact likelihood, if every proposal is independent and accepted at that rate.</summary>
    public double Efficiency => Acceptance / (2 - Acceptance);

    /// <remarks>
    /// The points are tempered draws, so each counts by its importance weight, up to 1. That is taken at the higher of its true and
    /// predicted densities, so that mass which the emulator hides counts in full. With u = exp(error), the acceptance is
    /// E min(uᵢ, uⱼ) / E u over pairs.
    /// </remarks>
    /// <param name="points">At each, the error and that higher log density less a typical one.</param>
    /// <param name="power">Of the tempering.</param>
    public static EmulatorError Of(IReadOnlyList<(double Error, double HeightLn)> points, double power)
    {
        var weighted = points.Select(one => (one.Error, Weight: Math.Exp((1 - power) * Math.Min(0, one.HeightLn)))).ToList();
        var total = weighted.Sum(one => one.Weight);
        var mean = weighted.Sum(one => one.Weight * one.Error) / total;
        var variance = weighted.Sum(one => one.Weight * Math.Pow(one.Error - mean, 2)) / total * points.Count / (points.Count - 1);
        var kept = weighted.Sum(i => weighted.Sum(j => i.Weight * j.Weight * Math.Exp(Math.Min(i.Error, j.Error) - mean)));
        var acceptance = kept / total / weighted.Sum(one => one.Weight * Math.Exp(one.Error - mean));
        return double.IsFinite(variance + acceptance) ? new(Math.Sqrt(variance), acceptance) : Unknown;
    }
}
