using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>
/// A polyharmonic spline: a polynomial trend plus an odd power of the distance to each of some points. In one dimension it is the
/// natural cubic spline. It has a term for each point, so it passes through them all, and no bandwidth to choose. Its coefficients
/// are linear in the values fitted. Shared between threads.
/// </summary>
/// <remarks>
/// f(x) = Σᵢ aᵢ φ(‖x - xᵢ‖) + Σₖ bₖ pₖ(x), in standardised coordinates, where φ(r) is -r, r³ or -r⁵ and the pₖ are monomials.
/// With Kᵢⱼ = φ(‖xᵢ - xⱼ‖) and Pᵢₖ = pₖ(xᵢ), the coefficients solve K a + P b = y and P'a = 0. Q = P R' is an orthonormal basis of
/// the trend, with R lower triangular. The coefficients and the terms are laid out alike: a, padded to whole vectors, and then b.
/// </remarks>
internal sealed class Interpolant
{
    /// <summary>A monomial is dependent on the earlier ones if no more than this share of its norm is orthogonal to them.</summary>
    private const double RankTolerance = 1e-6;

    /// <summary>The same share for a second-order monomial that the power does not need.</summary>
    private const double OptionalTermTolerance = 0.2;

    private const double MaxNoiseGain = 2;

    /// <summary>The most points at which the gain is measured.</summary>
    private const int MaxProbes = 300;

    private readonly int count;

    /// <summary>The number of points, rounded up to a multiple of the widest vector.</summary>
    private readonly int padded;

    /// <summary>The columns that vary among the points, and how each is standardised.</summary>
    private readonly (int Column, double Centre, double Scale)[] axes;

    /// <summary>The points' standardised coordinates, one padded axis after another.</summary>
    private readonly double[] centres;

    private readonly int power;

    /// <summary>Each is a product of up to two axes; -1 stands for a factor of 1.</summary>
    private readonly List<(int First, int Second)> monomials = [];

    /// <summary>The columns of Q.</summary>
    private readonly List<double[]> trend = [];

    /// <summary>The columns of K Q.</summary>
    private readonly List<double[]> kernelTrend = [];

    /// <summary>The rows of R: row k makes column k of Q from the first k + 1 monomials.</summary>
    private readonly List<double[]> trendInMonomials = [];

    /// <summary>The Cholesky factor of M, which is K restricted to the orthogonal complement of the trend.</summary>
    private readonly double[] factor;

    /// <param name="points">The points to fit.</param>
    /// <param name="scales">For each column, what a unit of it counts for in distances.</param>
    /// <param name="power">1, 3 or 5.</param>
    /// <param name="quadratic">Whether the trend has second-order terms. The fifth power needs all of them.</param>
    private Interpolant(IReadOnlyList<double[]> points, double[] scales, int power, bool quadratic)
    {
        this.power = power;
        count = points.Count;
        padded = (points.Count + 7) / 8 * 8;
        axes =
        [
            .. Enumerable
                .Range(0, scales.Length)
                .Where(column => points.Any(point => point[column] != points[0][column]))
                .Select(column => (column, points.Average(point => point[column]), scales[column])),
        ];
        centres =
        [
            .. axes.SelectMany(axis =>
                points.Select(point => (point[axis.Column] - axis.Centre) * axis.Scale).Concat(new double[padded - count])
            ),
        ];

        for (var axis = -1; axis < axes.Length; axis++)
            AddToTrend(-1, axis, RankTolerance);

        // Axes with many distinct values come first, as they have the most curvature to show.
        var levels = Array.ConvertAll(axes, axis => points.DistinctBy(point => point[axis.Column]).Count() - 1.0);
        var products =
            from first in Enumerable.Range(0, quadratic ? axes.Length : 0)
            from second in Enumerable.Range(first, axes.Length - first)
            orderby levels[first] * levels[second] descending
            select (first, second);
        foreach (var (first, second) in products.TakeWhile(_ => power == 5 || trend.Count < count / 3))
            AddToTrend(first, second, power == 5 ? RankTolerance : OptionalTermTolerance);

        factor = Factor(points);
    }

