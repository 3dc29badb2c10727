using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's Emax, read from an <see cref="EmaxPolynomial"/>.</summary>
internal sealed class PolynomialPersonEmax(EmaxPolynomial polynomial) : IPersonEmax
{
    private readonly int size = polynomial.Sites.AnchorMean.Length;
    private readonly int terms = polynomial.Terms;

    /// <summary>C = c + Σₖ (θₖ - θ₀ₖ) dₖ, and its adjoint.</summary>
    private readonly double[] current = new double[polynomial.Coefficients.Length];
    private readonly double[] currentAdjoints = new double[polynomial.Coefficients.Length];
    private readonly double[] coordinates = new double[polynomial.Sites.AnchorMean.Length];
    private readonly double[] basis = new double[polynomial.Terms];
    private readonly double[] basisAdjoints = new double[polynomial.Terms];

    public void Load(ReadOnlySpan<double> parameters)
    {
        polynomial.Coefficients.CopyTo(current, 0);
        foreach (var (parameter, derivatives) in polynomial.Derivatives)
            Simd.AddMultiple(parameters[parameter] - polynomial.Sites.Anchor[parameter], derivatives, current);
    }

    public void Fill(Four[] scores, double[] coefficients, double[] emax)
    {
        for (var person = 0; person < polynomial.Reads.Length; person++)
        {
            polynomial.Basis(coefficients.AsSpan(person * size, size), coordinates, basis);
            foreach (var (entry, slot) in polynomial.Reads[person])
                emax[entry] = Simd.Dot(basis, current.AsSpan(slot * terms, terms));
        }
    }

    /// <remarks>With v̄ the adjoint of her Emax at a slot, monomial a gains v̄ Cₐ, and C̄ₐ gains v̄ xᵃ. Then θ̄ₖ gains dₖ'C̄.</remarks>
    public void Reverse(
        Four[] scores,
        double[] coefficients,
        double[] weights,
        ConditionalLikelihood.Adjoints adjoints,
        Four[] scoreAdjoints
    )
    {
        Array.Clear(currentAdjoints);
        for (var person = 0; person < polynomial.Reads.Length; person++)
        {
            if (weights[person] == 0)
                continue;
            polynomial.Basis(coefficients.AsSpan(person * size, size), coordinates, basis);
            Array.Clear(basisAdjoints);
            foreach (var (entry, slot) in polynomial.Reads[person])
            {
                var adjoint = adjoints.Emax[entry];
                Simd.AddMultiple(adjoint, current.AsSpan(slot * terms, terms), basisAdjoints);
                if (polynomial.Derivatives.Count > 0)
                    Simd.AddMultiple(adjoint, basis, currentAdjoints.AsSpan(slot * terms, terms));
            }

            polynomial.BasisReverse(coordinates, basis, basisAdjoints, adjoints.Scores.AsSpan(person * size, size));
        }

        foreach (var (parameter, derivatives) in polynomial.Derivatives)
            adjoints.Parameters[parameter] += Simd.Dot(derivatives, currentAdjoints);
        Array.Clear(adjoints.Emax);
    }
}
