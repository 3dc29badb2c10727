using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>Extreme value taste shocks with mean zero: Emax = scale * log(sum(exp(v / scale))).</summary>
internal sealed class LogitEmax(int choices) : IEmaxFunction
{
    private readonly double[] best = new double[Block.Size];
    private readonly double[][] odds = [.. Enumerable.Range(0, choices).Select(_ => new double[Block.Size])];

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        var top = best.AsSpan(0, block.Count);
        Simd.Max(values.Values[0], values.Values[^1], top);
        for (var choice = 1; choice < choices - 1; choice++)
            Simd.Max(top, values.Values[choice], top);

        if (choices == 2 && probabilities is null)
        {
            // The better choice's odds are 1, which saves one of the two exponentials.
            Simd.Map<Operations.ExpOfNegativeGap>(values.Values[0], values.Values[1], values.Precision(block), emax);
            Simd.Map<Operations.LogOfOnePlus>(emax, values.Scale(block), top, emax);
            return;
        }

        emax.Clear();
        for (var choice = 0; choice < choices; choice++)
        {
            Simd.Map<Operations.ScaledExp>(values.Values[choice], top, values.Precision(block), odds[choice].AsSpan(0, block.Count));
            Simd.Add(emax, odds[choice], emax);
        }

        for (var choice = 0; choice < choices && probabilities is not null; choice++)
            Simd.Divide(odds[choice], emax, block.Of(probabilities[choice]));
        Simd.Map<Operations.LogSum>(emax, values.Scale(block), top, emax);
    }

    public void Reverse(EmaxEvaluator evaluator, double[] solution, Block block, double[] weights, Span<double> gradient)
    {
        evaluator.SplitByChoice(block, weights);
        if (evaluator.Choices.ScaleGradient(block) is not { IsEmpty: false } scale)
            return;
        FixedProbabilities.Entropy(evaluator.Probabilities, block, scale);
        Simd.Multiply(scale, block.Of(weights), scale);
    }
}
