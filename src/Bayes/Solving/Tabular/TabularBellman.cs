using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>
/// The Bellman operator at one parameter point, and its linearisation. It acts on <em>expected</em> Emax: for each slot,
/// the mean of Emax over where the exogenous chains go next. Choice values then need only a look-up.
/// </summary>
internal sealed class TabularBellman : BellmanOperator
{
    private readonly StateSpace space;
    private readonly BlockProgram terminal;
    private readonly BlockProgram matrixEntries;
    private readonly double[] loaded;
    private bool? sound;
    private TabularAdjoint? adjoint;

    /// <param name="problem">What to solve.</param>
    /// <param name="fixedProbabilities">Choice probabilities to hold fixed, or null for optimal choices.</param>
    /// <param name="absolute">Keeps the level of Emax even where no choice depends on it.</param>
    public TabularBellman(TabularProblem problem, FixedProbabilities? fixedProbabilities = null, bool absolute = false)
        : base(problem.Table, problem.Rules, fixedProbabilities)
    {
        Problem = problem;
        space = problem.Space;
        Levels = absolute ? null : problem.Levels;
        IsLinear = fixedProbabilities is not null;
        Chains = new(space.Layout);
        Emax = new double[space.Size];
        loaded = new double[problem.Model.ArgumentCount];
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

    public override TabularProblem Problem { get; }

    public ChainProduct Chains { get; }

    /// <summary>Null if values keep their level.</summary>
    public ReferenceRows? Levels { get; }

    public bool IsLinear { get; }

    public List<(int Chain, int From, int To, Expr Formula)> EstimatedEntries { get; } = [];

    public override bool HasCheapFactorization => Problem.CheapFactorization is not null;

    /// <summary>Emax itself at each slot, as of the last sweep. The linear maps use it as scratch.</summary>
    public double[] Emax { get; }

    public long Sweeps { get; private set; }

    public override SparseLu? NewFactorization() => Problem.FallbackFactorization is { } plan ? new(this, plan) : null;

    public override void RemoveLevels(double[] values) => Levels?.Remove(values);

    public override bool AddGradient(
        BellmanSolver solver,
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    ) => (adjoint ??= new(solver, this)).Add(parameters, solution, solutionGradient, tolerance, gradient);

    public override bool Load(ReadOnlySpan<double> parameters)
    {
        if (sound is { } known && parameters.SequenceEqual(loaded))
            return known;
        parameters.CopyTo(loaded);
        EmaxFunction.Load(loaded);
        matrixEntries.Load(parameters);
        for (var i = 0; i < EstimatedEntries.Count; i++)
            Chains[EstimatedEntries[i].Chain, EstimatedEntries[i].From, EstimatedEntries[i].To] = matrixEntries.Output(i);
        return (sound = Choices.Load(parameters) && LoadTerminal()).Value;
    }

    public override void Sweep(double[] from, double[] to, bool withProbabilities = false)
    {
        Sweeps++;
        if (!Problem.Model.IsFinite)
        {
            Evaluate(space.Layers[0], from, withProbabilities);
            RemovedLevel = Levels is null ? 0 : Math.Abs(Emax[0]);
            Expect(to);
            return;
        }

        Chains.Expect(space.End.Of(Emax), space.End.Of(to));
        for (var index = space.Layers.Length - 1; index >= 0; index--)
        {
            var layer = space.Layers[index];
            Evaluate(layer, to, withProbabilities);
            Chains.Expect(layer.Of(Emax), layer.Of(to));
        }
    }

    /// <summary>Fills a layer of <see cref="Emax"/>, and optionally of the probabilities, given expected Emax.</summary>
    public void Evaluate(Layer layer, double[] expected, bool withProbabilities) => Evaluate(layer, expected, Emax, withProbabilities);

    public override void ApplyJacobian(double[] direction, double[] result)
    {
        ApplyProbabilities(direction, Emax);
        Expect(result);
    }

    public override void ApplyJacobianTranspose(double[] weights, double[] result)
    {
        Advance(space.Layers[0], weights, Emax);
        ApplyProbabilitiesTransposed(Emax, result);
    }

    /// <summary>Turns weights on a layer's expected Emax into weights on its Emax.</summary>
    public void Advance(Layer layer, double[] weights, double[] result)
    {
        MoveChains(layer, weights, result, forwards: true);
        Levels?.RemoveTransposed(result);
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

        return double.IsFinite(Simd.MaxNorm(space.End.Of(Emax)));
    }
}
