using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes.Inference.Caching;

/// <summary>
/// In a finite horizon one sweep is already a full solve, so the cache pays only by solving rarely. This makes as few
/// solves as the audit's measure allows: enough for a linear fit and, if that fails at fresh points, for one of higher degree.
/// </summary>
internal static class EmulatorBuilder
{
    private const int FreshPoints = 12;

    /// <summary>The fits in the order tried, each with the most solves it may take and the error, in aims, that it can hope to mend.</summary>
    private static readonly (int Degree, double SolvesPerTerm, int MostSolves, double Mends)[] Fits =
    [
        (1, 2, int.MaxValue, double.PositiveInfinity),
        (2, 1.5, 1500, double.PositiveInfinity),
        (2, 3, 1500, 4),
        (3, 1.5, 700, 25),
        (3, 3, 700, 4),
    ];

    /// <summary>Null if no fit that memory and time allow is accurate enough.</summary>
    public static PolynomialEmulator? Build(
        EstimationProblem estimation,
        NormalApproximation laplace,
        AnchorSolutions anchors,
        double aim,
        ParallelOptions parallel
    )
    {
        var priors = estimation.Model.Priors;
        var whitening = anchors.Whitening;
        var solved = new List<(double[] Point, double Loglik)?>();
        var entries = anchors.Store.EmptyCopy();
        void SolveUpTo(int count, int firstTested)
        {
            var first = solved.Count;
            solved.AddRange(new (double[], double)?[count - first]);
            entries.Reserve(count);
            Parallelism.For(
                count - first,
                parallel,
                () => estimation.NewLikelihood(),
                (k, exact) =>
                {
                    // Where the model breaks down, the point is drawn again nearer the mode.
                    for (
                        var (spread, place) = (1.15, new double[whitening.Dimension]);
                        solved[first + k] is null;
                        spread = spread > 0.01 ? spread * 0.7 : 0
                    )
                    {
                        var point = priors.Constrain(PolynomialEmulator.DesignPoint(laplace, first + k, spread));
                        var loglik =
                            !priors.Supports(point) ? double.NegativeInfinity
                            : first + k >= firstTested ? exact.Evaluate(point)
                            : exact.Solve(point) ? 0
                            : double.NegativeInfinity;
                        if (!(loglik > double.NegativeInfinity))
                            continue;
                        whitening.Apply(point, place);
                        entries.Set(first + k, place, exact.Valuation.Values);
                        solved[first + k] = (point, loglik);
                    }
                }
            );
        }

        var likelihood = estimation.Data.NewLikelihood();
        var emax = new double[estimation.Problem.Size];
        var least = 0.0;
        var fitted = 0;
        foreach (var (degree, perTerm, most, mends) in Fits)
        {
            var count = Math.Max(fitted, (int)(perTerm * PolynomialEmulator.Count(whitening.Dimension, degree)) + 8);
            if (degree > 1 && (count > Math.Min(most, 2 * CacheDesign.MaxEntries(entries.Length)) || least > mends * aim))
                continue;
            SolveUpTo(Math.Max(solved.Count, count + FreshPoints), fitted = count);
            least = double.PositiveInfinity;
            foreach (var coordinates in degree > 1 ? [whitening, WhiteningTransform.Unconstrained(priors, laplace)] : new[] { whitening })
            {
                for (var entry = 0; entry < count; entry++)
                    coordinates.Apply(solved[entry]!.Value.Point, entries.Coordinates(entry));
                var emulator = new PolynomialEmulator(coordinates, entries.First(count), degree, emax.Length, parallel);
                var errors = solved
                    .Skip(count)
                    .Take(FreshPoints)
                    .Select(one =>
                    {
                        emulator.Predict(one!.Value.Point, emax);
                        likelihood.Load(one.Value.Point);
                        return one.Value.Loglik - likelihood.Value(emax);
                    });

                // The fresh points lie wider than the posterior, which makes this test strict enough despite their fewness.
                if ((least = double.MinNumber(least, Statistics.Sd([.. errors]))) <= aim)
                    return emulator;
            }
        }

        return null;
    }
}
