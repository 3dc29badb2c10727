using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>Emax and choice probabilities at a table's states, given continuation values, and the derivatives of that.</summary>
/// <remarks>
/// E(θ, W) is the <see cref="IEmaxFunction"/> of the <see cref="ChoiceValues"/> vⱼ = uⱼ + Fⱼ W. Since ∂E/∂vⱼ = Pⱼ, its Jacobian in W is
/// <code>
/// M = Σⱼ diag(Pⱼ) Fⱼ
/// </code>
/// which is the discounted transition matrix of people who choose by P. E and its adjoint are by row of the table. W and its adjoint are
/// indexed as the table's successors are.
/// </remarks>
/// <param name="table">The states.</param>
/// <param name="rules">The rules.</param>
/// <param name="emaxFunction">How choices are made; null for optimally.</param>
internal class EmaxEvaluator(StateTable table, Rules rules, IEmaxFunction? emaxFunction = null)
{
    private double[][]? probabilities;

    public IEmaxFunction EmaxFunction { get; } =
        emaxFunction ?? (rules.IsPlainLogit ? new LogitEmax(rules.Payoffs.Count) : new NormalEmax(table.States, rules.Shocks));

    public ChoiceValues Choices { get; } = new(table, rules);

    /// <summary>By choice and row, as last asked for.</summary>
    public double[][] Probabilities => probabilities ??= [.. Choices.Values.Select(_ => new double[table.States.Rows])];

    /// <summary>The work of deciding at one state, in multiply-adds.</summary>
    public static double CostOfState(Rules rules) =>
        6.0 * rules.Payoffs.Count * (1 + rules.Shocks.Nodes)
        + 2 * rules.Branches.Count
        + rules.Chains.Sum(chain => chain.IsIndependent ? 4 : chain.Size) / 4.0;

    /// <summary>Moves to a parameter point. False if the model breaks down there.</summary>
    public virtual bool Load(ReadOnlySpan<double> parameters)
    {
        EmaxFunction.Load(parameters.ToArray());
        return Choices.Load(parameters);
    }

    /// <summary>Writes E(θ, W) at a layer's rows, and optionally <see cref="Probabilities"/>.</summary>
    public void Evaluate(Layer layer, double[] continuation, double[] emax, bool withProbabilities)
    {
        foreach (var block in layer.Blocks)
        {
            Choices.Compute(continuation, block);
            EmaxFunction.Apply(Choices, block, block.Of(emax), withProbabilities ? Probabilities : null);
        }
    }

    /// <summary>As <see cref="Evaluate"/>, with the probabilities by which people choose. The linear maps must not use these.</summary>
    public void Decide(Layer layer, double[] continuation, double[] emax)
    {
        foreach (var block in layer.Blocks)
        {
            Choices.Compute(continuation, block);
            EmaxFunction.Decide(Choices, block, block.Of(emax), Probabilities);
        }
    }

    /// <summary>Writes Pⱼ times a block's weights into <see cref="ChoiceValues.Values"/>.</summary>
    public void SplitByChoice(Block block, double[] weights)
    {
        for (var choice = 0; choice < Choices.Choices; choice++)
            Simd.Multiply(block.Of(Probabilities[choice]), block.Of(weights), Choices.Of(choice, block));
    }

    /// <summary>Carries the adjoint of a layer's Emax back to the parameters and the continuation values.</summary>
    /// <remarks>The gradient gains (∂L/∂E)'∂E/∂θ and, unless its array is null, ∂L/∂W gains M'∂L/∂E.</remarks>
    public void Reverse(Layer layer, double[] continuation, double[] emaxAdjoint, Span<double> gradient, double[]? continuationAdjoint)
    {
        foreach (var block in layer.Blocks)
        {
            EmaxFunction.Reverse(this, continuation, block, emaxAdjoint, gradient);
            Choices.Reverse(continuation, block, gradient);
            if (continuationAdjoint is not null)
                Choices.Scatter(block, continuationAdjoint);
        }
    }

    /// <summary>changes = M direction, at <see cref="Probabilities"/>.</summary>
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

    /// <summary>result = M' weights, at <see cref="Probabilities"/>.</summary>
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
