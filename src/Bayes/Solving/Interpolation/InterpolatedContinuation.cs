using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// Emax at some successor states from its values at the design's points, and the derivatives of that. One instance serves one thread.
/// </summary>
/// <remarks>
/// Successor k lies at xₖ(θ), in a stratum whose part of the solution is V. That stratum's <see cref="Interpolant"/> has the linear fit C
/// and the basis φ, so that
/// <code>
/// Wₖ    = φ(xₖ)'C V
/// ∂L/∂V = C' Σₖ φ(xₖ) ∂L/∂Wₖ
/// ∂L/∂θ = Σₖ ∂L/∂Wₖ (∂Wₖ/∂xₖ)'∂xₖ/∂θ
/// </code>
/// A successor that is one of the points reads its own entry of V instead. Over all strata, W = B(θ) V.
/// </remarks>
internal sealed class InterpolatedContinuation : IContinuation
{
    private readonly SuccessorStates successorStates;

    /// <summary>Each xₖ at the parameters loaded, laid out as <see cref="SuccessorStates.Coordinates"/> is.</summary>
    private readonly double[] coordinates;

    /// <summary>The formula of each of <see cref="SuccessorStates.EstimatedMoves"/>.</summary>
    private readonly Expr[] moves;
    private readonly BlockProgram transitions;

    /// <summary>Those that hold a successor state.</summary>
    private readonly int[] strata;
    private readonly Work[] workOfLayer;
    private readonly Work allWork;
    private readonly Workers<Scratch> workers;
    private readonly int[] movingColumns;

    /// <summary>∂L/∂xₖ, laid out as the coordinates are; empty if none depends on parameters.</summary>
    private readonly double[] coordinateAdjoints;

    /// <summary>By stratum: C V, or in a reverse pass its adjoint.</summary>
    private readonly double[][] byStratum;
    private ReverseProgram? reverse;

    public InterpolatedContinuation(SuccessorStates successorStates)
    {
        var design = successorStates.Design;
        this.successorStates = successorStates;
        Values = new double[successorStates.Slots.Length];
        ValueAdjoints = new double[successorStates.Slots.Length];
        moves = Array.ConvertAll(successorStates.EstimatedMoves, move => successorStates.Rules.Branches[move.Branch].Next[move.State]);
        coordinates = moves is [] ? successorStates.Coordinates : [.. successorStates.Coordinates];
        transitions = new(successorStates.Table.States, moves, BlockMode.Hoisted);
        movingColumns = [.. successorStates.EstimatedMoves.Select(move => move.State).Distinct()];
        coordinateAdjoints = new double[moves is [] ? 0 : coordinates.Length];
        byStratum = [.. design.Strata.Select(stratum => new double[stratum.Interpolant.Terms])];
        Scratch NewScratch() => new(new double[design.MaxTerms], new double[design.MaxTerms]);
        workers = new(NewScratch(), NewScratch) { IsShared = successorStates.Cost > design.Layers.Length * Parallelism.MinSharedCost };
        strata = [.. Enumerable.Range(0, design.Strata.Count).Where(stratum => successorStates.ByStratum[stratum] is not [])];
        var strataOfLayer = strata.ToLookup(stratum => design.Strata[stratum].Layer);
        workOfLayer = [.. Enumerable.Range(0, design.Layers.Length + 1).Select(layer => WorkOf([.. strataOfLayer[layer]]))];
        allWork = WorkOf(strata);
    }

    /// <summary>W, by successor state.</summary>
    public double[] Values { get; }

    /// <summary>Where the caller gathers ∂L/∂W.</summary>
    public double[] ValueAdjoints { get; }

    private List<Stratum> Strata => successorStates.Design.Strata;

    private Blocks BlocksThatMove => new(0, moves is [] ? 0 : successorStates.Table.States.Rows);

    public void Load(ReadOnlySpan<double> parameters)
    {
        transitions.Load(parameters);
        foreach (var block in BlocksThatMove)
        {
            transitions.Run(block);
            for (var move = 0; move < moves.Length; move++)
            {
                var (branch, state) = successorStates.EstimatedMoves[move];
                var targets = block.Of(successorStates.Table.Successors[branch]);
                var next = transitions.Output(move, block);
                for (var i = 0; i < targets.Length; i++)
                    coordinates[targets[i] * successorStates.Width + state] = next[i];
            }
        }
    }

    public double[] Evaluate(double[] solution) => Interpolate(solution);

    public double[] BeginReverse(double[] solutionGradient)
    {
        Array.Clear(solutionGradient);
        Array.Clear(ValueAdjoints);
        return ValueAdjoints;
    }

    public void EndReverse(ReadOnlySpan<double> parameters, double[] solution, double[] solutionGradient, Span<double> gradient)
    {
        InterpolateTransposed(solutionGradient);
        AddTransitionGradient(parameters, solution, gradient);
    }

