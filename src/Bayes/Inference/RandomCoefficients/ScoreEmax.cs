using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Emax at one point of the common parameters, as a polynomial in a person's scores. One instance serves one thread.</summary>
/// <remarks>
/// V(θ, η) ≈ Σₐ cₐ(θ) Tₐ(η), where c is linear in the exact solutions at the nodes of a <see cref="ChebyshevBasis"/>. Everyone shares
/// those solves, wherever her own nodes are. A score beyond <see cref="MaxScore"/> reads Emax there. The c are laid out by needed slot
/// and then multi-index, and Emax by person and then needed slot.
/// </remarks>
internal sealed class ScoreEmax
{
    private const double MaxScore = 5;

    private readonly ChebyshevBasis chebyshev;
    private readonly Valuation valuation;
    private readonly double tolerance;
    private readonly int dimensions;
    private readonly int[] needed;

    /// <summary>By person: the needed slots that her own terms read.</summary>
    private readonly int[][] slotsOf;
    private readonly double[] coefficients;
    private readonly double[] coefficientAdjoints;
    private readonly double[] basis;
    private readonly double[] basisAdjoints;
    private readonly double[] point;
    private readonly double[] clamped;

    public ScoreEmax(EstimationProblem estimation, Valuation valuation, int order, double tolerance)
    {
        this.valuation = valuation;
        this.tolerance = tolerance;
        dimensions = estimation.Model.RandomCoefficients.Count;
        needed = estimation.ListedData.Needed;
        chebyshev = new(dimensions, order, MaxScore);
        var indices = estimation.PersonTerms.SelectMany(table => table.EmaxIndices).SelectMany(branch => branch).Distinct();
        var byPerson = indices.ToLookup(index => index / needed.Length, index => index % needed.Length);
        slotsOf = [.. Enumerable.Range(0, estimation.Panel.People).Select(person => byPerson[person].ToArray())];
        coefficients = new double[needed.Length * chebyshev.Count];
        coefficientAdjoints = new double[coefficients.Length];
        basis = new double[chebyshev.Count];
        basisAdjoints = new double[chebyshev.Count];
        point = new double[estimation.Model.ArgumentCount];
        clamped = new double[dimensions];
    }

    /// <summary>Finds c(θ), and clears its adjoint. False if the model breaks down at a node.</summary>
    public bool Fit(ReadOnlySpan<double> parameters)
    {
        Array.Clear(coefficients);
        Array.Clear(coefficientAdjoints);
        foreach (var node in chebyshev.Nodes)
        {
            if (!SolveAt(parameters, node))
                return false;
            chebyshev.FitWeights(node, basis);
            for (var slot = 0; slot < needed.Length; slot++)
                Simd.AddMultiple(valuation.Values[needed[slot]], basis, OfSlot(coefficients, slot));
        }

        return true;
    }

    /// <summary>Writes everyone's Emax at her own scores.</summary>
    public void Predict(double[] scores, double[] emax)
    {
        for (var person = 0; person < slotsOf.Length; person++)
        {
            LoadBasis(scores, person);
            foreach (var slot in slotsOf[person])
                emax[person * needed.Length + slot] = Simd.Dot(basis, OfSlot(coefficients, slot));
        }
    }

    /// <summary>Writes everyone's Emax from an exact solve of her own. False if the model breaks down for someone.</summary>
    public bool SolveEach(ReadOnlySpan<double> parameters, double[] scores, double[] emax)
    {
        for (var person = 0; person < slotsOf.Length; person++)
        {
            if (!SolveAt(parameters, scores.AsSpan(person * dimensions, dimensions)))
                return false;
            foreach (var slot in slotsOf[person])
                emax[person * needed.Length + slot] = valuation.Values[needed[slot]];
        }

        return true;
    }

    /// <summary>The adjoint of <see cref="Predict"/>. It leaves the adjoints of Emax at zero.</summary>
    /// <remarks>With v̄ the adjoint of a person's Emax, c̄ₐ gains v̄ Tₐ(η), and η̄ⱼ gains Σₐ v̄'cₐ ∂Tₐ/∂ηⱼ.</remarks>
    public void PredictReverse(double[] scores, double[] weights, double[] emaxAdjoints, double[] scoreAdjoints)
    {
        for (var person = 0; person < slotsOf.Length; person++)
        {
            if (weights[person] == 0)
                continue;
            LoadBasis(scores, person);
            Array.Clear(basisAdjoints);
            foreach (var slot in slotsOf[person])
            {
                ref var adjoint = ref emaxAdjoints[person * needed.Length + slot];
                Simd.AddMultiple(adjoint, basis, OfSlot(coefficientAdjoints, slot));
                Simd.AddMultiple(adjoint, OfSlot(coefficients, slot), basisAdjoints);
                adjoint = 0;
            }

            for (var dimension = 0; dimension < dimensions; dimension++)
            {
                chebyshev.Differentiate(clamped, dimension, basis);
                if (Math.Abs(clamped[dimension]) < MaxScore)
                    scoreAdjoints[person * dimensions + dimension] += Simd.Dot(basis, basisAdjoints);
            }
        }
    }

    /// <summary>Adds the gradient that passes through c(θ). False if it cannot be computed.</summary>
    /// <remarks>The solution at the node ξ has the adjoint Σₐ (2ᵏ / N) Tₐ(ξ) c̄ₐ, which one adjoint solve carries to θ.</remarks>
    public bool FitReverse(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        var solutionGradient = new double[valuation.Values.Length];
        foreach (var node in chebyshev.Nodes)
        {
            chebyshev.FitWeights(node, basis);
            Array.Clear(solutionGradient);
            for (var slot = 0; slot < needed.Length; slot++)
                solutionGradient[needed[slot]] = Simd.Dot(basis, OfSlot(coefficientAdjoints, slot));
            if (!SolveAt(parameters, node) || !valuation.Solver.AddGradient(point, valuation.Values, solutionGradient, tolerance, gradient))
                return false;
        }

        return true;
    }

    private Span<double> OfSlot(double[] bySlot, int slot) => bySlot.AsSpan(slot * basis.Length, basis.Length);

    private void LoadBasis(double[] scores, int person)
    {
        for (var dimension = 0; dimension < dimensions; dimension++)
            clamped[dimension] = Math.Clamp(scores[person * dimensions + dimension], -MaxScore, MaxScore);
        chebyshev.Evaluate(clamped, basis);
    }

    private bool SolveAt(ReadOnlySpan<double> parameters, ReadOnlySpan<double> scores)
    {
        parameters.CopyTo(point);
        scores.CopyTo(point.AsSpan(point.Length - dimensions));
        valuation.MoveTo(point);
        return valuation.Solve(tolerance);
    }
}