    /// <summary>The number of coefficients.</summary>
    public int Terms => padded + monomials.Count;

    /// <summary>How many of them, at the end, are the trend's.</summary>
    public int TrendTerms => monomials.Count;

    /// <summary>
    /// The smoothest form that does not magnify errors. A smoother one is more accurate between the points but wilder beyond
    /// them, and over a long recursion of fits that can grow without bound.
    /// </summary>
    /// <param name="points">The points to fit.</param>
    /// <param name="scales">For each column, what a unit of it counts for in distances.</param>
    /// <param name="targets">Points at which it will be evaluated.</param>
    public static Interpolant SmoothestStable(IReadOnlyList<double[]> points, double[] scales, IReadOnlyList<double[]> targets)
    {
        var dimensions = scales.Count(scale => scale > 0);
        (int Power, bool Quadratic)[] forms = [(5, true), (3, dimensions > 1), (3, false), (1, false)];

        // On a line the fifth power is too ill-conditioned.
        var allowsFifthPower = dimensions > 1 && points.Count >= (dimensions + 1) * (dimensions + 2);
        var stride = 1 + targets.Count / MaxProbes;
        var probes = targets.Where((_, k) => k % stride == 0).ToArray();
        return forms
            .Skip(allowsFifthPower ? 0 : 1)
            .Select(form => new Interpolant(points, scales, form.Power, form.Quadratic))
            .First(fit => fit.power == 1 || fit.NoiseGain(probes) <= MaxNoiseGain);
    }

    /// <summary>The work of a fit and of some evaluations, in multiply-adds.</summary>
    public double Cost(int evaluations) => count * (count + evaluations * (axes.Length + 4.0)) / 4;

    /// <summary>The coefficients that interpolate values at the points.</summary>
    /// <remarks>a = M⁻¹(I - QQ') y and b = R'(Q'y - (KQ)'a), with M as in <see cref="Factor"/>.</remarks>
    public void Fit(ReadOnlySpan<double> values, Span<double> coefficients)
    {
        coefficients[..Terms].Clear();
        var radial = coefficients[..count];
        values.CopyTo(radial);
        Span<double> projections = stackalloc double[trend.Count];
        RemoveTrend(radial, projections);
        Cholesky.Solve(factor, radial);
        for (var k = 0; k < trend.Count; k++)
            Simd.AddMultiple(projections[k] - Simd.Dot(radial, kernelTrend[k]), trendInMonomials[k], coefficients.Slice(padded, k + 1));
    }

    /// <summary>The transpose of <see cref="Fit"/>: adds to the adjoints of the values, and overwrites those of the coefficients.</summary>
    /// <remarks>With u = R ∂L/∂b, ∂L/∂y gains Q u + (I - QQ') M⁻¹(∂L/∂a - KQ u).</remarks>
    public void FitTransposed(Span<double> coefficientAdjoints, Span<double> valueAdjoints)
    {
        var radial = coefficientAdjoints[..count];
        for (var k = 0; k < trend.Count; k++)
        {
            var trendAdjoint = Simd.Dot(trendInMonomials[k], coefficientAdjoints[padded..]);
            Simd.AddMultiple(-trendAdjoint, kernelTrend[k], radial);
            Simd.AddMultiple(trendAdjoint, trend[k], valueAdjoints);
        }

        Cholesky.Solve(factor, radial);
        RemoveTrend(radial, stackalloc double[trend.Count]);
        Simd.Add(valueAdjoints, radial, valueAdjoints);
    }

    /// <summary>Writes the terms at a point. Their inner product with the coefficients is the fitted value.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Span<double> Basis(ReadOnlySpan<double> point, Span<double> terms)
    {
        Span<double> coordinates = stackalloc double[axes.Length + 1];
        Standardise(point, coordinates);
        Kernel(coordinates[1..], power, terms);
        Monomials(coordinates, terms[padded..]);
        return terms[..Terms];
    }

