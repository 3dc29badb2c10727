using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>A quadratic stand-in for each person's log likelihood, made at one anchor θ₀. Shared between threads once fitted.</summary>
/// <remarks>
/// Let ξ = A(θ₀)⁻¹ (b - μ(θ₀)) be her coefficients b as scores in the anchor's population. Then, up to a constant,
/// <code>
/// ℓᵢ(θ, b) ≈ (hᵢ + Gᵢ (θ - θ₀))'ξ - ξ'Hᵢ ξ / 2
/// </code>
/// with Hᵢ positive semidefinite. These are the sites of expectation propagation: times any normal population they give a normal posterior.
/// They only place draws and coordinates, so their error costs precision and biases nothing. People go as in <see cref="SmallMatrices"/>.
/// </remarks>
internal sealed class NormalSites
{
    /// <summary>Sites that say nothing, so that everyone's posterior is the population.</summary>
    public NormalSites(Model model, int people, double[] anchor)
    {
        var population = new PopulationNormal(model);
        var size = population.Size;
        var groups = SmallMatrices.Groups(people);
        population.Load(model.WithDefaultArguments(anchor));
        Anchor = anchor;
        AnchorMean = population.Mean;
        AnchorInverse = new double[size * size];
        population.Invert(AnchorInverse);
        Common = [.. Enumerable.Range(0, anchor.Length).Except(population.Parameters)];
        Gradients = new Four[groups * size];
        Precisions = new Four[groups * size * size];
        Shifts = Array.ConvertAll(Common, _ => new Four[groups * size]);
    }

    /// <summary>θ₀.</summary>
    public double[] Anchor { get; }

    /// <summary>μ(θ₀).</summary>
    public double[] AnchorMean { get; }

    /// <summary>A(θ₀)⁻¹.</summary>
    public double[] AnchorInverse { get; }

    /// <summary>The parameters that have a column in G: all but the population's.</summary>
    public int[] Common { get; }

    /// <summary>Emax near the anchor; null if none is needed, or it could not be fitted.</summary>
    public EmaxPolynomial? Emax { get; set; }

    /// <summary>h.</summary>
    public Four[] Gradients { get; }

    /// <summary>H, with both triangles.</summary>
    public Four[] Precisions { get; }

    /// <summary>The columns of G.</summary>
    public Four[][] Shifts { get; }
}
