using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.Caching;

/// <summary>
/// A cache whose entries are exact solutions scattered over the posterior, all weighted equally in one polynomial
/// regression. It is fitted once, and only its coefficients are kept. Chains share it.
/// </summary>
internal sealed class PolynomialEmulator
{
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
        var design = Matrix<double>.Build.DenseOfRowArrays(
            Enumerable
                .Range(0, entries.Count)
                .Select(entry =>
                {
                    var terms = new double[Terms];
                    Basis(entries.Coordinates(entry), terms);
                    return terms;
                })
        );
        var weights = (design.TransposeThisAndMultiply(design) + 1e-9 * Matrix<double>.Build.DenseIdentity(Terms))
            .Cholesky()
            .Solve(design.Transpose());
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

    public int Terms => Count(whitening.Dimension, degree);

    public string Description => $"{(degree == 1 ? "linear" : degree == 2 ? "quadratic" : "cubic")} fit to {Entries} exact solves";

    /// <summary>The number of terms in a polynomial.</summary>
    public static int Count(int dimension, int degree) => degree == 0 ? 1 : Count(dimension, degree - 1) * (dimension + degree) / degree;

    /// <summary>Points a little wider than the posterior's normal approximation, the same whatever the run's seed.</summary>
    public static double[] DesignPoint(NormalApproximation laplace, int index, double spread = 1.15)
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
        Span<double> place = stackalloc double[whitening.Dimension];
        Span<double> terms = stackalloc double[Terms];
        whitening.Apply(parameters, place);
        Basis(place, terms);
        coefficients.WeightedSum(terms, values, [], null);
        return Cholesky.Dot(place, place);
    }

    private void Basis(ReadOnlySpan<double> place, Span<double> terms)
    {
        terms[0] = 1;
        place.CopyTo(terms[1..]);
        for (int i = 0, next = place.Length + 1; degree > 1 && i < place.Length; i++)
        {
            for (var j = 0; j <= i; j++)
            {
                terms[next++] = place[i] * place[j];
                for (var k = 0; degree > 2 && k <= j; k++)
                    terms[next++] = place[i] * place[j] * place[k];
            }
        }
    }
}
