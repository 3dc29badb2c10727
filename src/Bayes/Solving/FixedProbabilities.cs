using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>
/// Hotz and Miller's inversion: with the choice probabilities fixed at given values, Emax is linear in the choice values,
/// plus the expected shock of the chosen option, which the probabilities alone determine up to scale.
/// </summary>
/// <remarks>
/// E = Σⱼ Pⱼ vⱼ + σ e(P), where e(P) = -Σⱼ Pⱼ log Pⱼ for the logit, and φ(Φ⁻¹(min(P₀, P₁))) for the probit.
/// So ∂E/∂vⱼ = Pⱼ and ∂E/∂σ = e(P). In a nested logit e is the entropy of the choice among nests and lone choices, and a nest n with
/// the scale sₙ and the probability Pₙ adds sₙ eₙ, where eₙ = -Σ_{j in n} Pⱼ log(Pⱼ/Pₙ) (Arcidiacono and Miller 2011).
/// </remarks>
internal sealed class FixedProbabilities : IEmaxFunction
{
    /// <summary>e(P), by slot.</summary>
    private readonly double[] expectedShock;

    /// <summary>eₙ, by nest and slot.</summary>
    private readonly double[][] withinNests;

    public FixedProbabilities(double[][] probabilities, ShockFamily family)
    {
        var slots = probabilities[0].Length;
        Probabilities = probabilities;
        expectedShock = new double[slots];
        withinNests = Table.Blank(slots, family.Nests.Count).Columns;
        if (family is Probit)
        {
            var threshold = Gaussian.Quantile(Expr.Min(Expr.Column(0), Expr.Column(1)));
            expectedShock = new Table(slots, probabilities).Evaluate(Gaussian.Density(threshold), []);
        }
        else
        {
            var lone = NestedLogit.LoneChoices(family.Nests, probabilities.Length).Select(choice => probabilities[choice]);
            var nests = family.Nests.Select((nest, index) => SplitNest(nest, withinNests[index]));
            Entropy([.. lone, .. nests], new(0, slots), expectedShock);
        }
    }

    /// <summary>By choice and slot.</summary>
    public double[][] Probabilities { get; }

    /// <summary>-Σⱼ Pⱼ log Pⱼ: the expected logit taste of the chosen option, per unit of scale.</summary>
    public static void Entropy(double[][] probabilities, Block block, Span<double> result)
    {
        result.Clear();
        foreach (var column in probabilities)
            Simd.Map<EntropyTerm>(block.Of(column), result, result, result);
    }

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        Simd.Multiply(values.Scale(block), block.Of(expectedShock), emax);
        for (var nest = 0; nest < withinNests.Length; nest++)
            Simd.MultiplyAdd(values.NestScale(nest, block), block.Of(withinNests[nest]), emax, emax);
        for (var choice = 0; choice < Probabilities.Length; choice++)
        {
            Simd.AbsorbingMultiplyAdd(block.Of(Probabilities[choice]), values.Values[choice], emax, emax);
            if (probabilities is not null)
                block.Of(Probabilities[choice]).CopyTo(block.Of(probabilities[choice]));
        }
    }

    public void Reverse(EmaxEvaluator evaluator, double[] continuation, Block block, double[] emaxAdjoint, Span<double> gradient)
    {
        evaluator.SplitByChoice(block, emaxAdjoint);
        Simd.Multiply(block.Of(expectedShock), block.Of(emaxAdjoint), evaluator.Choices.ScaleGradient(block));
        for (var nest = 0; nest < withinNests.Length; nest++)
            Simd.Multiply(block.Of(withinNests[nest]), block.Of(emaxAdjoint), evaluator.Choices.NestScaleGradient(nest, block));
    }

    /// <summary>Returns a nest's Pₙ, and writes eₙ = -Σⱼ Pⱼ log Pⱼ + Pₙ log Pₙ, both by slot.</summary>
    private double[] SplitNest(Nest nest, double[] within)
    {
        var members = Array.ConvertAll(nest.Choices, choice => Probabilities[choice]);
        var total = new double[within.Length];
        foreach (var member in members)
            Simd.Add(total, member, total);
        var ofTotal = new double[within.Length];
        Entropy([total], new(0, within.Length), ofTotal);
        Entropy(members, new(0, within.Length), within);
        Simd.Subtract(within, ofTotal, within);
        return total;
    }

    /// <summary>b - a log a, which is b where a is 0.</summary>
    private readonly struct EntropyTerm : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfLess(a, T.Of(1e-300), b, b - a * Elementary.LogOfPositive(a));
    }
}
