using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;

namespace Bayes.Estimation.Caching;

/// <summary>
/// In a finite horizon one sweep is already a full solve, so the cache pays only by solving rarely. This makes as few
/// solves as the audit's measure allows: enough for a linear fit and, if that fails at fresh points, for a quadratic one.
/// </summary>
internal static class SurfaceBuilder
{
    private const int FreshPoints = 12;

    /// <summary>Null if neither fit is accurate enough, or the quadratic would take too much memory.</summary>
    public static Surface? Build(Study study, Ellipsoid laplace, Landmarks landmarks, double aim, ParallelOptions parallel)
    {
        var (priors, chart, solved) = (study.Model.Priors, landmarks.Chart, new List<(double[] Point, double Loglik)?>());
        var entries = landmarks.Store.Emptied();
        void SolveUpTo(int count)
        {
            var first = solved.Count;
            solved.AddRange(new (double[], double)?[count - first]);
            entries.Reserve(count);
            Parallelism.For(
                count - first,
                parallel,
                () => study.NewLikelihood(),
                (k, exact) =>
                {
                    // Where the model breaks down, the point is drawn again nearer the mode.
                    for (
                        var (spread, place) = (1.15, new double[chart.Dimension]);
                        solved[first + k] is null;
                        spread = spread > 0.01 ? spread * 0.7 : 0
                    )
                    {
                        var point = priors.Constrain(Surface.Scatter(laplace, first + k, spread));
                        if (!priors.Supports(point) || exact.Evaluate(point) is not (> double.NegativeInfinity and var loglik))
                            continue;
                        chart.Locate(point, place);
                        entries.Set(first + k, place, exact.Valuation.Values);
                        solved[first + k] = (point, loglik);
                    }
                }
            );
        }

        var (likelihood, emax) = (study.Evidence.NewLikelihood(), new double[study.Problem.Size]);
        foreach (var (quadratic, perTerm) in new[] { (false, 2.0), (true, 1.5), (true, 3) })
        {
            var count = (int)(perTerm * KernelWeights.Terms(chart.Dimension, quadratic)) + 8;
            if (quadratic && count > Math.Min(1500, 2 * CacheDesign.MostEntries(entries.Length)))
                return null;
            SolveUpTo(Math.Max(solved.Count, count + FreshPoints));
            var least = double.PositiveInfinity;
            foreach (var coordinates in quadratic ? [chart, Chart.Unconstrained(priors, laplace)] : new[] { chart })
            {
                for (var entry = 0; entry < count; entry++)
                    coordinates.Locate(solved[entry]!.Value.Point, entries.Place(entry));
                var surface = new Surface(coordinates, entries.First(count), quadratic, emax.Length, parallel);
                var errors = solved
                    .Skip(count)
                    .Take(FreshPoints)
                    .Select(one =>
                    {
                        surface.Predict(one!.Value.Point, emax);
                        likelihood.Load(one.Value.Point);
                        return one.Value.Loglik - likelihood.Value(emax);
                    });

                // The fresh points lie wider than the posterior, which makes this test strict enough despite their fewness.
                if ((least = double.MinNumber(least, Statistics.Sd([.. errors]))) <= aim)
                    return surface;
            }

            if (quadratic && !(least <= 4 * aim))
                return null;
        }

        return null;
    }
}
