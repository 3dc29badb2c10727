using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's Emax at her own coefficients, by person and then needed slot. One instance serves one thread.</summary>
/// <remarks>Her scores η are laid out by group, and her coefficients b = μ + A η by person and then dimension.</remarks>
internal interface IPersonEmax
{
    /// <summary>Writes it; NaN for a person at whose coefficients the model breaks down.</summary>
    void Fill(Four[] scores, double[] coefficients, double[] emax);

    /// <summary>Carries the adjoints of Emax on, to θ and to either η or b, and leaves them at zero.</summary>
    /// <remarks>People without weight are skipped.</remarks>
    void Reverse(Four[] scores, double[] coefficients, double[] weights, ConditionalLikelihood.Adjoints adjoints, Four[] scoreAdjoints);
}
