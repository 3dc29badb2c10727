using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>Emax and choice probabilities at a table's states, given expected Emax at their successors, and the derivatives of that.</summary>
/// <param name="table">The states.</param>
/// <param name="rules">The rules.</param>
/// <param name="rule">How choices are made; null for optimally.</param>
internal class EmaxEvaluator(StateTable table, Rules rules, IEmaxFunction? rule = null)
{
    private double[][]? probabilities;

    public IEmaxFunction EmaxFunction { get; } =
        rule ?? (rules.HasRandomUtility ? new NormalEmax(table.States, rules.Shocks) : new LogitEmax(rules.Payoffs.Count));

    public ChoiceValues Choices { get; } = new(table, rules);

    /// <summary>By choice and row, as last asked for.</summary>
    public double[][] Probabilities => probabilities ??= [.. Choices.Values.Select(_ => new double[table.States.Rows])];

    /// <summary>The work of deciding at one state, in multiply-adds.</summary>
    public static double CostOfState(Rules rules) =>
        6.0 * rules.Payoffs.Count * (1 + rules.Shocks.Nodes) + 2 * rules.Branches.Count + rules.Chains.Sum(chain => chain.Size) / 4.0;

    /// <summary>Moves to a parameter point. False if the model breaks down there.</summary>
    public virtual bool Load(ReadOnlySpan<double> parameters)
    {
        EmaxFunction.Load(parameters.ToArray());
        return Choices.Load(parameters);
    }

    public void Evaluate(Layer layer, double[] expected, double[] emax, bool withProbabilities)
    {
        foreach (var block in layer.Blocks)
        {
            Choices.Compute(expected, block);
            EmaxFunction.Apply(Choices, block, block.Of(emax), withProbabilities ? Probabilities : null);
        }
    }

    /// <summary>Splits a block's weights among the choices by their probabilities, into <see cref="ChoiceValues.Values"/>.</summary>
    public void SplitByChoice(Block block, double[] weights)
    {
        for (var choice = 0; choice < Choices.Choices; choice++)
            Simd.Multiply(block.Of(Probabilities[choice]), block.Of(weights), Choices.Of(choice, block));
    }

    /// <summary>Carries weights on a layer's Emax back to the parameters and, unless that is null, adds them to weights on expected Emax.</summary>
    public void Reverse(Layer layer, double[] expected, double[] weights, Span<double> gradient, double[]? expectedWeights)
    {
        foreach (var block in layer.Blocks)
        {
            EmaxFunction.Reverse(this, expected, block, weights, gradient);
            Choices.Reverse(expected, block, gradient);
            if (expectedWeights is not null)
                Choices.Scatter(block, expectedWeights);
        }
    }

    /// <summary>The change in Emax at every state that a change in expected Emax makes, at <see cref="Probabilities"/>.</summary>
    protected void ApplyProbabilities(double[] direction, double[] changes)
    {
        foreach (var block in new Blocks(0, table.States.Rows))
        {
            Choices.Compute(direction, block, withUtility: false);
            var change = block.Of(changes);
            change.Clear();
            for (var choice = 0; choice < Choices.Choices; choice++)
                Simd.MultiplyAdd(block.Of(Probabilities[choice]), Choices.Values[choice], change, change);
        }
    }

    /// <summary>The transpose of <see cref="ApplyProbabilities"/>.</summary>
    protected void ApplyProbabilitiesTransposed(double[] weights, double[] result)
    {
        Array.Clear(result);
        foreach (var block in new Blocks(0, table.States.Rows))
        {
            SplitByChoice(block, weights);
            Choices.Scatter(block, result);
        }
    }
}
