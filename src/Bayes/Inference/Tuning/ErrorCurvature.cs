using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.Tuning;

/// <summary>Finds the Hessian of a <see cref="TaylorCorrection"/>, where leaving it out would matter.</summary>
/// <remarks>
/// With θ = θ̂ + Tz for standard normal z, the term z'Az/2, where A = T'BT, has the sd ‖A‖/√2 in the Frobenius norm. The gradient of the
/// error at z gives Az. So a few random z with entries of ±1 estimate that norm, and one z along each axis gives all of A.
/// </remarks>
/// <param name="coarse">The problem that chains use, without corrections.</param>
/// <param name="covariance">TT', of the parameters' values.</param>
/// <param name="parallel">The threads to use.</param>
internal sealed class ErrorCurvature(EstimationProblem coarse, Matrix<double> covariance, ParallelOptions parallel)
{
    private const double MaxOmittedSd = Audit.MaxErrorSd / 2;
    private const int Probes = 2;

    /// <summary>In sd. The secant over so long a step is about the mean curvature.</summary>
    private const double Step = 1.5;

    /// <summary>Of one likelihood for each parameter, in the units of <see cref="Work"/>.</summary>
    private const double MaxCost = 2e11;

    /// <summary>The same correction if the term is small, too costly, or cannot be computed.</summary>
    public TaylorCorrection AddTo(TaylorCorrection linear, EstimationProblem fine)
    {
        if (linear.Centre.Length * Work.OfEvaluation(fine) > MaxCost)
            return linear;
        var (root, inverse) = Roots();
        var random = new RandomStream(0);
        var signs = Matrix<double>.Build.Dense(root.ColumnCount, Probes, (_, _) => random.NextDouble() < 0.5 ? -1 : 1);
        var sd = root.TransposeThisAndMultiply(GradientChanges(linear, fine, root * signs)).FrobeniusNorm() / Math.Sqrt(2 * Probes);
        if (!(sd > MaxOmittedSd))
            return linear;

        var whitened = root.TransposeThisAndMultiply(GradientChanges(linear, fine, Step * root)) / Step;
        whitened = (whitened + whitened.Transpose()) / 2;

        // A term that is as curved as the posterior itself is no correction, and could make that improper.
        if (!double.IsFinite(whitened.FrobeniusNorm()) || whitened.L2Norm() > 0.5)
            return linear;
        return linear with { Hessian = inverse.TransposeThisAndMultiply(whitened * inverse).ToRowArrays() };
    }

    /// <summary>T and its left inverse. Values that are tied to others, as shares are, leave it fewer columns than rows.</summary>
    private (Matrix<double> Root, Matrix<double> Inverse) Roots()
    {
        var sds = covariance.Diagonal().Map(variance => variance > 0 ? Math.Sqrt(variance) : 1, Zeros.Include);
        var eigen = covariance.PointwiseDivide(sds.OuterProduct(sds)).Evd(Symmetricity.Symmetric);
        int[] kept = [.. Enumerable.Range(0, sds.Count).Where(axis => eigen.D[axis, axis] > 1e-10)];
        double Spread(int k) => Math.Sqrt(eigen.D[kept[k], kept[k]]);
        return (
            Matrix<double>.Build.Dense(sds.Count, kept.Length, (i, k) => sds[i] * eigen.EigenVectors[i, kept[k]] * Spread(k)),
            Matrix<double>.Build.Dense(kept.Length, sds.Count, (k, i) => eigen.EigenVectors[i, kept[k]] / Spread(k) / sds[i])
        );
    }

    /// <summary>By column δ: the error's gradient at θ̂ + δ, less that at θ̂; NaN where the model breaks down.</summary>
    private Matrix<double> GradientChanges(TaylorCorrection linear, EstimationProblem fine, Matrix<double> steps)
    {
        using var stage = SetupStage.Begin("Measuring the curvature of the error", steps.ColumnCount);
        var changes = new double[steps.ColumnCount][];
        Parallelism.For(changes.Length, parallel, k =>
        {
            double[] point = [.. linear.Centre.Zip(steps.Column(k), (centre, step) => centre + step)];
            var ofFine = new double[point.Length];
            var ofCoarse = new double[point.Length];
            var isKnown = double.IsFinite(fine.NewLikelihood().Evaluate(point, ofFine) + coarse.NewLikelihood().Evaluate(point, ofCoarse));
            changes[k] = [.. linear.Slope.Select((slope, i) => isKnown ? ofFine[i] - ofCoarse[i] - slope : double.NaN)];
            stage.Advance();
        });
        return Matrix<double>.Build.DenseOfColumnArrays(changes);
    }
}
