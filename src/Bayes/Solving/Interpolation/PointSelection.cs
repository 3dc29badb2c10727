using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>Picks the points of an <see cref="InterpolationDesign"/> from weighted candidate states.</summary>
internal static class PointSelection
{
    /// <summary>The most that curvature changes the log of a scale.</summary>
    private const double MaxLogAdjustment = 1.5;

    /// <summary>Equal numbers of points, with what a small stratum cannot use going to the others.</summary>
    public static int[] Allocate(List<List<(double[] State, double Weight)>> strata, int budget)
    {
        var counts = new int[strata.Count];
        var remaining = strata.Count;
        foreach (var stratum in Enumerable.Range(0, strata.Count).OrderBy(stratum => strata[stratum].Count))
        {
            counts[stratum] = Math.Clamp(budget / remaining, 1, strata[stratum].Count);
            budget -= counts[stratum];
            remaining--;
        }

        return counts;
    }

    /// <summary>Draws states without replacement, in proportion to their weights. It takes its random numbers when enumerated.</summary>
    /// <remarks>They are those with the smallest keys -log(u)/weight, for uniform draws u.</remarks>
    public static IEnumerable<double[]> Sample(IEnumerable<(double[] State, double Weight)> candidates, int count, RandomStream random) =>
        candidates.OrderBy(candidate => -Math.Log(random.NextDouble()) / candidate.Weight).Take(count).Select(candidate => candidate.State);

    /// <summary>Draws points that are far apart, yet densest where the weights are. Returns their indices.</summary>
    /// <remarks>
    /// Each is drawn with a probability in proportion to weight² d⁶, where d is the scaled distance to the nearest one drawn before.
    /// The last fifth ignore the weights, and so guard the edges, from which errors would otherwise spread.
    /// </remarks>
    public static List<int> Spread(List<(double[] State, double Weight)> candidates, double[] scales, int count, RandomStream random)
    {
        if (count == candidates.Count)
            return [.. Enumerable.Range(0, count)];
        var columns = scales
            .Index()
            .Where(axis => axis.Item > 0)
            .Select(axis => candidates.Select(candidate => candidate.State[axis.Index] * axis.Item).ToArray())
            .ToList();
        var squaredWeights = candidates.Select(candidate => candidate.Weight * candidate.Weight).ToArray();
        var chosen = new List<int>();
        var difference = new double[candidates.Count];
        var squaredDistance = new double[candidates.Count];
        var minSquaredDistance = new double[candidates.Count];
        var odds = squaredWeights.ToArray();
        Array.Fill(minSquaredDistance, double.MaxValue);
        while (chosen.Count < count)
        {
            var total = Simd.Sum(odds);
            if (!(total > 0))
                break;
            var drawn = InverseCdf(odds, random.NextDouble() * total);
            chosen.Add(drawn);
            Array.Clear(squaredDistance);
            foreach (var column in columns)
            {
                TensorPrimitives.Subtract(column, column[drawn], difference);
                Simd.MultiplyAdd(difference, difference, squaredDistance, squaredDistance);
            }

            Arithmetic.Apply(Op.Min, minSquaredDistance, squaredDistance, squaredDistance, minSquaredDistance);
            if (chosen.Count == count * 4 / 5)
                Array.Fill(squaredWeights, 1);
            Simd.Multiply(minSquaredDistance, squaredWeights, odds);
            Simd.Multiply(odds, minSquaredDistance, odds);
            Simd.Multiply(odds, minSquaredDistance, odds);
        }

        return chosen;
    }

    /// <summary>What a unit of each state counts for in distances: more, within limits, where Emax has more curvature.</summary>
    /// <remarks>
    /// With a the default scale, c the curvature and r = log(√c / a), it is a exp(r - mean r), with the exponent clamped. So within
    /// the limits it is in proportion to √c. A state whose r is not finite keeps its default.
    /// </remarks>
    public static double[] Scales(Model model, List<(double[] State, double Weight)> candidates, double[]? curvatures)
    {
        var scales = model.States.Select(state => DefaultScale(state, candidates)).ToArray();
        var logRatios = scales.Zip(curvatures ?? [], (scale, curvature) => Math.Log(Math.Sqrt(curvature) / scale)).ToList();
        var mean = logRatios.Where(double.IsFinite).DefaultIfEmpty().Average();
        foreach (var (column, logRatio) in logRatios.Index())
        {
            if (double.IsFinite(logRatio))
                scales[column] *= Math.Exp(Math.Clamp(logRatio - mean, -MaxLogAdjustment, MaxLogAdjustment));
        }

        return scales;
    }

    /// <summary>Without a rougher solution, a step in one discrete state counts about as much as a step in another.</summary>
    /// <remarks>It is (h/sd)^¼ / h, where h is the mean step between the state's values: at least sd/8 if it is continuous.</remarks>
    private static double DefaultScale(StateVariable state, List<(double[] State, double Weight)> candidates)
    {
        var values = candidates.Select(candidate => candidate.State[state.Index]).Distinct().ToList();
        if (values.Count == 1)
            return 0;
        var mean = candidates.Average(candidate => candidate.State[state.Index]);
        var sd = Math.Sqrt(candidates.Average(candidate => Math.Pow(candidate.State[state.Index] - mean, 2)));
        var step = Math.Max((values.Max() - values.Min()) / (values.Count - 1), state.IsContinuous ? sd / 8 : 0);
        return Math.Pow(step / sd, 0.25) / step;
    }

    /// <summary>The index at which the running sum of the odds passes a threshold, skipping those whose odds are zero.</summary>
    private static int InverseCdf(double[] odds, double threshold)
    {
        var drawn = 0;
        for (var i = 0; i < odds.Length && threshold > 0; i++)
        {
            drawn = odds[i] > 0 ? i : drawn;
            threshold -= odds[i];
        }

        return drawn;
    }
}
