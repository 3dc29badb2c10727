using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>
/// A regression on a polynomial trend and on an odd power of the distance to each of some points: a polyharmonic spline,
/// which in one dimension is the natural cubic spline. It has a term for each point, so it passes through them all, and no
/// bandwidth to choose. Its coefficients are linear in the values fitted. Shared between threads.
/// </summary>
internal sealed class Interpolant
{
    private readonly int count;
    private readonly int padded;

    /// <summary>The columns that vary among the points, and how each is standardised.</summary>
    private readonly (int Column, double Centre, double Scale)[] axes;

    /// <summary>Standard coordinates, one axis after another.</summary>
    private readonly double[] points;

    private readonly int power;

    /// <summary>Each is a product of up to two axes; -1 stands for a factor of 1.</summary>
    private readonly List<(int First, int Second)> monomials = [];

    /// <summary>An orthonormal basis of the trend at the points, and the kernel times each of its vectors.</summary>
    private readonly List<double[]> trend = [];
    private readonly List<double[]> kernelTrend = [];

    /// <summary>Row k makes vector k of the basis from the first monomials.</summary>
    private readonly List<double[]> recipes = [];

    /// <summary>The Cholesky factor of the kernel, restricted to what the trend leaves.</summary>
    private readonly double[] factor;

    /// <param name="states">The points.</param>
    /// <param name="scales">For each column, what a unit of it counts for in distances.</param>
    /// <param name="power">1, 3 or 5.</param>
    /// <param name="curved">Whether the trend has second-order terms. The fifth power needs all of them.</param>
    private Interpolant(IReadOnlyList<double[]> states, double[] scales, int power, bool curved)
    {
        this.power = power;
        count = states.Count;
        padded = (states.Count + 7) / 8 * 8;
        axes =
        [
            .. Enumerable
                .Range(0, scales.Length)
                .Where(column => states.Any(state => state[column] != states[0][column]))
                .Select(column => (column, states.Average(state => state[column]), scales[column])),
        ];
        points =
        [
            .. axes.SelectMany(axis =>
                states.Select(state => (state[axis.Column] - axis.Centre) * axis.Scale).Concat(new double[padded - count])
            ),
        ];

        for (var axis = -1; axis < axes.Length; axis++)
            AddToTrend(-1, axis, 1e-6);

        // States with many values come first, as they have the most curvature to show.
        var levels = Array.ConvertAll(axes, axis => states.DistinctBy(state => state[axis.Column]).Count() - 1.0);
        var products =
            from first in Enumerable.Range(0, curved ? axes.Length : 0)
            from second in Enumerable.Range(first, axes.Length - first)
            orderby levels[first] * levels[second] descending
            select (first, second);
        foreach (var (first, second) in products.TakeWhile(_ => power == 5 || trend.Count < count / 3))
            AddToTrend(first, second, power == 5 ? 1e-6 : 0.2);

        factor = Factor(states);
    }

    /// <summary>The number of coefficients.</summary>
    public int Terms => padded + monomials.Count;

    /// <summary>
    /// The smoothest form that does not magnify errors. A smoother one is more accurate between the points but wilder beyond
    /// them, and over many periods that can grow without bound.
    /// </summary>
    /// <param name="points">The states to fit.</param>
    /// <param name="scales">For each column, what a unit of it counts for in distances.</param>
    /// <param name="others">States at which it will be read.</param>
    public static Interpolant SmoothestStable(IReadOnlyList<double[]> points, double[] scales, IReadOnlyList<double[]> others)
    {
        // On a line the fifth power is too ill-conditioned.
        var dimensions = scales.Count(scale => scale > 0);
        (int Power, bool Curved)[] forms = [(5, true), (3, dimensions > 1), (3, false), (1, false)];
        return forms
            .Skip(dimensions > 1 && points.Count >= (dimensions + 1) * (dimensions + 2) ? 0 : 1)
            .Select(form => new Interpolant(points, scales, form.Power, form.Curved))
            .First(fit => fit.power == 1 || fit.Gain([.. others.Where((_, k) => k % (1 + others.Count / 300) == 0)]) <= 2);
    }

