using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Inference.Caching;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>
/// One cache over common and personal parameters together. People's scores range far wider than the posterior does, so
/// Emax is a Chebyshev polynomial in them, whose coefficients are a quadratic <see cref="PolynomialEmulator"/> in the common ones.
/// Scores are first restated in the population's law at the mode. Emax at such a <em>place</em> depends on her own
/// values alone, so the population's mean and sd drop out of the surface.
/// </summary>
internal sealed class RandomCoefficientCache
{
    /// <summary>Places beyond this are solved exactly.</summary>
    private const double Reach = 4.5;

    private readonly Model model;
    private readonly (double Mean, double Sd)[] lawsAtMode;
    private readonly int[][] degrees;
    private readonly int[] needed;
    private readonly int order;
    private readonly int slots;
    private readonly PolynomialEmulator emulator;

    public RandomCoefficientCache(
        EstimationProblem estimation,
        NormalApproximation laplace,
        int[] needed,
        int order,
        ParallelOptions parallel
    )
    {
        var priors = estimation.Model.Priors;
        var whitening = new WhiteningTransform(estimation.Model.Priors, laplace);
        var lattice = estimation.Model.RandomCoefficients.Aggregate<RandomCoefficient, List<int[]>>(
            [
                [],
            ],
            (before, _) => [.. before.SelectMany(node => Enumerable.Range(0, order).Select(i => (int[])[.. node, i]))]
        );
        var centre = priors.Constrain(laplace.Centre);
        this.needed = needed;
        model = estimation.Model;
        lawsAtMode = Laws(centre);
        this.order = order;
        slots = needed.Length;
        degrees = [.. lattice.Where(node => node.Sum() < order)];

        // On Chebyshev's nodes the polynomials are orthogonal, so each coefficient is a weighted sum of the solutions.
        double[]? Fit(double[] point)
        {
            var valuation = estimation.NewValuation();
            var fitted = new double[Size];
            var values = new double[slots];
            var basis = new double[degrees.Length];
            var frame = Frame(point);
            foreach (var place in lattice.Select(node => Array.ConvertAll(node, i => Reach * Math.Cos(Math.PI * (i + 0.5) / order))))
            {
                valuation.MoveTo([.. point, .. place.Zip(frame, (at, axis) => (at - axis.Shift) / axis.Stretch)]);
                if (!priors.Supports(point) || !valuation.Solve(BellmanSolver.SamplingTolerance))
                    return null;
                Basis(place, basis);
                for (var i = 0; i < slots; i++)
                    values[i] = valuation.Values[needed[i]];
                for (var term = 0; term < basis.Length; term++)
                    Simd.AddMultiple(
                        basis[term] * Math.Pow(2, degrees[term].Count(degree => degree > 0)) / lattice.Count,
                        values,
                        fitted.AsSpan(term * slots, slots)
                    );
            }

            return fitted;
        }

        var entries = new EmaxStore(
            Fit(centre) ?? throw estimation.Problem.Explain(estimation.Model.WithZeroScores(centre)),
            null,
            0,
            whitening.Dimension
        );
        entries.Reserve(2 * KernelWeights.Terms(whitening.Dimension, quadratic: true) + 4);
        Parallelism.For(entries.Count, parallel, index =>
        {
            var place = new double[whitening.Dimension];
            var (point, fitted) = new[] { 1.15, 0.5, 0.1, 0 }
                .Select(spread => priors.Constrain(PolynomialEmulator.DesignPoint(laplace, index, spread)))
                .Select(point => (point, Fit(point)))
                .First(one => one.Item2 is not null);
            whitening.Apply(point, place);
            entries.Set(index, place, fitted!);
        });
        emulator = new(whitening, entries, degree: 2, Size, parallel);
    }

    /// <summary>The number of coefficients at one point of the common parameters.</summary>
    public int Size => degrees.Length * slots;

    public string Description =>
        $"degree {order - 1} in the personal parameters, by a {emulator.Description.Replace("exact solves", "grids of exact solves")}";

    /// <summary>The average person is solved exactly at every point anyway, so the polynomial is shifted to pass through her solution.</summary>
    public (double Shift, double Stretch)[] Load(double[] point, double[] average, double[] coefficients)
    {
        emulator.Predict(point, coefficients);
        var frame = Frame(point);
        var predicted = new double[slots];
        if (TryPredict(coefficients, frame, stackalloc double[frame.Length], predicted))
        {
            for (var i = 0; i < slots; i++)
                coefficients[i] += average[needed[i]] - predicted[i];
        }

        return frame;
    }

