using Bayes.Numerics;

namespace Bayes.Inference;

/// <summary>Parameter values at which a problem is held against finer ones. Its own log likelihoods there are found only once.</summary>
internal sealed class TestPoints(EstimationProblem estimation, double[][] points, ParallelOptions parallel)
{
    private double[]? uncorrected;

    public EstimationProblem Estimation => estimation;

    public CancellationToken Cancellation => parallel.CancellationToken;

    /// <summary>At each point, the log likelihood of a finer problem less the problem's own, with only the correction given.</summary>
    public double[] Changes(EstimationProblem finer, TaylorCorrection? correction = null, IProgress<int>? progress = null)
    {
        uncorrected ??= Values(estimation.With([]), null);
        var own = uncorrected.Select((value, k) => value + TaylorCorrection.Sum(correction is null ? [] : [correction], points[k]));
        return [.. Values(finer, progress).Zip(own, (fine, coarse) => fine - coarse)];
    }

    private double[] Values(EstimationProblem problem, IProgress<int>? progress)
    {
        var values = new double[points.Length];
        var done = 0;
        Parallelism.For(points.Length, parallel, () => problem.NewLikelihood(), (k, likelihood) =>
        {
            // Each solve starts from nothing, so the number of threads changes no digit.
            Array.Clear(likelihood.Valuation.Values);
            values[k] = likelihood.Evaluate(points[k]);
            lock (values)
                progress?.Report(++done);
        });
        return values;
    }
}