    /// <summary>The work of a fit and of some evaluations, in multiply-adds.</summary>
    public double Cost(int evaluations) => count * (count + evaluations * (axes.Length + 4.0)) / 4;

    public void Fit(ReadOnlySpan<double> values, Span<double> coefficients)
    {
        coefficients[..Terms].Clear();
        var radial = coefficients[..count];
        values.CopyTo(radial);
        Span<double> along = stackalloc double[trend.Count];
        RemoveTrend(radial, along);
        Cholesky.Solve(factor, radial);
        for (var k = 0; k < trend.Count; k++)
            Simd.AddMultiple(along[k] - Simd.Dot(radial, kernelTrend[k]), recipes[k], coefficients.Slice(padded, k + 1));
    }

    /// <summary>The transpose of <see cref="Fit"/>: adds to weights on the values. It overwrites those on the coefficients.</summary>
    public void FitTransposed(Span<double> weights, Span<double> valueWeights)
    {
        var radial = weights[..count];
        for (var k = 0; k < trend.Count; k++)
        {
            var along = Simd.Dot(recipes[k], weights[padded..]);
            Simd.AddMultiple(-along, kernelTrend[k], radial);
            Simd.AddMultiple(along, trend[k], valueWeights);
        }

        Cholesky.Solve(factor, radial);
        RemoveTrend(radial, stackalloc double[trend.Count]);
        Simd.Add(valueWeights, radial, valueWeights);
    }

    /// <summary>Writes the terms at a state. Their inner product with the coefficients is the fitted value.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Span<double> Basis(ReadOnlySpan<double> state, Span<double> terms)
    {
        Span<double> place = stackalloc double[axes.Length + 1];
        Locate(state, place);
        Powers(place[1..], power, terms);
        for (var k = 0; k < monomials.Count; k++)
            terms[padded + k] = place[monomials[k].First + 1] * place[monomials[k].Second + 1];
        return terms[..Terms];
    }

    /// <summary>The fitted value's derivative in one column of a state.</summary>
    public double Derivative(ReadOnlySpan<double> state, int column, ReadOnlySpan<double> coefficients, Span<double> scratch)
    {
        var axis = 0;
        while (axis < axes.Length && axes[axis].Column != column)
            axis++;
        if (axis == axes.Length)
            return 0;
        Span<double> place = stackalloc double[axes.Length + 1];
        Locate(state, place);
        Powers(place[1..], power - 2, scratch);
        var weighted = scratch[..padded];
        Simd.Multiply(weighted, coefficients, weighted);
        var slope = -power * (place[axis + 1] * Simd.Sum(weighted) - Simd.Dot(weighted, points.AsSpan(axis * padded)));
        for (var k = 0; k < monomials.Count; k++)
        {
            var (first, second) = monomials[k];
            slope += coefficients[padded + k] * ((first == axis ? place[second + 1] : 0) + (second == axis ? place[first + 1] : 0));
        }

        return slope * axes[axis].Scale;
    }

    /// <summary>Signs alternate with the power, which makes each positive definite beside its trend.</summary>
    [MethodImpl(Simd.Kernel)]
    private static void Powers<T>(ReadOnlySpan<double> place, double[] points, int power, Span<double> result)
        where T : struct, ILanes<T>
    {
        ref var from = ref MemoryMarshal.GetArrayDataReference(points);
        ref var to = ref MemoryMarshal.GetReference(result);
        for (nuint at = 0, length = (nuint)result.Length; at < length; at += (nuint)T.Count)
        {
            var square = T.Of(0);
            for (var axis = 0; axis < place.Length; axis++)
            {
                var gap = T.Load(ref from, (nuint)axis * length + at) - T.Of(place[axis]);
                square = T.Fma(gap, gap, square);
            }

            var distance = T.Sqrt(square);
            var value =
                power == 5 ? distance * (T.Of(0) - square * square)
                : power == 3 ? distance * square
                : power == 1 ? T.Of(0) - distance
                : T.IfLess(distance, T.Of(1e-100), T.Of(0), T.Of(1) / distance);
            value.Store(ref to, at);
        }
    }

