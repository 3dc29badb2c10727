using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference;

/// <summary>The covariance of an estimate that holds under weights or a wrong model, if people are independent.</summary>
/// <remarks>
/// With Σ the inverse of minus the objective's Hessian, and sᵢ the gradient of person i's weighted log likelihood,
/// <code>
/// V = Σ (Σᵢ (sᵢ - s̄)(sᵢ - s̄)') Σ
/// </code>
/// with no small-sample factor (Huber 1967; White 1982). The mean s̄ is 0 unless a prior pulls on the estimate. The scores are forward
/// differences, which take one likelihood a coordinate for everyone together.
/// </remarks>
internal static class Sandwich
{
    /// <summary>In conditional standard deviations. Among n people, the scores then have a relative error of about this over √n.</summary>
    private const double SmoothStep = 1e-4;
    private const double StepAcrossKinks = 1e-2;

    /// <summary>A cap on the step, relative to the coordinate, for one in which the objective is flat.</summary>
    private const double MaxStep = 0.01;

    /// <summary>In unconstrained coordinates. NaN with one person, or if the model breaks down on both sides of the maximum.</summary>
    public static Matrix<double> Covariance(ModeSearch search, ParallelOptions parallel)
    {
        var estimation = search.Estimation;
        var priors = estimation.Model.Priors;
        var centre = search.Maximum.Position;
        var inverseHessian = search.Maximum.Curvature.Covariance;
        var people = estimation.Panel.People;
        var atCentre = estimation.NewLikelihood(search.FixedProbabilities);
        var before = new double[people];
        atCentre.ByPerson(priors.Constrain(centre), before);

        double[]? Scores(ExactLikelihood likelihood, int coordinate, double step)
        {
            double[] position = [.. centre];
            position[coordinate] += step;
            var scores = new double[people];

            // Every solve starts from the same values, so the number of threads changes no digit.
            atCentre.Valuation.Values.CopyTo(likelihood.Valuation.Values, 0);
            try
            {
                likelihood.ByPerson(priors.Constrain(position), scores);
            }
            catch (InputException)
            {
                return null;
            }

            Simd.Subtract(scores, before, scores);
            var mean = scores.Average();
            return Array.ConvertAll(scores, change => (change - mean) / step);
        }

        var sds = Curvature.ConditionalSds(inverseHessian);
        var byCoordinate = new double[centre.Length][];
        Parallelism.For(
            centre.Length,
            parallel,
            () => estimation.NewLikelihood(search.FixedProbabilities),
            (k, likelihood) =>
            {
                var wanted = (estimation.Data.HasKinks ? StepAcrossKinks : SmoothStep) * sds[k];
                var step = double.MinNumber(wanted, MaxStep * Math.Max(1, Math.Abs(centre[k])));
                byCoordinate[k] = Scores(likelihood, k, step) ?? Scores(likelihood, k, -step) ?? [.. before.Select(_ => double.NaN)];
            }
        );
        var outerProducts = Matrix<double>.Build.Dense(centre.Length, centre.Length, (j, k) =>
            people > 1 ? Simd.Dot(byCoordinate[j], byCoordinate[k]) : double.NaN
        );
        return inverseHessian * outerProducts * inverseHessian;
    }
}
