using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>How a block of choice values becomes Emax and choice probabilities. Families of shocks differ only in this.</summary>
internal interface IEmaxFunction
{
    /// <summary>Writes Emax and, unless <paramref name="probabilities"/> is null, each choice's probability at the block's rows.</summary>
    void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities);

    /// <summary>Whether <see cref="Reverse"/> can do without the operator's probabilities.</summary>
    bool AdjointNeedsNoProbabilities => false;

    /// <summary>The array stays as it is until the next call.</summary>
    void Load(double[] parameters) { }

    /// <summary>Turns weights on a block's Emax into derivatives in the choice values and the scale, and adds any direct effect of the parameters.</summary>
    void Reverse(EmaxEvaluator evaluator, double[] solution, Block block, double[] weights, Span<double> gradient);
}
