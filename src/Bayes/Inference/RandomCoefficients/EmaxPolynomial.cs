using Bayes.Numerics;
using Bayes.Solving;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Emax near an anchor θ₀, as a polynomial in many random coefficients. It only guides searches and proposals.</summary>
/// <remarks>
/// With ξ = A₀⁻¹ (b - μ₀) as in <see cref="NormalSites"/> and x = s asinh(ξ/s), which grows slowly beyond the population,
/// <code>
/// V(θ, b) ≈ Σₐ (cₐ + Σₖ (θₖ - θ₀ₖ) dₖₐ) xᵃ
/// </code>
/// over the monomials of the highest degree that a budget of terms allows. c is fitted by least squares to exact solves at quasi-random ξ,
/// and each dₖ to their forward differences. Both are laid out by needed slot and then term. Shared between threads.
/// </remarks>
internal sealed class EmaxPolynomial
{
    /// <summary>s.</summary>
    private const double CentralWidth = 3;
    private const int MaxTerms = 240;
    private const int MaxDegree = 5;
    private const int PointsPerTerm = 4;

    /// <summary>The sd of the ξ that are solved.</summary>
    private const double DesignSpread = 1.25;

    private readonly EstimationProblem estimation;
    private readonly int size;
    private readonly int[] needed;

    /// <summary>Each monomial after the constant is an earlier one times a coordinate.</summary>
    private readonly (int Parent, int Coordinate)[] terms;

    private EmaxPolynomial(EstimationProblem estimation, NormalSites sites)
    {
        this.estimation = estimation;
        Sites = sites;
        size = sites.AnchorMean.Length;
        needed = estimation.ListedData.Needed;
        terms = Monomials(size);
    }

    public NormalSites Sites { get; }

    public int Terms => terms.Length;

    /// <inheritdoc cref="PersonSlots.Reads"/>
    public (int Entry, int Position)[][] Reads => estimation.PersonSlots.Reads;

    /// <summary>c.</summary>
    public double[] Coefficients { get; private set; } = [];

    /// <summary>dₖ, for each parameter that moves Emax while b is held.</summary>
    public List<(int Parameter, double[] Coefficients)> Derivatives { get; } = [];

    /// <summary>Null if the model breaks down at too many of the points.</summary>
    public static EmaxPolynomial? Fit(EstimationProblem estimation, NormalSites sites, CancellationToken cancellation)
    {
        var polynomial = new EmaxPolynomial(estimation, sites);
        return polynomial.Fit(cancellation) ? polynomial : null;
    }

    /// <summary>Writes x and each monomial, for one person's b.</summary>
    public void Basis(ReadOnlySpan<double> coefficients, Span<double> coordinates, Span<double> basis)
    {
        for (var row = 0; row < size; row++)
        {
            var score = 0.0;
            for (var column = 0; column <= row; column++)
                score += Sites.AnchorInverse[row * size + column] * (coefficients[column] - Sites.AnchorMean[column]);
            coordinates[row] = CentralWidth * Math.Asinh(score / CentralWidth);
        }

        basis[0] = 1;
        for (var term = 1; term < terms.Length; term++)
            basis[term] = basis[terms[term].Parent] * coordinates[terms[term].Coordinate];
    }

    /// <summary><see cref="Basis"/> in reverse: adds to b̄, and overwrites the monomials' adjoints.</summary>
    /// <remarks>ξ̄ = x̄ / cosh(x/s), and b̄ gains A₀'⁻¹ξ̄.</remarks>
    public void BasisReverse(
        ReadOnlySpan<double> coordinates,
        ReadOnlySpan<double> basis,
        Span<double> basisAdjoints,
        Span<double> adjoints
    )
    {
        Span<double> coordinateAdjoints = stackalloc double[size];
        for (var term = terms.Length - 1; term > 0; term--)
        {
            var (parent, coordinate) = terms[term];
            basisAdjoints[parent] += basisAdjoints[term] * coordinates[coordinate];
            coordinateAdjoints[coordinate] += basisAdjoints[term] * basis[parent];
        }

        for (var row = 0; row < size; row++)
        {
            var scoreAdjoint = coordinateAdjoints[row] / Math.Cosh(coordinates[row] / CentralWidth);
            for (var column = 0; column <= row; column++)
                adjoints[column] += Sites.AnchorInverse[row * size + column] * scoreAdjoint;
        }
    }

