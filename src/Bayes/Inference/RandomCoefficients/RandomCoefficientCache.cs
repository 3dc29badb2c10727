using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Inference.Caching;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>One random coefficient's map from a score η, at some common parameters, to the reference score ξ = Shift + Scale η.</summary>
internal readonly record struct ScoreMap(double Shift, double Scale);

/// <summary>
/// One cache over common parameters and random coefficients together. People's scores range far wider than the posterior does, so
/// Emax is a Chebyshev polynomial in them, whose coefficients are a quadratic <see cref="PolynomialEmulator"/> in the common parameters.
/// </summary>
/// <remarks>
/// <para>
/// A random coefficient, or its log, is μ(θ) + σ(θ) η. Its score is first restated in the population's distribution at the mode θ̂, as the
/// reference score ξ = (μ(θ) + σ(θ) η - μ(θ̂)) / σ(θ̂). Given ξ a person's coefficients are known, so the population's mean and sd drop
/// out of the emulator.
/// </para>
/// <para>
/// V(θ, ξ) ≈ Σₐ cₐ(θ) Tₐ(ξ), where Tₐ(ξ) = Πⱼ cos(aⱼ arccos(ξⱼ/R)), R is <see cref="MaxScore"/>, and the multi-indices a have a total
/// degree below the order. The c are laid out by multi-index and then needed slot.
/// </para>
/// </remarks>
internal sealed class RandomCoefficientCache
{
    /// <summary>A person with a reference score beyond this is solved exactly.</summary>
    private const double MaxScore = 4.5;

    /// <summary>A design point at which the model breaks down is moved nearer the mode, and in the end onto it.</summary>
    private static readonly double[] DesignSpreads = [PolynomialEmulator.DesignSpread, 0.5, 0.1, 0];

    private readonly Model model;
    private readonly (double Mean, double Sd)[] distributionsAtMode;

    /// <summary>The multi-indices a, in lexicographic order.</summary>
    private readonly int[][] degrees;
    private readonly PersonSlots layout;
    private readonly int[] needed;
    private readonly int order;
    private readonly int slots;
    private readonly PolynomialEmulator emulator;

    public RandomCoefficientCache(EstimationProblem estimation, NormalApproximation laplace, int order, ParallelOptions parallel)
    {
        layout = estimation.PersonSlots;
        needed = layout.Needed;
        this.order = order;
        model = estimation.Model;
        slots = needed.Length;
        var priors = model.Priors;
        var whitening = new WhiteningTransform(priors, laplace);
        var lattice = Lattice(model.RandomCoefficients.Count, order);
        var centre = priors.Constrain(laplace.Centre);
        distributionsAtMode = Distributions(centre);
        degrees = [.. lattice.Where(node => node.Sum() < order)];

        var atMode = FitChebyshev(estimation, lattice, centre) ?? throw estimation.Problem.Explain(model.WithDefaultArguments(centre));
        var entries = new EmaxStore(atMode, slots: null, first: 0, whitening.Dimension);
        entries.Reserve(2 * KernelWeights.Terms(whitening.Dimension, quadratic: true) + 4);
        Parallelism.For(entries.Count, parallel, index =>
        {
            var (point, fitted) = DesignSpreads
                .Select(spread => priors.Constrain(PolynomialEmulator.DesignPoint(laplace, index, spread)))
                .Select(point => (Point: point, Fitted: FitChebyshev(estimation, lattice, point)))
                .First(attempt => attempt.Fitted is not null);
            var coordinates = new double[whitening.Dimension];
            whitening.Apply(point, coordinates);
            entries.Set(index, coordinates, fitted!);
        });
        emulator = new(whitening, entries, degree: 2, Size, parallel);
    }

    /// <summary>The number of coefficients at one point of the common parameters.</summary>
    public int Size => degrees.Length * slots;

    public string Description =>
        $"degree {order - 1} in the random coefficients, by a {emulator.Description.Replace("exact solves", "grids of exact solves")}";

    /// <summary>Writes c(θ), and returns the maps from scores to reference scores at θ.</summary>
    /// <remarks>
    /// The average person, with η = 0, is solved exactly at every point anyway. So the constant term is shifted to make the polynomial
    /// pass through her solution.
    /// </remarks>
    public ScoreMap[] Load(double[] point, double[] average, double[] coefficients)
    {
        emulator.Predict(point, coefficients);
        var maps = ScoreMaps(point);
        var predicted = new double[slots];
        Span<double> basis = stackalloc double[degrees.Length];
        if (TryBasis(maps, stackalloc double[maps.Length], basis))
        {
            CombineAll(basis, coefficients, predicted);
            for (var i = 0; i < slots; i++)
                coefficients[i] += average[needed[i]] - predicted[i];
        }

        return maps;
    }

    /// <summary>Writes one person's entries of everyone's Emax. False if she is beyond the polynomial's domain.</summary>
    public bool TryPredict(double[] coefficients, ScoreMap[] maps, ReadOnlySpan<double> scores, int person, double[] emax)
    {
        Span<double> basis = stackalloc double[degrees.Length];
        if (!TryBasis(maps, scores, basis))
            return false;
        if (layout.IsDense)
        {
            CombineAll(basis, coefficients, emax.AsSpan(person * slots, slots));
            return true;
        }

        foreach (var (entry, position) in layout.Reads[person])
        {
            var sum = 0.0;
            for (var term = 0; term < basis.Length; term++)
                sum += basis[term] * coefficients[term * slots + position];
            emax[entry] = sum;
        }

        return true;
    }

