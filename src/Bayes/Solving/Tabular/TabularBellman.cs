using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>
/// The Bellman operator at one parameter point, and its linearisation. It acts on <em>expected</em> Emax: for each slot,
/// the mean of Emax over where the exogenous chains go next. Choice values then need only a look-up.
/// </summary>
/// <remarks>
/// E and its Jacobian M are as in <see cref="EmaxEvaluator"/>, with V itself as the continuation values. Q is the
/// <see cref="ChainProduct"/>, and R is the <see cref="ReferenceRows"/> or, if values keep their level, the identity.
/// <code>
/// infinite horizon:  T(θ, V) = Q R E(θ, V),  ∂T/∂V = Q R M
/// finite horizon:    Vₜ = Q Eₜ(θ, Vₜ₊₁),  from Q times the terminal value
/// </code>
/// Every vector has an entry for each slot of the <see cref="StateSpace"/>: period after period, with the terminal value's last.
/// Where moves are shared, V goes on with the <see cref="PostDecisionStates"/>, and choice values read those. They hold B times the slots'
/// part, where B is the <see cref="EventExpectation"/>, so Q stands for Q stacked on B Q.
/// </remarks>
internal sealed class TabularBellman : BellmanOperator
{
    /// <summary>A row of this many cells is worth a call of its own, so that reference rows can be skipped.</summary>
    private const int MinWidthToSkip = 64;

    private readonly StateSpace space;
    private readonly BlockProgram terminal;
    private readonly BlockProgram matrixEntries;
    private readonly double[] loaded;

    /// <summary>Whether the model makes sense at the parameters loaded; null before any are.</summary>
    private bool? isValid;
    private TabularAdjoint? tabularAdjoint;

    /// <param name="problem">What to solve.</param>
    /// <param name="fixedProbabilities">Choice probabilities to hold fixed, or null for optimal choices.</param>
    /// <param name="absolute">Keeps the level of Emax even where no choice depends on it.</param>
    public TabularBellman(TabularProblem problem, FixedProbabilities? fixedProbabilities = null, bool absolute = false)
        : base(problem.Table, problem.TableRules, fixedProbabilities)
    {
        Problem = problem;
        space = problem.Space;
        References = absolute ? null : problem.References;
        IsLinear = fixedProbabilities is not null;
        Chains = new(space.Layout);
        Events = problem.SharedMoves is { } shared ? new(shared) : null;
        Emax = new double[space.Size];
        loaded = new double[problem.Model.ArgumentCount];
        terminal = new(space.EndStates, [problem.Rules.Terminal], BlockMode.Hoisted);
        foreach (var (index, chain) in problem.Rules.Chains.Index())
        {
            foreach (var (cell, entry) in chain.Matrix.Index())
            {
                var (from, to) = Math.DivRem(cell, chain.Size);
                if (entry.IsConstant)
                    Chains[index, from, to] = entry.Value;
                else
                    EstimatedEntries.Add((index, from, to, entry));
            }
        }

        matrixEntries = new(Table.Scalar, [.. EstimatedEntries.Select(entry => entry.Formula)], BlockMode.Hoisted);
    }

    public override TabularProblem Problem { get; }

    public ChainProduct Chains { get; }

    /// <summary>Null unless moves are shared.</summary>
    public EventExpectation? Events { get; }

    /// <summary>Null if values keep their level.</summary>
    public ReferenceRows? References { get; }

    /// <summary>Whether the choice probabilities are fixed, which makes T affine in V.</summary>
    public bool IsLinear { get; }

    /// <summary>The entries of the chains' matrices that depend on parameters.</summary>
    public List<(int Chain, int From, int To, Expr Formula)> EstimatedEntries { get; } = [];

    public override bool HasCheapFactorization => Problem.CheapFactorization is not null;

    /// <summary>Emax itself at each slot, as of the last sweep. The linear maps use it as scratch.</summary>
    public double[] Emax { get; }

    public override SparseLu? NewFactorization() => Problem.FallbackFactorization is { } plan ? new(this, plan) : null;

    public override void RemoveLevels(double[] values) => References?.Remove(values);

    public override bool AddGradient(
        BellmanSolver solver,
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    )
    {
        tabularAdjoint ??= new(solver, this);
        return tabularAdjoint.Add(parameters, solution, solutionGradient, tolerance, gradient);
    }

    public override bool Load(ReadOnlySpan<double> parameters)
    {
        if (isValid is { } known && parameters.SequenceEqual(loaded))
            return known;
        parameters.CopyTo(loaded);
        LoadEmaxFunction(loaded);
        matrixEntries.Load(parameters);
        for (var i = 0; i < EstimatedEntries.Count; i++)
        {
            var (chain, from, to, _) = EstimatedEntries[i];
            Chains[chain, from, to] = matrixEntries.Output(i);
        }

        isValid = Choices.Load(parameters) && (Events?.Load(parameters) ?? true) && LoadTerminal();
        return isValid.Value;
    }

    public override void Sweep(double[] from, double[] to, bool withProbabilities = false)
    {
        if (!Problem.Model.IsFinite)
        {
            Evaluate(space.Layers[0], from, withProbabilities);
            RemovedLevel = References is null ? 0 : Math.Abs(Emax[0]);
            Expect(to);
            return;
        }

        Chains.Expect(space.End.Of(Emax), space.End.Of(to));
        for (var index = space.Layers.Length - 1; index >= 0; index--)
        {
            var layer = space.Layers[index];
            Events?.Expect(index, to);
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

    public override void ApplyJacobianTranspose(double[] adjoint, double[] result)
    {
        if (Events is not null)
        {
            // The result serves as scratch.
            adjoint.CopyTo(result, 0);
            Events.Advance(0, result);
            adjoint = result;
        }

        ExpectTransposed(space.Layers[0], adjoint, Emax);
        ApplyProbabilitiesTransposed(Emax, result);
    }

    /// <summary>result = R'Q' adjoint, which turns the adjoint of a layer's expected Emax into that of its Emax.</summary>
    public void ExpectTransposed(Layer layer, double[] adjoint, double[] result)
    {
        ApplyChains(layer, adjoint, result, transposed: true);
        References?.RemoveTransposed(result);
    }

    /// <summary>Replaces <see cref="Emax"/> by R Emax, and writes Q R Emax.</summary>
    private void Expect(double[] to)
    {
        References?.Remove(Emax);
        ApplyChains(space.Layers[0], Emax, to, transposed: false);
        Events?.Expect(0, to);
    }

    /// <summary>Applies Q or Q'. Reference rows are zero or about to be overwritten, so wide ones are skipped.</summary>
    private void ApplyChains(Layer layer, double[] source, double[] target, bool transposed)
    {
        var skipsReferences = References is not null && space.Layout.Width >= MinWidthToSkip;
        var length = skipsReferences ? space.Layout.Width : layer.Count;
        for (var start = layer.Start; start < layer.Start + layer.Count; start += length)
        {
            var to = target.AsSpan(start, length);
            if (skipsReferences && References!.IsReference(start / length))
                to.Clear();
            else if (transposed)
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