    /// <summary>Writes the trend's terms alone.</summary>
    public void Trend(ReadOnlySpan<double> point, Span<double> terms)
    {
        Span<double> coordinates = stackalloc double[axes.Length + 1];
        Standardise(point, coordinates);
        Monomials(coordinates, terms);
    }

    /// <summary>The fitted value's derivative in one column of a point.</summary>
    /// <remarks>
    /// The kernel of power m has φₘ'(r)/r = -m φₘ₋₂(r), with φ₋₁(r) = 1/r. So along axis j,
    /// ∂f/∂xⱼ = -m Σᵢ aᵢ φₘ₋₂(‖x - xᵢ‖) (xⱼ - xᵢⱼ) + Σₖ bₖ ∂pₖ/∂xⱼ, which the axis's scale turns into the column's units.
    /// </remarks>
    public double Derivative(ReadOnlySpan<double> point, int column, ReadOnlySpan<double> coefficients, Span<double> scratch)
    {
        var axis = 0;
        while (axis < axes.Length && axes[axis].Column != column)
            axis++;
        if (axis == axes.Length)
            return 0;
        Span<double> coordinates = stackalloc double[axes.Length + 1];
        Standardise(point, coordinates);
        Kernel(coordinates[1..], power - 2, scratch);
        var weighted = scratch[..padded];
        Simd.Multiply(weighted, coefficients, weighted);
        var derivative = -power * (coordinates[axis + 1] * Simd.Sum(weighted) - Simd.Dot(weighted, centres.AsSpan(axis * padded)));
        for (var k = 0; k < monomials.Count; k++)
        {
            var (first, second) = monomials[k];
            var monomialDerivative = (first == axis ? coordinates[second + 1] : 0) + (second == axis ? coordinates[first + 1] : 0);
            derivative += coefficients[padded + k] * monomialDerivative;
        }

        return derivative * axes[axis].Scale;
    }

