using Bayes.Formulas;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// The Bellman operator at one parameter point, and its linearisation. It acts on <em>expected</em> Emax: for each slot,
/// the mean of Emax over where the exogenous chains go next. Choice values then need only a look-up.
/// </summary>
internal sealed class Bellman
{
    private readonly StateSpace space;
    private readonly BlockProgram terminal;
    private readonly BlockProgram matrixEntries;
    private readonly double[] loaded;
    private bool? sound;
    private double[][]? probabilities;

    /// <param name="problem">What to solve.</param>
    /// <param name="held">Choice probabilities to hold fixed, or null for optimal choices.</param>
    /// <param name="absolute">Keeps the level of Emax even where no choice depends on it.</param>
    public Bellman(DecisionProblem problem, HeldChoices? held = null, bool absolute = false)
    {
        (Problem, space, Levels, IsLinear) = (problem, problem.Space, absolute ? null : problem.Levels, held is not null);
        Rule = held
            ?? (
                problem.Rules.HasRandomUtility
                    ? new NormalShocks(space.States, problem.Rules.Shocks)
                    : (IChoiceRule)new Logit(problem.Rules.Payoffs.Count)
            );
        (Choices, Chains) = (new(problem.Table, problem.Rules), new(space.Layout));
        (Emax, loaded) = (new double[space.Size], new double[problem.Model.Arguments]);
        terminal = new(space.EndStates, [problem.Rules.Terminal], BlockMode.Hoisted);
        foreach (var (index, chain) in problem.Rules.Chains.Index())
        {
            foreach (var (cell, entry) in chain.Matrix.Index())
            {
                if (entry.IsConstant)
                    Chains[index, cell / chain.Size, cell % chain.Size] = entry.Value;
                else
                    EstimatedEntries.Add((index, cell / chain.Size, cell % chain.Size, entry));
            }
        }

        matrixEntries = new(Table.Scalar, [.. EstimatedEntries.Select(entry => entry.Formula)], BlockMode.Hoisted);
    }

    public DecisionProblem Problem { get; }

    public IChoiceRule Rule { get; }

    public ChoiceValues Choices { get; }

    public ChainProduct Chains { get; }

    public ReferenceRows? Levels { get; }

    public bool IsLinear { get; }

    public List<(int Chain, int From, int To, Expr Formula)> EstimatedEntries { get; } = [];

    public ReadOnlySpan<double> Parameters => loaded;

    /// <summary>Emax itself at each slot, as of the last sweep. The linear maps use it as scratch.</summary>
    public double[] Emax { get; }

    /// <summary>By choice and slot, as of the last sweep that asked for them.</summary>
    public double[][] Probabilities => probabilities ??= [.. Choices.Values.Select(_ => new double[space.States.Rows])];

    /// <summary>How much the last sweep took off the first slot, which bounds the digits left in relative values.</summary>
    public double RemovedLevel { get; private set; }

    public long Sweeps { get; private set; }

    /// <summary>Moves to a parameter point, at no cost if it is there already. False if the model breaks down there.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        if (sound is { } known && parameters.SequenceEqual(loaded))
            return known;
        parameters.CopyTo(loaded);
        Rule.Load(loaded);
        matrixEntries.Load(parameters);
        for (var i = 0; i < EstimatedEntries.Count; i++)
            Chains[EstimatedEntries[i].Chain, EstimatedEntries[i].From, EstimatedEntries[i].To] = matrixEntries.Output(i);
        return (sound = Choices.Load(parameters) && LoadTerminal()).Value;
    }

    /// <summary>
    /// One application of the operator, which may be in place. In a finite horizon it is backward induction, and so a full
    /// solution whatever it starts from.
    /// </summary>
    public void Sweep(double[] from, double[] to, bool withProbabilities = false)
    {
        Sweeps++;
        if (!Problem.Model.IsFinite)
        {
            Decide(space.Layers[0], from, withProbabilities);
            RemovedLevel = Levels is null ? 0 : Math.Abs(Emax[0]);
            Expect(to);
            return;
        }

        Chains.Expect(space.End.Of(Emax), space.End.Of(to));
        for (var index = space.Layers.Length - 1; index >= 0; index--)
        {
            var layer = space.Layers[index];
            Decide(layer, to, withProbabilities);
            Chains.Expect(layer.Of(Emax), layer.Of(to));
        }
    }

    /// <summary>Fills a layer of <see cref="Emax"/>, and optionally of <see cref="Probabilities"/>, given expected Emax.</summary>
    public void Decide(Layer layer, double[] expected, bool withProbabilities)
    {
        foreach (var block in layer.Blocks)
        {
            Choices.Compute(expected, block);
            Rule.Apply(Choices, block, block.Of(Emax), withProbabilities ? Probabilities : null);
        }
    }

    /// <summary>The derivative of an infinite-horizon sweep, at <see cref="Probabilities"/>, in a direction.</summary>
    public void Propagate(double[] direction, double[] result)
    {
        foreach (var block in space.Layers[0].Blocks)
        {
            Choices.Compute(direction, block, withUtility: false);
            var change = block.Of(Emax);
            change.Clear();
            for (var choice = 0; choice < Choices.Choices; choice++)
                Simd.MultiplyAdd(block.Of(Probabilities[choice]), Choices.Values[choice], change, change);
        }

        Expect(result);
    }

    /// <summary>The transpose of <see cref="Propagate"/>.</summary>
    public void PropagateBack(double[] weights, double[] result)
    {
        Advance(space.Layers[0], weights, Emax);
        Array.Clear(result);
        foreach (var block in space.Layers[0].Blocks)
        {
            Share(block, Emax);
            Choices.Scatter(block, result);
        }
    }

    /// <summary>Turns weights on a layer's expected Emax into weights on its Emax.</summary>
    public void Advance(Layer layer, double[] weights, double[] result)
    {
        MoveChains(layer, weights, result, forwards: true);
        Levels?.RemoveTransposed(result);
    }

    /// <summary>Splits a block's weights among the choices by their probabilities, into <see cref="ChoiceValues.Values"/>.</summary>
    public void Share(Block block, double[] weights)
    {
        for (var choice = 0; choice < Choices.Choices; choice++)
            Simd.Multiply(block.Of(Probabilities[choice]), block.Of(weights), Choices.Of(choice, block));
    }

    private void Expect(double[] to)
    {
        Levels?.Remove(Emax);
        MoveChains(space.Layers[0], Emax, to, forwards: false);
    }

    /// <summary>Reference rows are zero or about to be overwritten, so wide ones are skipped.</summary>
    private void MoveChains(Layer layer, double[] source, double[] target, bool forwards)
    {
        var skipping = Levels is not null && space.Layout.Width >= 64;
        var length = skipping ? space.Layout.Width : layer.Count;
        for (var start = layer.Start; start < layer.Start + layer.Count; start += length)
        {
            var to = target.AsSpan(start, length);
            if (skipping && Levels!.IsReference(start / length))
                to.Clear();
            else if (forwards)
                Chains.Advance(source.AsSpan(start, length), to);
            else
                Chains.Expect(source.AsSpan(start, length), to);
        }
    }

    private bool LoadTerminal()
    {
        terminal.Load(loaded);
        foreach (var block in new Blocks(0, space.End.Count))
        {
            terminal.Run(block);
            terminal.Output(0, block).CopyTo(block.Of(space.End.Of(Emax)));
        }

        return double.IsFinite(Simd.LargestMagnitude(space.End.Of(Emax)));
    }
}