    /// <summary>False for a person beyond the cache's reach.</summary>
    public bool TryPredict(double[] coefficients, (double Shift, double Stretch)[] frame, ReadOnlySpan<double> scores, Span<double> emax)
    {
        Span<double> place = stackalloc double[frame.Length];
        for (var i = 0; i < place.Length; i++)
        {
            place[i] = frame[i].Shift + frame[i].Stretch * scores[i];
            if (!(Math.Abs(place[i]) <= Reach))
                return false;
        }

        Span<double> basis = stackalloc double[degrees.Length];
        Basis(place, basis);
        if (Simd.IsWide && slots >= WideLanes.Count)
            Combine<WideLanes>(basis, coefficients, emax);
        else if (slots >= NativeLanes.Count)
            Combine<NativeLanes>(basis, coefficients, emax);
        else
            CombineFew(basis, coefficients, emax);
        return true;
    }

    private (double Mean, double Sd)[] Laws(double[] point) =>
        [
            .. model.RandomCoefficients.Select(own =>
                (own.Mean.At(model.WithZeroScores(point), []), own.Sd.At(model.WithZeroScores(point), []))
            ),
        ];

    /// <summary>What turns a score at some point into a place.</summary>
    private (double Shift, double Stretch)[] Frame(double[] point) =>
        [
            .. Laws(point)
                .Zip(lawsAtMode, (law, mode) => law.Sd > 0 && mode.Sd > 0 ? ((law.Mean - mode.Mean) / mode.Sd, law.Sd / mode.Sd) : (0, 1)),
        ];

    private static void CombineFew(ReadOnlySpan<double> basis, double[] coefficients, Span<double> emax)
    {
        emax.Clear();
        for (var i = 0; i < basis.Length * emax.Length; i++)
            emax[i % emax.Length] += basis[i / emax.Length] * coefficients[i];
    }

    /// <summary>Four vectors of sums stay in registers. The last ones overlap their neighbours instead of leaving a remainder.</summary>
    [MethodImpl(Simd.Kernel)]
    private static void Combine<T>(ReadOnlySpan<double> basis, double[] coefficients, Span<double> emax)
        where T : struct, ILanes<T>
    {
        ref var to = ref MemoryMarshal.GetReference(emax);
        for (int start = 0, last = emax.Length - T.Count; start < emax.Length; start += 4 * T.Count)
        {
            nuint a0 = (nuint)Math.Min(start, last),
                a1 = (nuint)Math.Min(start + T.Count, last),
                a2 = (nuint)Math.Min(start + 2 * T.Count, last),
                a3 = (nuint)Math.Min(start + 3 * T.Count, last);
            T s0 = default,
                s1 = default,
                s2 = default,
                s3 = default;
            for (var term = 0; term < basis.Length; term++)
            {
                ref var from = ref coefficients[term * emax.Length];
                var weight = T.Of(basis[term]);
                s0 = T.Fma(weight, T.Load(ref from, a0), s0);
                s1 = T.Fma(weight, T.Load(ref from, a1), s1);
                s2 = T.Fma(weight, T.Load(ref from, a2), s2);
                s3 = T.Fma(weight, T.Load(ref from, a3), s3);
            }

            s0.Store(ref to, a0);
            s1.Store(ref to, a1);
            s2.Store(ref to, a2);
            s3.Store(ref to, a3);
        }
    }

    /// <summary>Writes each product of degree below <paramref name="limit"/>, in the order of <see cref="degrees"/>, and returns their number.</summary>
    private static int Products(ReadOnlySpan<double> powers, int order, int limit, double factor, Span<double> basis)
    {
        var count = 0;
        for (var degree = 0; degree < limit; degree++)
        {
            if (powers.Length == order)
                basis[count++] = factor * powers[degree];
            else
                count += Products(powers[order..], order, limit - degree, factor * powers[degree], basis[count..]);
        }

        return count;
    }

    private void Basis(ReadOnlySpan<double> place, Span<double> basis)
    {
        Span<double> all = stackalloc double[order * place.Length];
        for (var dimension = 0; dimension < place.Length; dimension++)
        {
            var powers = all[(dimension * order)..];
            powers[0] = 1;
            powers[1] = place[dimension] / Reach;
            for (var degree = 2; degree < order; degree++)
                powers[degree] = 2 * powers[1] * powers[degree - 1] - powers[degree - 2];
        }

        Products(all, order, order, 1, basis);
    }
}
