using Bayes.Mcmc.Diagnostics;
using static System.FormattableString;

namespace Bayes;

/// <summary>
/// How far the likelihood that the chains used is from the exact one. At evenly spaced kept draws the model is solved
/// exactly, and the error is the exact log likelihood minus the one used.
/// </summary>
/// <remarks>
/// With errors eₖ at n draws θₖ, the importance weights wₖ = exp(eₖ) turn the chain's draws into draws from the exact posterior.
/// They would move a parameter's mean by the average of tₖ = (wₖ/w̄ - 1)(θₖ - θ̄)/σ, in units of its posterior sd σ, with a Monte Carlo
/// error of sd(t)/√n. The audit passes if sd(e) ≤ 0.1, and the largest shift is within 0.05 or within its Monte Carlo error.
/// </remarks>
public sealed class Audit
{
    internal const double MaxErrorSd = 0.1;
    internal const int DefaultDraws = 160;

    private const double MaxShift = 0.05;

    // An error at its own limit then gives each shift a standard error of about 0.01, a fifth of its limit.
    private const int DrawsToJudgeShifts = 100;

    /// <param name="names">The parameters.</param>
    /// <param name="draws">For each audited draw, the parameters' values.</param>
    /// <param name="errors">For each, the error; minus infinity if the exact solve failed.</param>
    /// <param name="sds">Each parameter's posterior sd.</param>
    internal Audit(IReadOnlyList<string> names, double[][] draws, double[] errors, IReadOnlyList<double> sds)
    {
        Points = draws;
        Errors = errors;
        LoglikErrorSd = errors.All(double.IsFinite) ? Statistics.Sd(errors) : double.PositiveInfinity;

        // The largest error is subtracted so that no weight overflows.
        var largest = errors.Max();
        var weights = Array.ConvertAll(errors, error => Math.Exp(error - largest));
        var meanWeight = Statistics.Mean(weights);
        var shifts = names.Select(
            (name, i) =>
            {
                var mean = draws.Average(draw => draw[i]);
                var terms = draws.Select((draw, k) => (weights[k] / meanWeight - 1) * (draw[i] - mean) / sds[i]).ToArray();
                return (Name: name, Size: Math.Abs(Statistics.Mean(terms)), Error: Statistics.Sd(terms) / Math.Sqrt(terms.Length));
            }
        );
        (LargestShiftParameter, LargestShiftInSd, LargestShiftError) = shifts.MaxBy(shift => shift.Size);
    }

    /// <summary>The number of draws audited.</summary>
    public int Draws => Errors.Length;

    /// <summary>The standard deviation of the error. Under 0.1, no posterior mean can be off by much more than 0.1 sd.</summary>
    public double LoglikErrorSd { get; }

    /// <summary>The largest move of a posterior mean, in posterior sd, that correcting the error would cause.</summary>
    public double LargestShiftInSd { get; }

    /// <summary>The parameter whose mean would move most.</summary>
    public string LargestShiftParameter { get; }

    /// <summary>Whether the error is small enough to ignore.</summary>
    public bool Passed => LoglikErrorSd <= MaxErrorSd && !ShiftMatters;

    /// <summary>The verdict and the figures, in words.</summary>
    internal string Finding =>
        Invariant($"{(Passed ? "passed" : "FAILED")}. The log likelihood's error has sd {LoglikErrorSd:F3} (limit 0.1)")
        + (LoglikErrorSd <= 1 ? $"; {ShiftFinding}." : ".");

    /// <summary>
    /// What to try when the verdict turns on the shift, from so few draws that Monte Carlo error may have tipped it either way.
    /// </summary>
    internal string? Reservation =>
        LoglikErrorSd <= MaxErrorSd && LargestShiftInSd + 2 * LargestShiftError > MaxShift && Draws < DrawsToJudgeShifts
            ? "These are too few draws to settle the shift. "
                + $"Audit again with `Draws = {DrawsToJudgeShifts}`; if that fails, sample with more `Points`."
            : null;

    internal double FiniteErrorSd => double.IsFinite(LoglikErrorSd) ? LoglikErrorSd : 0;

    /// <summary>The Monte Carlo error of <see cref="LargestShiftInSd"/>.</summary>
    internal double LargestShiftError { get; }

    internal bool ShiftMatters => LargestShiftInSd > MaxShift && LargestShiftInSd > LargestShiftError;

    internal double[][] Points { get; }

    internal double[] Errors { get; }

    private string ShiftFinding =>
        Invariant($"the largest shift of a mean is {LargestShiftInSd:F3} sd, for {LargestShiftParameter} ")
        + Invariant($"(limit {MaxShift}, Monte Carlo error {LargestShiftError:F3})");
}
