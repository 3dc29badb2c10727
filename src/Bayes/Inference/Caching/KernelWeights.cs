using System.Numerics.Tensors;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.Statistics;

namespace Bayes.Inference.Caching;

/// <summary>The weights that a kernel smoother gives a store's entries to predict at one point. They sum to one.</summary>
/// <remarks>The point has whitened coordinates z, entry k has zₖ, and dₖ = ‖zₖ - z‖. The prediction is Σₖ wₖ Vₖ.</remarks>
internal sealed class KernelWeights(WhiteningTransform whitening)
{
    /// <summary>A Gaussian weight below exp(-14), about a millionth, of the largest is dropped, so that its entry is not read.</summary>
    private const double MaxExponent = 14;

    /// <summary>
    /// The squared bandwidth over the furthest neighbour's squared distance. Above 1, it leaves that neighbour some weight.
    /// </summary>
    private const double BandwidthRatio = 1.5;

    private const double RelativeRidge = 1e-8;
    private const double AbsoluteRidge = 1e-12;

    private double[] weights = [];
    private double[] squaredDistances = [];

    /// <summary>√K X by columns, one for each term with an element for each neighbour, and then one column of workspace.</summary>
    private double[] design = [];

    /// <summary>X'K X + Λ, row-major with its lower triangle filled, and then one row for the right side of the normal equations.</summary>
    private double[] gram = [];

    /// <summary>The entry that each neighbour is, oldest first.</summary>
    private int[] near = [];
    private int count;

    /// <summary>z, for the last point.</summary>
    public double[] Coordinates { get; } = new double[whitening.Dimension];

    public ReadOnlySpan<double> Weights => weights.AsSpan(0, count);

    /// <summary>The size of the first Taylor term that the fit does not cancel, up to a constant: large where it extrapolates.</summary>
    /// <remarks>Σₖ |wₖ| dₖ² for a linear fit, and Σₖ |wₖ| dₖ³ for a quadratic one.</remarks>
    public double Remainder { get; private set; }

    public static int Terms(int dimension, bool quadratic) => quadratic ? (dimension + 1) * (dimension + 2) / 2 : dimension + 1;

    /// <summary>The published weighted mean, with a Gaussian kernel.</summary>
    /// <remarks>wₖ ∝ exp(-dₖ² / 2h²), for bandwidth h. The least dₖ² is subtracted first, so that not all weights underflow.</remarks>
    public void Mean(EmaxStore store, ReadOnlySpan<double> parameters, double bandwidth)
    {
        MeasureDistances(store, parameters);
        var active = weights.AsSpan(0, count);
        var nearest = Simd.Minimum(squaredDistances.AsSpan(0, count));
        for (var entry = 0; entry < count; entry++)
        {
            var exponent = (squaredDistances[entry] - nearest) / (2 * bandwidth * bandwidth);
            active[entry] = exponent < MaxExponent ? Math.Exp(-exponent) : 0;
        }

        TensorPrimitives.Divide(active, Simd.Sum(active), active);
    }

