namespace Bayes.Inference.RandomCoefficients;

/// <summary>Products of Chebyshev polynomials on the cube [-R, R]ᵈ, and the lattice that fits them. Shared between threads.</summary>
/// <remarks>
/// Tₐ(ξ) = Πⱼ cos(aⱼ arccos(ξⱼ/R)), for the multi-indices a whose total degree is below the order, in lexicographic order. On the N
/// nodes of the lattice they are orthogonal, so f ≈ Σₐ cₐ Tₐ with cₐ = (2ᵏ / N) Σ Tₐ(ξ) f(ξ), where k counts the entries of a above 0.
/// </remarks>
internal sealed class ChebyshevBasis
{
    private readonly int order;
    private readonly double radius;

    /// <summary>2ᵏ, by multi-index.</summary>
    private readonly double[] multiples;

    public ChebyshevBasis(int dimensions, int order, double radius)
    {
        this.order = order;
        this.radius = radius;
        List<int[]> lattice = [Array.Empty<int>()];
        for (var dimension = 0; dimension < dimensions; dimension++)
            lattice = [.. lattice.SelectMany(node => Enumerable.Range(0, order).Select(i => (int[])[.. node, i]))];
        Nodes = [.. lattice.Select(node => Array.ConvertAll(node, i => radius * Math.Cos(Math.PI * (i + 0.5) / order)))];
        multiples = [.. lattice.Where(node => node.Sum() < order).Select(node => Math.Pow(2, node.Count(degree => degree > 0)))];
    }

    /// <summary>Every combination of Chebyshev's nodes ξ = R cos(π (i + ½) / order). The last dimension varies fastest.</summary>
    public double[][] Nodes { get; }

    /// <summary>The number of polynomials.</summary>
    public int Count => multiples.Length;

    /// <summary>Writes each Tₐ(ξ).</summary>
    public void Evaluate(ReadOnlySpan<double> point, Span<double> basis)
    {
        Span<double> polynomials = stackalloc double[order * point.Length];
        Polynomials(point, polynomials);
        Products(polynomials, order, 1, basis);
    }

    /// <summary>Writes each ∂Tₐ/∂ξⱼ, by the recurrence T'ₙ = 2 Tₙ₋₁ + 2x T'ₙ₋₁ - T'ₙ₋₂ at x = ξⱼ/R.</summary>
    public void Differentiate(ReadOnlySpan<double> point, int dimension, Span<double> derivatives)
    {
        Span<double> polynomials = stackalloc double[order * point.Length];
        Span<double> slopes = stackalloc double[order];
        Polynomials(point, polynomials);
        var own = polynomials.Slice(dimension * order, order);
        slopes[0] = 0;
        slopes[1] = 1;
        for (var degree = 2; degree < order; degree++)
            slopes[degree] = 2 * own[degree - 1] + 2 * own[1] * slopes[degree - 1] - slopes[degree - 2];
        slopes.CopyTo(own);
        Products(polynomials, order, 1 / radius, derivatives);
    }

    /// <summary>Writes (2ᵏ / N) Tₐ(ξ): the weight in each cₐ of the function's value at one of the <see cref="Nodes"/>.</summary>
    public void FitWeights(ReadOnlySpan<double> node, Span<double> weights)
    {
        Evaluate(node, weights);
        for (var term = 0; term < multiples.Length; term++)
            weights[term] = weights[term] * multiples[term] / Nodes.Length;
    }

    /// <summary>By dimension and then degree, from the recurrence T₀ = 1, T₁ = x and Tₙ = 2x Tₙ₋₁ - Tₙ₋₂ at x = ξⱼ/R.</summary>
    private void Polynomials(ReadOnlySpan<double> point, Span<double> polynomials)
    {
        for (var dimension = 0; dimension < point.Length; dimension++)
        {
            var chebyshev = polynomials[(dimension * order)..];
            chebyshev[0] = 1;
            chebyshev[1] = point[dimension] / radius;
            for (var degree = 2; degree < order; degree++)
                chebyshev[degree] = 2 * chebyshev[1] * chebyshev[degree - 1] - chebyshev[degree - 2];
        }
    }

    /// <summary>Writes each product of degree below the limit, and returns their number.</summary>
    /// <remarks><paramref name="polynomials"/> holds those of the dimensions still to multiply in, by dimension and then degree.</remarks>
    private int Products(ReadOnlySpan<double> polynomials, int limit, double factor, Span<double> basis)
    {
        if (polynomials.Length == order)
        {
            for (var degree = 0; degree < limit; degree++)
                basis[degree] = factor * polynomials[degree];
            return limit;
        }

        var count = 0;
        for (var degree = 0; degree < limit; degree++)
            count += Products(polynomials[order..], limit - degree, factor * polynomials[degree], basis[count..]);
        return count;
    }
}
