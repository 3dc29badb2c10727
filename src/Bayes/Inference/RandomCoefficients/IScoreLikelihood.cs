namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's log likelihood ℓᵢ(ηᵢ), each at her own scores. Scores are laid out by person and then dimension.</summary>
internal interface IScoreLikelihood
{
    /// <summary>Writes each ℓᵢ.</summary>
    void Evaluate(double[] scores, double[] byPerson);

    /// <summary>Writes each wᵢ ∂ℓᵢ/∂ηᵢ, and adds Σᵢ wᵢ ∂ℓᵢ/∂θ to a gradient of its own. The weights w may have either sign.</summary>
    void Reverse(double[] scores, double[] weights, double[] scoreAdjoints);
}