    /// <summary>Local regression on the nearest entries, with an Epanechnikov kernel and a small ridge.</summary>
    /// <remarks>
    /// With r the distance of the furthest neighbour, K is diagonal with Kₖ = 1 - dₖ² / (1.5 r²). Row k of X is 1, then
    /// δ = (zₖ - z) / r, then for a quadratic δᵢδⱼ with j ≤ i. The prediction is the intercept of the weighted regression of V on X, so
    /// w = K X (X'K X + Λ)⁻¹ e₀, the same for every slot. The ridge Λ is diagonal and spares the intercept, so the weights still
    /// sum to one. A quadratic needs one and a half neighbours a term; with fewer, the fit is linear.
    /// </remarks>
    public void Regress(EmaxStore store, ReadOnlySpan<double> parameters, int neighbours, bool quadratic)
    {
        MeasureDistances(store, parameters);
        var (used, squaredRadius) = Nearest(Math.Min(neighbours, count));
        quadratic &= 2 * used >= 3 * Terms(whitening.Dimension, quadratic: true);
        var terms = Terms(whitening.Dimension, quadratic);
        if (design.Length < (terms + 1) * count || gram.Length < terms * (terms + 1))
        {
            design = new double[(terms + 1) * weights.Length];
            gram = new double[terms * (terms + 1)];
        }

        FillDesign(store, used, squaredRadius, quadratic);
        FillGram(terms, used);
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
        var fitted = Column(terms, used);
        fitted.Clear();
        for (var i = 0; i < terms; i++)
            Simd.AddMultiple(coefficients[i], Column(i, used), fitted);
        Remainder = 0;
        for (var k = 0; k < used; k++)
        {
            // The intercept's column is √K.
            var weight = fitted[k] * design[k];
            weights[near[k]] = weight;
            var squared = squaredDistances[near[k]];
            Remainder += Math.Abs(weight) * (quadratic ? squared * Math.Sqrt(squared) : squared);
        }
    }

    private Span<double> Column(int term, int used) => design.AsSpan(term * used, used);

    private void MeasureDistances(EmaxStore store, ReadOnlySpan<double> parameters)
    {
        whitening.Apply(parameters, Coordinates);
        count = store.Count;
        if (weights.Length < count)
        {
            weights = new double[count + 8];
            squaredDistances = new double[count + 8];
            near = new int[count + 8];
        }

        for (var entry = 0; entry < count; entry++)
        {
            var entryCoordinates = store.Coordinates(entry);
            var sum = 0.0;
            for (var i = 0; i < entryCoordinates.Length; i++)
                sum += (entryCoordinates[i] - Coordinates[i]) * (entryCoordinates[i] - Coordinates[i]);
            squaredDistances[entry] = sum;
        }
    }

    /// <summary>Lists the nearest entries, and gives their number and the squared distance of the furthest.</summary>
    private (int Used, double SquaredRadius) Nearest(int neighbours)
    {
        // The selection shuffles a whole array, so the weights lend theirs, padded to leave the order statistic alone.
        squaredDistances.AsSpan(0, count).CopyTo(weights);
        weights.AsSpan(count).Fill(double.PositiveInfinity);
        var squaredRadius = ArrayStatistics.OrderStatisticInplace(weights, neighbours);
        var used = 0;
        for (var entry = 0; entry < count; entry++)
        {
            near[used] = entry;
            used += squaredDistances[entry] > squaredRadius ? 0 : 1;
        }

        return (used, Math.Max(squaredRadius, 1e-12));
    }

    /// <summary>One contiguous column for each term, already multiplied by the root of the kernel.</summary>
    private void FillDesign(EmaxStore store, int used, double squaredRadius, bool quadratic)
    {
        var size = whitening.Dimension;
        var inverseRadius = 1 / Math.Sqrt(squaredRadius);
        for (var k = 0; k < used; k++)
        {
            var entryCoordinates = store.Coordinates(near[k]);
            var rootKernel = Math.Sqrt(1 - squaredDistances[near[k]] / (BandwidthRatio * squaredRadius));
            design[k] = rootKernel;
            var productTerm = size + 1;
            for (var i = 0; i < size; i++)
            {
                var offset = (entryCoordinates[i] - Coordinates[i]) * inverseRadius;
                design[(i + 1) * used + k] = rootKernel * offset;
                for (var j = 0; quadratic && j <= i; j++)
                    design[productTerm++ * used + k] = design[(j + 1) * used + k] * offset;
            }
        }
    }

    private void FillGram(int terms, int used)
    {
        for (var i = 0; i < terms; i++)
        {
            for (var j = 0; j <= i; j++)
                gram[i * terms + j] = Simd.Dot(Column(i, used), Column(j, used));
            if (i > 0)
                gram[i * terms + i] += RelativeRidge * gram[i * terms + i] + AbsoluteRidge;
        }
    }
}