    private bool TryBasis(ScoreMap[] maps, ReadOnlySpan<double> scores, Span<double> basis)
    {
        Span<double> reference = stackalloc double[maps.Length];
        for (var i = 0; i < reference.Length; i++)
        {
            reference[i] = maps[i].Shift + maps[i].Scale * scores[i];
            if (!(Math.Abs(reference[i]) <= MaxScore))
                return false;
        }

        Basis(reference, basis);
        return true;
    }

    private void CombineAll(ReadOnlySpan<double> basis, double[] coefficients, Span<double> emax)
    {
        if (Simd.IsWide && slots >= WideLanes.Count)
            Combine<WideLanes>(basis, coefficients, emax);
        else if (slots >= NativeLanes.Count)
            Combine<NativeLanes>(basis, coefficients, emax);
        else
            CombineFew(basis, coefficients, emax);
    }

    /// <summary>Every multi-index with entries below the order, in lexicographic order.</summary>
    private static List<int[]> Lattice(int dimensions, int order)
    {
        List<int[]> lattice = [Array.Empty<int>()];
        for (var dimension = 0; dimension < dimensions; dimension++)
            lattice = [.. lattice.SelectMany(node => Enumerable.Range(0, order).Select(i => (int[])[.. node, i]))];
        return lattice;
    }

    /// <summary>c(θ), from an exact solve at each node of the lattice; null if the model breaks down at one.</summary>
    /// <remarks>
    /// Index i stands for Chebyshev's node ξ = R cos(π (i + ½) / order). On those the polynomials are orthogonal, so
    /// cₐ = (2ᵏ / N) Σ Tₐ(ξ) V(θ, ξ) over the N nodes, where k counts the entries of a that are not zero.
    /// </remarks>
    private double[]? FitChebyshev(EstimationProblem estimation, List<int[]> lattice, double[] point)
    {
        var valuation = estimation.NewValuation();
        var fitted = new double[Size];
        var values = new double[slots];
        var basis = new double[degrees.Length];
        var maps = ScoreMaps(point);
        foreach (var node in lattice)
        {
            var reference = Array.ConvertAll(node, i => MaxScore * Math.Cos(Math.PI * (i + 0.5) / order));
            var scores = reference.Zip(maps, (score, map) => (score - map.Shift) / map.Scale);
            valuation.MoveTo([.. point, .. scores]);
            if (!model.Priors.Supports(point) || !valuation.Solve(BellmanSolver.SamplingTolerance))
                return null;

            Basis(reference, basis);
            for (var i = 0; i < slots; i++)
                values[i] = valuation.Values[needed[i]];
            for (var term = 0; term < basis.Length; term++)
            {
                var weight = basis[term] * Math.Pow(2, degrees[term].Count(degree => degree > 0)) / lattice.Count;
                Simd.AddMultiple(weight, values, fitted.AsSpan(term * slots, slots));
            }
        }

        return fitted;
    }

    /// <summary>μ(θ) and σ(θ) of each random coefficient.</summary>
    private (double Mean, double Sd)[] Distributions(double[] point)
    {
        var arguments = model.WithDefaultArguments(point);
        return [.. model.RandomCoefficients.Select(coefficient => (coefficient.Mean.At(arguments, []), coefficient.Sd.At(arguments, [])))];
    }

    private ScoreMap[] ScoreMaps(double[] point)
    {
        static ScoreMap Between((double Mean, double Sd) here, (double Mean, double Sd) mode) =>
            here.Sd > 0 && mode.Sd > 0 ? new((here.Mean - mode.Mean) / mode.Sd, here.Sd / mode.Sd) : new(Shift: 0, Scale: 1);
        return [.. Distributions(point).Zip(distributionsAtMode, Between)];
    }

    /// <summary>Writes Σₐ Tₐ cₐ, where the slots are too few to fill a vector.</summary>
    private static void CombineFew(ReadOnlySpan<double> basis, double[] coefficients, Span<double> emax)
    {
        emax.Clear();
        for (var i = 0; i < basis.Length * emax.Length; i++)
            emax[i % emax.Length] += basis[i / emax.Length] * coefficients[i];
    }

    /// <summary>Writes Σₐ Tₐ cₐ.</summary>
    /// <remarks>Four vectors of sums stay in registers. The last ones overlap their neighbours instead of leaving a remainder.</remarks>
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

    /// <summary>Writes each product of degree below the limit, in the order of <see cref="degrees"/>, and returns their number.</summary>
    /// <remarks>
    /// <paramref name="chebyshev"/> holds the polynomials of the dimensions still to multiply in, by dimension and then degree.
    /// </remarks>
    private static int Products(ReadOnlySpan<double> chebyshev, int order, int limit, double factor, Span<double> basis)
    {
        var count = 0;
        for (var degree = 0; degree < limit; degree++)
        {
            if (chebyshev.Length == order)
                basis[count++] = factor * chebyshev[degree];
            else
                count += Products(chebyshev[order..], order, limit - degree, factor * chebyshev[degree], basis[count..]);
        }

        return count;
    }

    /// <summary>Writes each Tₐ(ξ), by the recurrence T₀ = 1, T₁ = x and Tₙ = 2x Tₙ₋₁ - Tₙ₋₂ at x = ξⱼ/R.</summary>
    private void Basis(ReadOnlySpan<double> reference, Span<double> basis)
    {
        Span<double> all = stackalloc double[order * reference.Length];
        for (var dimension = 0; dimension < reference.Length; dimension++)
        {
            var chebyshev = all[(dimension * order)..];
            chebyshev[0] = 1;
            chebyshev[1] = reference[dimension] / MaxScore;
            for (var degree = 2; degree < order; degree++)
                chebyshev[degree] = 2 * chebyshev[1] * chebyshev[degree - 1] - chebyshev[degree - 2];
        }

        Products(all, order, order, 1, basis);
    }
}
