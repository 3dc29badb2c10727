using System.Runtime.CompilerServices;
using Bayes.Formulas;

namespace Bayes.Solving;

/// <summary>
/// Hotz and Miller's inversion: with the choice probabilities held at given values, Emax is linear in the choice values,
/// each choice paying its value minus scale * log p.
/// </summary>
internal sealed class HeldChoices : IChoiceRule
{
    private readonly double[] entropy;

    public HeldChoices(double[][] probabilities)
    {
        (Probabilities, entropy) = (probabilities, new double[probabilities[0].Length]);
        Entropy(probabilities, new(0, entropy.Length), entropy);
    }

    /// <summary>By choice and slot.</summary>
    public double[][] Probabilities { get; }

    /// <summary>The expected taste shock of the chosen option, per unit of scale.</summary>
    public static void Entropy(double[][] probabilities, Block block, Span<double> result)
    {
        result.Clear();
        foreach (var column in probabilities)
            Simd.Map<PlusSurprise>(block.Of(column), result, result, result);
    }

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        Simd.Multiply(values.Scale(block), block.Of(entropy), emax);
        for (var choice = 0; choice < Probabilities.Length; choice++)
        {
            Simd.WeighAdd(block.Of(Probabilities[choice]), values.Values[choice], emax, emax);
            if (probabilities is not null)
                block.Of(Probabilities[choice]).CopyTo(block.Of(probabilities[choice]));
        }
    }

    /// <summary>b - a log a, which is b where a is 0.</summary>
    private readonly struct PlusSurprise : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfLess(a, T.Of(1e-300), b, b - a * Elementary.LogOfPositive(a));
    }
}