    private static (int Parent, int Coordinate)[] Monomials(int size)
    {
        List<(int Parent, int Coordinate)> terms = [(0, 0)];
        for (int degree = 1, first = 0; degree <= MaxDegree; degree++)
        {
            var parents = Enumerable.Range(first, terms.Count - first);
            var next = parents
                .SelectMany(parent => Enumerable.Range(0, size).Skip(terms[parent].Coordinate).Select(j => (parent, j)))
                .ToList();
            if (terms.Count + next.Count > MaxTerms)
                break;
            first = terms.Count;
            terms.AddRange(next);
        }

        return [.. terms];
    }

    private bool Fit(CancellationToken cancellation)
    {
        var anchor = Sites.Anchor;
        var solveAtAnchor = NewSolver(anchor, cancellation);
        var solved = Design().Select(point => (Point: point, Emax: solveAtAnchor(point)!)).Where(one => one.Emax is not null).ToList();
        if (solved.Count < 2 * Terms)
            return false;

        // A slight ridge serves coefficients whose sd is 0.
        var build = Matrix<double>.Build;
        var design = build.DenseOfColumnArrays(solved.Select(one => BasisAt(one.Point)));
        var projection = (design.TransposeAndMultiply(design) + 1e-6 * build.DenseIdentity(Terms)).Solve(design);
        double[] Project(IEnumerable<double[]> byPoint) => (projection * build.DenseOfRowArrays(byPoint)).ToColumnMajorArray();
        Coefficients = Project(solved.Select(one => one.Emax));
        for (var parameter = 0; parameter < anchor.Length; parameter++)
        {
            var step = 1e-3 * Math.Max(Math.Abs(anchor[parameter]), 0.01);
            var solve = NewSolver([.. anchor.Select((value, index) => index == parameter ? value + step : value)], cancellation);
            double[] Difference((double[] Point, double[] Emax) one) =>
                [.. (solve(one.Point) ?? one.Emax).Zip(one.Emax, (moved, still) => (moved - still) / step)];
            if (solved.Take(4).Any(one => step * Simd.MaxNorm(Difference(one)) > 1e-9 * (1 + Simd.MaxNorm(one.Emax))))
                Derivatives.Add((parameter, Project(solved.Select(Difference))));
        }

        return true;
    }

    /// <summary>The values of b at which the model is solved.</summary>
    private IEnumerable<double[]> Design()
    {
        var population = new PopulationNormal(estimation.Model);
        population.Load(estimation.Model.WithDefaultArguments(Sites.Anchor));
        double[] Coefficients(double[] scores) =>
            [.. population.Mean.Select((mean, row) => mean + DesignSpread * Simd.Dot(scores, population.Factor.AsSpan(row * size, size)))];
        return Models.ScoreGrid.Of(size, PointsPerTerm * Terms).Select(node => Coefficients(node.Scores));
    }

    private double[] BasisAt(double[] coefficients)
    {
        var basis = new double[Terms];
        Basis(coefficients, new double[size], basis);
        return basis;
    }

    /// <summary>At some θ, the exact Emax at the needed slots as a function of b; null where the model breaks down.</summary>
    private Func<double[], double[]?> NewSolver(double[] parameters, CancellationToken cancellation)
    {
        var valuation = estimation.NewValuation();
        var population = new PopulationNormal(estimation.Model);
        var inverse = new double[size * size];
        population.Load(estimation.Model.WithDefaultArguments(parameters));
        population.Invert(inverse);
        return coefficients =>
        {
            cancellation.ThrowIfCancellationRequested();
            double[] deviations = [.. coefficients.Zip(population.Mean, (own, mean) => own - mean)];
            valuation.MoveTo([.. parameters, .. deviations.Select((_, row) => Simd.Dot(deviations, inverse.AsSpan(row * size, size)))]);
            Array.Clear(valuation.Values);
            return valuation.Solve(BellmanSolver.TightTolerance) ? Array.ConvertAll(needed, slot => valuation.Values[slot]) : null;
        };
    }
}
