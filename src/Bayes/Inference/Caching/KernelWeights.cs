using System.Numerics.Tensors;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.Statistics;

namespace Bayes.Inference.Caching;

/// <summary>The weights that a kernel smoother gives a store's entries to predict at one place. They sum to one.</summary>
internal sealed class KernelWeights(WhiteningTransform whitening)
{
    private double[] weights = [];
    private double[] distances = [];
    private double[] design = [];
    private double[] gram = [];
    private int[] near = [];
    private int count;

    public double[] Coordinates { get; } = new double[whitening.Dimension];

    public ReadOnlySpan<double> Weights => weights.AsSpan(0, count);

    /// <summary>The size of the first Taylor term that the fit does not cancel, up to a constant: large where it extrapolates.</summary>
    public double Remainder { get; private set; }

    public static int Terms(int dimension, bool quadratic) => quadratic ? (dimension + 1) * (dimension + 2) / 2 : dimension + 1;

    /// <summary>The published weighted mean, with a Gaussian kernel.</summary>
    public void Mean(EmaxStore store, ReadOnlySpan<double> parameters, double bandwidth)
    {
        Measure(store, parameters);
        var active = weights.AsSpan(0, count);
        var nearest = Simd.Minimum(distances.AsSpan(0, count));
        for (var entry = 0; entry < count; entry++)
            active[entry] = (distances[entry] - nearest) / (2 * bandwidth * bandwidth) is < 14 and var exponent ? Math.Exp(-exponent) : 0;
        TensorPrimitives.Divide(active, Simd.Sum(active), active);
    }

    /// <summary>Local regression on the nearest entries, with an Epanechnikov kernel and a small ridge.</summary>
    public void Regress(EmaxStore store, ReadOnlySpan<double> parameters, int neighbours, bool quadratic)
    {
        Measure(store, parameters);
        var (used, radius) = Nearest(Math.Min(neighbours, count));
        quadratic &= 2 * used >= 3 * Terms(whitening.Dimension, true);
        var terms = Terms(whitening.Dimension, quadratic);
        if (design.Length < (terms + 1) * count || gram.Length < terms * (terms + 1))
        {
            design = new double[(terms + 1) * weights.Length];
            gram = new double[terms * (terms + 1)];
        }

        FillDesign(store, used, radius, quadratic);
        for (var i = 0; i < terms; i++)
        {
            for (var j = 0; j <= i; j++)
                gram[i * terms + j] = Simd.Dot(Term(i, used), Term(j, used));
            gram[i * terms + i] += i == 0 ? 0 : 1e-8 * gram[i * terms + i] + 1e-12;
        }

        var coefficients = gram.AsSpan(terms * terms, terms);
        coefficients.Clear();
        coefficients[0] = 1;
        weights.AsSpan(0, count).Clear();
        if (!Cholesky.Factor(gram, terms))
        {
            weights[near[0]] = 1;
            Remainder = double.PositiveInfinity;
            return;
        }

        Cholesky.Solve(gram, coefficients);
        var fitted = Term(terms, used);
        fitted.Clear();
        for (var i = 0; i < terms; i++)
            Simd.AddMultiple(coefficients[i], Term(i, used), fitted);
        Remainder = 0;
        for (var k = 0; k < used; k++)
        {
            var weight = weights[near[k]] = fitted[k] * design[k];
            var squared = distances[near[k]];
            Remainder += Math.Abs(weight) * (quadratic ? squared * Math.Sqrt(squared) : squared);
        }
    }

    private Span<double> Term(int term, int used) => design.AsSpan(term * used, used);

    private void Measure(EmaxStore store, ReadOnlySpan<double> parameters)
    {
        whitening.Apply(parameters, Coordinates);
        count = store.Count;
        if (weights.Length < count)
        {
            weights = new double[count + 8];
            distances = new double[count + 8];
            near = new int[count + 8];
        }
        for (var entry = 0; entry < count; entry++)
        {
            var place = store.Coordinates(entry);
            var sum = 0.0;
            for (var i = 0; i < place.Length; i++)
                sum += (place[i] - Coordinates[i]) * (place[i] - Coordinates[i]);
            distances[entry] = sum;
        }
    }

    /// <summary>Lists the nearest entries, and gives their number and the squared distance of the furthest.</summary>
    private (int Used, double Radius) Nearest(int neighbours)
    {
        // The selection shuffles a whole array, so the weights lend theirs, padded to leave the order statistic alone.
        distances.AsSpan(0, count).CopyTo(weights);
        weights.AsSpan(count).Fill(double.PositiveInfinity);
        var radius = ArrayStatistics.OrderStatisticInplace(weights, neighbours);
        var used = 0;
        for (var entry = 0; entry < count; entry++)
        {
            near[used] = entry;
            used += distances[entry] > radius ? 0 : 1;
        }

        return (used, Math.Max(radius, 1e-12));
    }

    /// <summary>One contiguous column for each term, already multiplied by the root of the kernel.</summary>
    private void FillDesign(EmaxStore store, int used, double radius, bool quadratic)
    {
        var size = whitening.Dimension;
        var unit = 1 / Math.Sqrt(radius);
        for (var k = 0; k < used; k++)
        {
            var place = store.Coordinates(near[k]);
            var root = design[k] = Math.Sqrt(1 - distances[near[k]] / (1.5 * radius));
            for (int i = 0, square = size + 1; i < size; i++)
            {
                var offset = (place[i] - Coordinates[i]) * unit;
                design[(i + 1) * used + k] = root * offset;
                for (var j = 0; quadratic && j <= i; j++)
                    design[square++ * used + k] = design[(j + 1) * used + k] * offset;
            }
        }
    }
}
