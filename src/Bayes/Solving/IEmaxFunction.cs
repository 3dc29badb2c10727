using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>How a block of choice values becomes Emax and choice probabilities. Families of shocks differ only in this.</summary>
/// <remarks>Emax is E = 𝔼 maxⱼ (vⱼ + εⱼ), and the probability of choice j is Pⱼ = ∂E/∂vⱼ.</remarks>
internal interface IEmaxFunction
{
    /// <summary>Writes Emax and, unless <paramref name="probabilities"/> is null, each choice's probability.</summary>
    /// <remarks>
    /// <paramref name="emax"/> counts from the start of the block. The probabilities are by choice and row of the whole table.
    /// </remarks>
    void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities);

    /// <summary>As <see cref="Apply"/>, with the probabilities by which people choose, where those are not Emax's derivatives.</summary>
    void Decide(ChoiceValues values, Block block, Span<double> emax, double[][] probabilities) => Apply(values, block, emax, probabilities);

    /// <summary>Whether <see cref="Reverse"/> can do without the operator's probabilities.</summary>
    bool AdjointNeedsNoProbabilities => false;

    /// <summary>The array stays as it is until the next call.</summary>
    void Load(double[] parameters) { }

    /// <summary>Carries the adjoint of a block's Emax back to the choice values, the scale σ and the parameters.</summary>
    /// <remarks>
    /// <paramref name="emaxAdjoint"/> is ∂L/∂E, by row of the table. This writes ∂L/∂vⱼ = Pⱼ ∂L/∂E to <see cref="ChoiceValues.Values"/>
    /// and ∂L/∂σ to <see cref="ChoiceValues.ScaleGradient"/>, and adds any direct effect of the parameters on E to the gradient.
    /// </remarks>
    void Reverse(EmaxEvaluator evaluator, double[] continuation, Block block, double[] emaxAdjoint, Span<double> gradient);
}
