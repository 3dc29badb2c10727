using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.Caching;

/// <summary>
/// A cache whose entries are exact solutions scattered over the posterior, all weighted equally in one polynomial
/// regression. It is fitted once, and only its coefficients are kept. Chains share it.
/// </summary>
/// <remarks>
/// V̂(θ) = V₀ + Σₜ φₜ(z) Bₜ, where V₀ is the solution at the mode, z is θ whitened, and φ lists the monomials: see <see cref="Basis"/>.
/// By least squares B = (Φ'Φ + λI)⁻¹ Φ'D, where row k of Φ is φ(zₖ) and row k of D is Vₖ - V₀.
/// </remarks>
internal sealed class PolynomialEmulator
{
    /// <summary>The sd of the design points, as a multiple of the posterior's.</summary>
    public const double DesignSpread = 1.15;

    /// <summary>λ.</summary>
    private const double Ridge = 1e-9;

    /// <summary>Entry t has Bₜ as its difference from the anchor. Its coordinates are unused.</summary>
    private readonly EmaxStore coefficients;
    private readonly WhiteningTransform whitening;
    private readonly int degree;

    /// <param name="whitening">The coordinates.</param>
    /// <param name="entries">The solutions.</param>
    /// <param name="degree">From 1 to 3.</param>
    /// <param name="size">The length of a whole solution.</param>
    /// <param name="parallel">The threads to use.</param>
    public PolynomialEmulator(WhiteningTransform whitening, EmaxStore entries, int degree, int size, ParallelOptions parallel)
    {
        this.whitening = whitening;
        this.degree = degree;
        Entries = entries.Count;
        coefficients = entries.EmptyCopy();
        var rows = Enumerable.Range(0, entries.Count).Select(entry => DesignRow(entries.Coordinates(entry)));
        var design = Matrix<double>.Build.DenseOfRowArrays(rows);
        var gram = design.TransposeThisAndMultiply(design) + Ridge * Matrix<double>.Build.DenseIdentity(Terms);
        var weights = gram.Cholesky().Solve(design.Transpose());
        coefficients.Reserve(Terms);
        Parallelism.For(
            Terms,
            parallel,
            () => new double[size],
            (term, scratch) =>
            {
                entries.WeightedSum(weights.Row(term).ToArray(), scratch, [], null);
                coefficients.Set(term, new double[whitening.Dimension], scratch);
            }
        );
    }

    public int Entries { get; }

    public int Terms => TermCount(whitening.Dimension, degree);

    public string Description => $"{DegreeName} fit to {Entries} exact solves";

    private string DegreeName =>
        degree switch
        {
            1 => "linear",
            2 => "quadratic",
            _ => "cubic",
        };

    /// <summary>The number of terms in a polynomial: (dimension + degree) choose degree.</summary>
    public static int TermCount(int dimension, int degree) =>
        degree == 0 ? 1 : TermCount(dimension, degree - 1) * (dimension + degree) / degree;

    /// <summary>Points a little wider than the posterior's normal approximation, the same whatever the run's seed.</summary>
    /// <remarks>m + spread · L ε in unconstrained coordinates, where ε is standard normal and depends on the index alone.</remarks>
    public static double[] DesignPoint(NormalApproximation laplace, int index, double spread = DesignSpread)
    {
        var step = new double[laplace.Dimension];
        var position = new double[laplace.Dimension];
        new RandomStream(0, index).Normals(step);
        laplace.Move(laplace.Centre, spread, step, position);
        return position;
    }

    /// <summary>Writes the prediction, and returns the point's squared distance from the mode.</summary>
    public double Predict(ReadOnlySpan<double> parameters, double[] values)
    {
        Span<double> coordinates = stackalloc double[whitening.Dimension];
        Span<double> terms = stackalloc double[Terms];
        whitening.Apply(parameters, coordinates);
        Basis(coordinates, terms);
        coefficients.WeightedSum(terms, values, [], null);
        return Cholesky.Dot(coordinates, coordinates);
    }

    private double[] DesignRow(ReadOnlySpan<double> coordinates)
    {
        var row = new double[Terms];
        Basis(coordinates, row);
        return row;
    }

    /// <summary>Writes φ(z): 1, then each zᵢ, then each zᵢzⱼ with j ≤ i, followed at once in a cubic by its zᵢzⱼzₖ with k ≤ j.</summary>
    private void Basis(ReadOnlySpan<double> coordinates, Span<double> terms)
    {
        terms[0] = 1;
        coordinates.CopyTo(terms[1..]);
        if (degree <= 1)
            return;

        var next = coordinates.Length + 1;
        for (var i = 0; i < coordinates.Length; i++)
        {
            for (var j = 0; j <= i; j++)
            {
                terms[next++] = coordinates[i] * coordinates[j];
                for (var k = 0; degree > 2 && k <= j; k++)
                    terms[next++] = coordinates[i] * coordinates[j] * coordinates[k];
            }
        }
    }
}