    /// <summary>
    /// φ at the distance to each centre. Signs alternate with the power, which makes each conditionally positive definite.
    /// </summary>
    [MethodImpl(Simd.Kernel)]
    private static void Kernel<T>(ReadOnlySpan<double> coordinates, double[] centres, int power, Span<double> result)
        where T : struct, ILanes<T>
    {
        ref var from = ref MemoryMarshal.GetArrayDataReference(centres);
        ref var to = ref MemoryMarshal.GetReference(result);
        for (nuint at = 0, length = (nuint)result.Length; at < length; at += (nuint)T.Count)
        {
            var square = T.Of(0);
            for (var axis = 0; axis < coordinates.Length; axis++)
            {
                var gap = T.Load(ref from, (nuint)axis * length + at) - T.Of(coordinates[axis]);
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

    private void Kernel(ReadOnlySpan<double> coordinates, int power, Span<double> result)
    {
        if (Simd.IsWide)
            Kernel<WideLanes>(coordinates, centres, power, result[..padded]);
        else
            Kernel<NativeLanes>(coordinates, centres, power, result[..padded]);
    }

    /// <summary>How much it magnifies noise in the values, as a root mean square over some points.</summary>
    private double NoiseGain(double[][] points)
    {
        var noise = new double[count];
        var coefficients = new double[Terms];
        var terms = new double[Terms];
        var random = new RandomStream(0);
        var sum = 0.0;
        foreach (var chunk in points.Chunk(1 + points.Length / 4))
        {
            random.Normals(noise);
            Fit(noise, coefficients);
            sum += chunk.Sum(point => Math.Pow(Simd.Dot(Basis(point, terms), coefficients), 2));
        }

        return Math.Sqrt(sum / Math.Max(1, points.Length));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Monomials(ReadOnlySpan<double> coordinates, Span<double> terms)
    {
        for (var k = 0; k < monomials.Count; k++)
            terms[k] = coordinates[monomials[k].First + 1] * coordinates[monomials[k].Second + 1];
    }

    /// <summary>Writes 1, and then the standardised coordinates.</summary>
    private void Standardise(ReadOnlySpan<double> point, Span<double> coordinates)
    {
        coordinates[0] = 1;
        for (var axis = 0; axis < axes.Length; axis++)
            coordinates[axis + 1] = (point[axes[axis].Column] - axes[axis].Centre) * axes[axis].Scale;
    }

    /// <summary>
    /// Gram-Schmidt, done twice. A monomial that the points cannot tell from the earlier ones, such as an indicator's square,
    /// is left out.
    /// </summary>
    private void AddToTrend(int first, int second, double minResidual)
    {
        double Factor(int axis, int point) => axis < 0 ? 1 : centres[axis * padded + point];
        var vector = Enumerable.Range(0, count).Select(point => Factor(first, point) * Factor(second, point)).ToArray();
        var projections = new double[trend.Count];
        var size = Math.Sqrt(Simd.Dot(vector, vector));
        var inMonomials = (double[])[.. projections, 1];
        for (var pass = 0; pass < 2; pass++)
        {
            RemoveTrend(vector, projections);
            for (var k = 0; k < trend.Count; k++)
                Simd.AddMultiple(-projections[k], trendInMonomials[k], inMonomials.AsSpan(0, k + 1));
        }

        var residualNorm = Math.Sqrt(Simd.Dot(vector, vector));
        if (!(residualNorm > minResidual * size))
            return;
        monomials.Add((first, second));
        trend.Add(Array.ConvertAll(vector, value => value / residualNorm));
        trendInMonomials.Add(Array.ConvertAll(inMonomials, value => value / residualNorm));
    }

    /// <summary>Replaces y by (I - QQ') y, and writes Q'y.</summary>
    private void RemoveTrend(Span<double> values, Span<double> projections)
    {
        for (var k = 0; k < trend.Count; k++)
        {
            projections[k] = Simd.Dot(values, trend[k]);
            Simd.AddMultiple(-projections[k], trend[k], values);
        }
    }

    /// <summary>Factors M = (I - QQ') K (I - QQ') + s QQ', which is positive definite; s is the largest magnitude in K.</summary>
    /// <remarks>
    /// M = K - Σ (q u' + u q') over the columns q of Q, with u = K q - QQ'K q/2 - s q/2. Only the lower triangle is updated.
    /// </remarks>
    private double[] Factor(IReadOnlyList<double[]> points)
    {
        var matrix = new double[count * count];
        var terms = new double[Terms];
        for (var row = 0; row < count; row++)
            Basis(points[row], terms)[..count].CopyTo(matrix.AsSpan(row * count));
        var size = Math.Max(Simd.MaxNorm(matrix), 1e-100);
        kernelTrend.AddRange(
            trend.Select(vector => Enumerable.Range(0, count).Select(row => Simd.Dot(vector, matrix.AsSpan(row * count))).ToArray())
        );
        foreach (var (vector, image) in trend.Zip(kernelTrend))
        {
            var update = (double[])image.Clone();
            trend.ForEach(other => Simd.AddMultiple(-0.5 * Simd.Dot(other, image), other, update));
            Simd.AddMultiple(-0.5 * size, vector, update);
            for (var row = 0; row < count; row++)
            {
                Simd.AddMultiple(-vector[row], update, matrix.AsSpan(row * count, row + 1));
                Simd.AddMultiple(-update[row], vector, matrix.AsSpan(row * count, row + 1));
            }
        }

        // Points that nearly coincide need a ridge, and the smallest that works is used.
        for (var ridge = 1e-14 * size; ; ridge *= 100)
        {
            var attempt = (double[])matrix.Clone();
            for (var row = 0; row < count; row++)
                attempt[row * (count + 1)] += ridge;
            if (BlockedCholesky.Factor(attempt, count) || !(ridge < size))
                return attempt;
        }
    }
}