    private void Powers(ReadOnlySpan<double> place, int power, Span<double> result)
    {
        if (Simd.IsWide)
            Powers<WideLanes>(place, points, power, result[..padded]);
        else
            Powers<NativeLanes>(place, points, power, result[..padded]);
    }

    /// <summary>How much it magnifies noise in the values, as a root mean square over some states.</summary>
    private double Gain(double[][] states)
    {
        var noise = new double[count];
        var coefficients = new double[Terms];
        var terms = new double[Terms];
        var random = new RandomStream(0);
        var sum = 0.0;
        foreach (var some in states.Chunk(1 + states.Length / 4))
        {
            random.Normals(noise);
            Fit(noise, coefficients);
            sum += some.Sum(state => Math.Pow(Simd.Dot(Basis(state, terms), coefficients), 2));
        }

        return Math.Sqrt(sum / Math.Max(1, states.Length));
    }

    /// <summary>Writes 1, and then the standard coordinates.</summary>
    private void Locate(ReadOnlySpan<double> state, Span<double> place)
    {
        place[0] = 1;
        for (var axis = 0; axis < axes.Length; axis++)
            place[axis + 1] = (state[axes[axis].Column] - axes[axis].Centre) * axes[axis].Scale;
    }

    /// <summary>Gram-Schmidt. A monomial that the points cannot tell from the earlier ones, such as an indicator's square, is left out.</summary>
    private void AddToTrend(int first, int second, double leastNew)
    {
        double Factor(int axis, int point) => axis < 0 ? 1 : points[axis * padded + point];
        var vector = Enumerable.Range(0, count).Select(point => Factor(first, point) * Factor(second, point)).ToArray();
        var along = new double[trend.Count];
        var size = Math.Sqrt(Simd.Dot(vector, vector));
        var recipe = (double[])[.. along, 1];
        for (var pass = 0; pass < 2; pass++)
        {
            RemoveTrend(vector, along);
            for (var k = 0; k < trend.Count; k++)
                Simd.AddMultiple(-along[k], recipes[k], recipe.AsSpan(0, k + 1));
        }

        if (Math.Sqrt(Simd.Dot(vector, vector)) is var rest && !(rest > leastNew * size))
            return;
        monomials.Add((first, second));
        trend.Add(Array.ConvertAll(vector, value => value / rest));
        recipes.Add(Array.ConvertAll(recipe, value => value / rest));
    }

    private void RemoveTrend(Span<double> values, Span<double> along)
    {
        for (var k = 0; k < trend.Count; k++)
            Simd.AddMultiple(-(along[k] = Simd.Dot(values, trend[k])), trend[k], values);
    }

    /// <summary>With K the kernel and Q the trend, this factors (I - QQ') K (I - QQ') + QQ', which is positive definite.</summary>
    private double[] Factor(IReadOnlyList<double[]> states)
    {
        var matrix = new double[count * count];
        var terms = new double[Terms];
        for (var row = 0; row < count; row++)
            Basis(states[row], terms)[..count].CopyTo(matrix.AsSpan(row * count));
        var size = Math.Max(Simd.MaxNorm(matrix), 1e-100);
        kernelTrend.AddRange(
            trend.Select(vector => Enumerable.Range(0, count).Select(row => Simd.Dot(vector, matrix.AsSpan(row * count))).ToArray())
        );
        foreach (var (vector, image) in trend.Zip(kernelTrend))
        {
            var half = (double[])image.Clone();
            trend.ForEach(other => Simd.AddMultiple(-0.5 * Simd.Dot(other, image), other, half));
            Simd.AddMultiple(-0.5 * size, vector, half);
            for (var row = 0; row < count; row++)
            {
                Simd.AddMultiple(-vector[row], half, matrix.AsSpan(row * count, row + 1));
                Simd.AddMultiple(-half[row], vector, matrix.AsSpan(row * count, row + 1));
            }
        }

        // Points that nearly coincide need a ridge, and the smallest that works is used.
        for (var ridge = 1e-14 * size; ; ridge *= 100)
        {
            var attempt = (double[])matrix.Clone();
            for (var row = 0; row < count; row++)
                attempt[row * (count + 1)] += ridge;
            if (Cholesky.Factor(attempt, count) || !(ridge < size))
                return attempt;
        }
    }
}
