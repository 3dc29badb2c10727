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
    private readonly ILookup<int, int> strataOfLayer;
    private readonly int[] movingColumns;

    /// <summary>∂L/∂xₖ, laid out as the coordinates are; empty if none depends on parameters.</summary>
    private readonly double[] coordinateAdjoints;
    private readonly double[] coefficients;
    private readonly double[] coefficientAdjoints;
    private readonly double[] terms;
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
        coefficients = new double[design.MaxTerms];
        coefficientAdjoints = new double[design.MaxTerms];
        terms = new double[design.MaxTerms];
        strata = [.. Enumerable.Range(0, design.Strata.Count).Where(stratum => successorStates.ByStratum[stratum] is not [])];
        strataOfLayer = strata.ToLookup(stratum => design.Strata[stratum].Layer);
    }

    /// <summary>W, by successor state.</summary>
    public double[] Values { get; }

    /// <summary>Where the caller gathers ∂L/∂W.</summary>
    public double[] ValueAdjoints { get; }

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
        foreach (var index in layer is { } one ? strataOfLayer[one] : strata)
        {
            var stratum = successorStates.Design.Strata[index];
            var fitted = false;
            foreach (var successor in successorStates.ByStratum[index])
            {
                var slot = successorStates.Slots[successor];
                if (slot >= 0)
                {
                    Values[successor] = solution[slot];
                    continue;
                }

                if (!fitted)
                    stratum.Interpolant.Fit(stratum.Slots.Of(solution), coefficients);
                fitted = true;
                Values[successor] = Simd.Dot(stratum.Interpolant.Basis(CoordinatesOf(successor), terms), coefficients);
            }
        }

        return Values;
    }

    /// <summary>The transpose of <see cref="Interpolate"/>: adds B'∂L/∂W to the adjoint of the solution.</summary>
    public void InterpolateTransposed(double[] solutionAdjoint, int? layer = null)
    {
        foreach (var index in layer is { } one ? strataOfLayer[one] : strata)
        {
            var stratum = successorStates.Design.Strata[index];
            var needsFit = false;
            var sum = coefficientAdjoints.AsSpan(0, stratum.Interpolant.Terms);
            sum.Clear();
            foreach (var successor in successorStates.ByStratum[index])
            {
                var slot = successorStates.Slots[successor];
                if (slot >= 0)
                {
                    solutionAdjoint[slot] += ValueAdjoints[successor];
                }
                else if (ValueAdjoints[successor] != 0)
                {
                    Simd.AddMultiple(ValueAdjoints[successor], stratum.Interpolant.Basis(CoordinatesOf(successor), terms), sum);
                    needsFit = true;
                }
            }

            if (needsFit)
                stratum.Interpolant.FitTransposed(sum, stratum.Slots.Of(solutionAdjoint));
        }
    }

    /// <summary>Adds (∂L/∂W)'(∂B/∂θ) V to the gradient: the effect of parameters that move the successor states.</summary>
    public void AddTransitionGradient(ReadOnlySpan<double> parameters, double[] solution, Span<double> gradient)
    {
        if (moves is [])
            return;
        foreach (var index in strata)
        {
            var stratum = successorStates.Design.Strata[index];
            stratum.Interpolant.Fit(stratum.Slots.Of(solution), coefficients);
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
}