    /// <summary>Fills <see cref="Values"/> for the successor states in one layer, or in all if that is null.</summary>
    public double[] Interpolate(double[] solution, int? layer = null)
    {
        var (fitted, shares) = layer is { } one ? workOfLayer[one] : allWork;
        workers.For(fitted.Length, (k, _) => Strata[fitted[k]].Fit(solution, byStratum[fitted[k]]));
        workers.For(shares.Length, (k, scratch) =>
        {
            var (stratum, successors) = shares[k];
            foreach (var successor in successors)
            {
                var slot = successorStates.Slots[successor];
                Values[successor] =
                    slot >= 0 ? solution[slot] : Simd.Dot(Basis(stratum, successor, scratch.Terms), byStratum[stratum]);
            }
        });
        return Values;
    }

    /// <summary>The transpose of <see cref="Interpolate"/>: adds B'∂L/∂W to the adjoint of the solution.</summary>
    public void InterpolateTransposed(double[] solutionAdjoint, int? layer = null)
    {
        var (fitted, shares) = layer is { } one ? workOfLayer[one] : allWork;
        Array.ForEach(fitted, stratum => Array.Clear(byStratum[stratum]));
        workers.For(
            shares.Length,
            (k, scratch) =>
            {
                var (stratum, successors) = shares[k];
                var sum = scratch.Sum.AsSpan(0, byStratum[stratum].Length);
                sum.Clear();
                foreach (var successor in successors)
                {
                    if (successorStates.Slots[successor] < 0 && ValueAdjoints[successor] != 0)
                        Simd.AddMultiple(ValueAdjoints[successor], Basis(stratum, successor, scratch.Terms), sum);
                }
            },
            inOrder: (k, scratch) =>
            {
                var (stratum, successors) = shares[k];
                Simd.Add(byStratum[stratum], scratch.Sum, byStratum[stratum]);
                foreach (var successor in successors)
                {
                    if (successorStates.Slots[successor] is >= 0 and var slot)
                        solutionAdjoint[slot] += ValueAdjoints[successor];
                }
            }
        );
        workers.For(fitted.Length, (k, _) => Strata[fitted[k]].FitTransposed(byStratum[fitted[k]], solutionAdjoint));
    }

    /// <summary>Adds (∂L/∂W)'(∂B/∂θ) V to the gradient: the effect of parameters that move the successor states.</summary>
    public void AddTransitionGradient(ReadOnlySpan<double> parameters, double[] solution, Span<double> gradient)
    {
        if (moves is [])
            return;
        var terms = new double[successorStates.Design.MaxTerms];
        foreach (var index in strata)
        {
            var stratum = Strata[index];
            var coefficients = byStratum[index];
            stratum.Fit(solution, coefficients);
            foreach (var successor in successorStates.ByStratum[index])
            {
                foreach (var column in movingColumns)
                    coordinateAdjoints[successor * successorStates.Width + column] =
                        ValueAdjoints[successor] * stratum.Interpolant.Derivative(CoordinatesOf(successor), column, coefficients, terms);
            }
        }

        reverse ??= new(successorStates.Table.States, moves);
        reverse.Load(parameters);
        foreach (var block in BlocksThatMove)
        {
            for (var move = 0; move < moves.Length; move++)
            {
                var (branch, state) = successorStates.EstimatedMoves[move];
                var targets = block.Of(successorStates.Table.Successors[branch]);
                var seed = reverse.Seed(move, block.Count);
                for (var i = 0; i < seed.Length; i++)
                {
                    // Several moves may lead to one successor, whose adjoint must go back through only one of them.
                    var isOrigin = successorStates.Origins[targets[i]] == (branch, block.Start + i);
                    seed[i] = isOrigin ? coordinateAdjoints[targets[i] * successorStates.Width + state] : 0;
                }
            }

            reverse.Run(block, gradient);
        }
    }

    private ReadOnlySpan<double> CoordinatesOf(int successor) =>
        coordinates.AsSpan(successor * successorStates.Width, successorStates.Width);

    private Span<double> Basis(int stratum, int successor, double[] terms) =>
        Strata[stratum].Interpolant.Basis(CoordinatesOf(successor), terms);

    private Work WorkOf(int[] some)
    {
        var shares =
            from stratum in some
            let successors = successorStates.ByStratum[stratum]
            from block in Block.Shares(0, successors.Length)
            select (stratum, new ArraySegment<int>(successors, block.Start, block.Count));
        bool NeedsFit(int stratum) => successorStates.ByStratum[stratum].Any(successor => successorStates.Slots[successor] < 0);
        return new(Array.FindAll(some, NeedsFit), [.. shares]);
    }

    /// <summary>The strata that need a fit, and the successors in runs for threads to share.</summary>
    private readonly record struct Work(int[] Fitted, (int Stratum, ArraySegment<int> Successors)[] Shares);

    private sealed record Scratch(double[] Terms, double[] Sum);
}
