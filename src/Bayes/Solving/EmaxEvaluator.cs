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
internal class EmaxEvaluator
{
    private readonly StateTable table;
    private readonly double costOfState;

    /// <summary>Null unless there is an integral at each state, which is what makes a layer worth sharing.</summary>
    private readonly Workers<EmaxEvaluator>? workers;
    private double[][]? probabilities;
    private double[] parameters = [];

    /// <summary>One block's part of the gradient.</summary>
    private double[] blockGradient = [];

    /// <param name="table">The states.</param>
    /// <param name="rules">The rules.</param>
    /// <param name="emaxFunction">How choices are made; null for optimally.</param>
    public EmaxEvaluator(StateTable table, Rules rules, IEmaxFunction? emaxFunction = null)
        : this(table, rules, emaxFunction, new(table, rules))
    {
        costOfState = CostOfState(rules);
        if (EmaxFunction is NormalEmax && rules.Shocks.Nodes > 0)
            workers = new(this, () => new(table, rules, null, Choices.NewView()), other => other.LoadEmaxFunction(parameters));
    }

    private EmaxEvaluator(StateTable table, Rules rules, IEmaxFunction? emaxFunction, ChoiceValues choices)
    {
        this.table = table;
        Choices = choices;
        EmaxFunction =
            emaxFunction ?? (rules.IsPlainLogit ? new LogitEmax(rules.Payoffs.Count) : new NormalEmax(table.States, rules.Shocks));
    }

    public IEmaxFunction EmaxFunction { get; }

    public ChoiceValues Choices { get; }

    /// <summary>By choice and row, as last asked for.</summary>
    public double[][] Probabilities => probabilities ??= [.. Choices.Values.Select(_ => new double[table.States.Rows])];

    /// <summary>The work of deciding at one state, in multiply-adds.</summary>
    public static double CostOfState(Rules rules) =>
        6.0 * rules.Payoffs.Count * (1 + rules.Shocks.NodeCost * rules.Shocks.Nodes)
        + 2 * rules.Branches.Count
        + rules.Chains.Sum(chain => chain.IsIndependent ? 4 : chain.Size) / 4.0;

    /// <summary>Moves to a parameter point. False if the model breaks down there.</summary>
    public virtual bool Load(ReadOnlySpan<double> parameters)
    {
        LoadEmaxFunction(parameters.ToArray());
        return Choices.Load(parameters);
    }

    /// <summary>Writes E(θ, W) at a layer's rows, and optionally <see cref="Probabilities"/>.</summary>
    public void Evaluate(Layer layer, double[] continuation, double[] emax, bool withProbabilities)
    {
        if (IsWorthSharing(layer))
        {
            EvaluateShared(layer, continuation, emax, withProbabilities ? Probabilities : null);
            return;
        }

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
        if (IsWorthSharing(layer))
        {
            ReverseShared(layer, continuation, emaxAdjoint, gradient, continuationAdjoint);
            return;
        }

        foreach (var block in layer.Blocks)
        {
            EmaxFunction.Reverse(this, continuation, block, emaxAdjoint, gradient);
            Choices.Reverse(continuation, block, gradient);
            if (continuationAdjoint is not null)
                Choices.Scatter(block, continuationAdjoint);
        }
    }

    /// <summary>The array must stay as it is until the next call.</summary>
    protected void LoadEmaxFunction(double[] point)
    {
        parameters = point;
        EmaxFunction.Load(point);
        workers?.Invalidate();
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

    private bool IsWorthSharing(Layer layer) => workers is not null && layer.Count * costOfState > Parallelism.MinSharedCost;

    private void EvaluateShared(Layer layer, double[] continuation, double[] emax, double[][]? byChoice)
    {
        var blocks = Block.Shares(layer.Start, layer.Count);
        workers!.For(blocks.Length, (k, worker) =>
        {
            worker.Choices.Compute(continuation, blocks[k]);
            worker.EmaxFunction.Apply(worker.Choices, blocks[k], blocks[k].Of(emax), byChoice);
        });
    }

    private void ReverseShared(Layer layer, double[] continuation, double[] emaxAdjoint, Span<double> gradient, double[]? adjoint)
    {
        var blocks = Block.Shares(layer.Start, layer.Count);
        var total = new double[gradient.Length];
        workers!.For(
            blocks.Length,
            (k, worker) =>
            {
                worker.blockGradient = new double[total.Length];
                worker.Choices.LoadReverse(parameters);
                worker.EmaxFunction.Reverse(worker, continuation, blocks[k], emaxAdjoint, worker.blockGradient);
                worker.Choices.Reverse(continuation, blocks[k], worker.blockGradient);
            },
            inOrder: (k, worker) =>
            {
                Simd.Add(total, worker.blockGradient, total);
                if (adjoint is not null)
                    worker.Choices.Scatter(blocks[k], adjoint);
            }
        );
        Simd.Add(gradient, total, gradient);
    }
}
