using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>Emax under extreme value taste shocks with mean zero and scale σ: the log-sum.</summary>
/// <remarks>
/// With m = maxⱼ vⱼ taken out so that nothing overflows,
/// <code>
/// E  = m + σ log Σⱼ exp((vⱼ - m)/σ)
/// Pⱼ = exp((vⱼ - m)/σ) / Σₖ exp((vₖ - m)/σ)
/// </code>
/// The derivatives are ∂E/∂vⱼ = Pⱼ and ∂E/∂σ = -Σⱼ Pⱼ log Pⱼ.
/// </remarks>
internal sealed class LogitEmax(int choices) : IEmaxFunction
{
    private readonly double[] maxValues = new double[Block.Size];

    /// <summary>exp((vⱼ - m)/σ), by choice and lane.</summary>
    private readonly double[][] exponentials = [.. Enumerable.Range(0, choices).Select(_ => new double[Block.Size])];

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        var max = maxValues.AsSpan(0, block.Count);
        Simd.Max(values.Values[0], values.Values[^1], max);
        for (var choice = 1; choice < choices - 1; choice++)
            Simd.Max(max, values.Values[choice], max);

        if (choices == 2 && probabilities is null)
        {
            // The better choice's term is 1, which saves an exponential: E = m + σ log(1 + exp(-|v₀ - v₁|/σ)).
            Simd.Map<Operations.ExpOfNegativeGap>(values.Values[0], values.Values[1], values.Precision(block), emax);
            Simd.Map<Operations.LogOfOnePlus>(emax, values.Scale(block), max, emax);
            return;
        }

        emax.Clear();
        for (var choice = 0; choice < choices; choice++)
        {
            Simd.Map<Operations.ScaledExp>(
                values.Values[choice],
                max,
                values.Precision(block),
                exponentials[choice].AsSpan(0, block.Count)
            );
            Simd.Add(emax, exponentials[choice], emax);
        }

        if (probabilities is not null)
        {
            for (var choice = 0; choice < choices; choice++)
                Simd.Divide(exponentials[choice], emax, block.Of(probabilities[choice]));
        }

        Simd.Map<Operations.LogSum>(emax, values.Scale(block), max, emax);
    }

    public void Reverse(EmaxEvaluator evaluator, double[] continuation, Block block, double[] emaxAdjoint, Span<double> gradient)
    {
        evaluator.SplitByChoice(block, emaxAdjoint);
        var scaleAdjoint = evaluator.Choices.ScaleGradient(block);
        if (scaleAdjoint.IsEmpty)
            return;
        FixedProbabilities.Entropy(evaluator.Probabilities, block, scaleAdjoint);
        Simd.Multiply(scaleAdjoint, block.Of(emaxAdjoint), scaleAdjoint);
    }
}
