using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>Emax at some prospects from its values at the design's points, and the derivatives of that. One instance serves one thread.</summary>
internal sealed class InterpolatedContinuation : IContinuation
{
    private readonly SuccessorStates successorStates;
    private readonly double[] places;
    private readonly Expr[] moves;
    private readonly BlockProgram transitions;
    private readonly ILookup<int, int> strataOfLayer;
    private readonly int[] movingColumns;
    private readonly double[] placeWeights;
    private readonly double[] coefficients;
    private readonly double[] weights;
    private readonly double[] terms;
    private ReverseProgram? reverse;

    public InterpolatedContinuation(SuccessorStates successorStates)
    {
        var design = successorStates.Design;
        this.successorStates = successorStates;
        Values = new double[successorStates.Slots.Length];
        ValueGradient = new double[successorStates.Slots.Length];
        moves = Array.ConvertAll(successorStates.EstimatedMoves, move => successorStates.Rules.Branches[move.Branch].Next[move.State]);
        places = moves is [] ? successorStates.Coordinates : [.. successorStates.Coordinates];
        transitions = new(successorStates.Table.States, moves, BlockMode.Hoisted);
        movingColumns = [.. successorStates.EstimatedMoves.Select(move => move.State).Distinct()];
        placeWeights = new double[moves is [] ? 0 : places.Length];
        coefficients = new double[design.MaxTerms];
        weights = new double[design.MaxTerms];
        terms = new double[design.MaxTerms];
        Strata = [.. Enumerable.Range(0, design.Strata.Count).Where(stratum => successorStates.ByStratum[stratum] is not [])];
        strataOfLayer = Strata.ToLookup(stratum => design.Strata[stratum].Layer);
    }

    /// <summary>By prospect.</summary>
    public double[] Values { get; }

    /// <summary>Where the caller gathers weights on <see cref="Values"/>.</summary>
    public double[] ValueGradient { get; }

    private int[] Strata { get; }

    private Blocks Moves => new(0, moves is [] ? 0 : successorStates.Table.States.Rows);

    public void Load(ReadOnlySpan<double> parameters)
    {
        transitions.Load(parameters);
        foreach (var block in Moves)
        {
            transitions.Run(block);
            for (var move = 0; move < moves.Length; move++)
            {
                var (branch, state) = successorStates.EstimatedMoves[move];
                var targets = block.Of(successorStates.Table.Successors[branch]);
                var values = transitions.Output(move, block);
                for (var i = 0; i < targets.Length; i++)
                    places[targets[i] * successorStates.Width + state] = values[i];
            }
        }
    }

    public double[] Evaluate(double[] solution) => Expect(solution);

    public double[] BeginReverse(double[] solutionGradient)
    {
        Array.Clear(solutionGradient);
        Array.Clear(ValueGradient);
        return ValueGradient;
    }

    public void EndReverse(ReadOnlySpan<double> parameters, double[] solution, double[] solutionGradient, Span<double> gradient)
    {
        Reverse(solutionGradient);
        ReverseMoves(parameters, solution, gradient);
    }

    /// <summary>Fills <see cref="Values"/> for the prospects in one layer, or in all if that is null.</summary>
    public double[] Expect(double[] values, int? layer = null)
    {
        foreach (var index in layer is { } one ? strataOfLayer[one] : Strata)
        {
            var stratum = successorStates.Design.Strata[index];
            var fitted = false;
            foreach (var prospect in successorStates.ByStratum[index])
            {
                if (successorStates.Slots[prospect] is >= 0 and var slot)
                {
                    Values[prospect] = values[slot];
                    continue;
                }

                if (!fitted)
                    stratum.Interpolant.Fit(stratum.Slots.Of(values), coefficients);
                fitted = true;
                Values[prospect] = Simd.Dot(stratum.Interpolant.Basis(Place(prospect), terms), coefficients);
            }
        }

        return Values;
    }

    /// <summary>The transpose of <see cref="Expect"/>: adds <see cref="ValueGradient"/> to weights on the values.</summary>
    public void Reverse(double[] valueWeights, int? layer = null)
    {
        foreach (var index in layer is { } one ? strataOfLayer[one] : Strata)
        {
            var stratum = successorStates.Design.Strata[index];
            var any = false;
            var total = weights.AsSpan(0, stratum.Interpolant.Terms);
            total.Clear();
            foreach (var prospect in successorStates.ByStratum[index])
            {
                if (successorStates.Slots[prospect] is >= 0 and var slot)
                    valueWeights[slot] += ValueGradient[prospect];
                else if (ValueGradient[prospect] != 0 && (any = true))
                    Simd.AddMultiple(ValueGradient[prospect], stratum.Interpolant.Basis(Place(prospect), terms), total);
            }

            if (any)
                stratum.Interpolant.FitTransposed(total, stratum.Slots.Of(valueWeights));
        }
    }

    /// <summary>Adds to the gradient what <see cref="ValueGradient"/> gain as the parameters move the prospects.</summary>
    public void ReverseMoves(ReadOnlySpan<double> parameters, double[] values, Span<double> gradient)
    {
        if (moves is [])
            return;
        foreach (var index in Strata)
        {
            var stratum = successorStates.Design.Strata[index];
            stratum.Interpolant.Fit(stratum.Slots.Of(values), coefficients);
            foreach (var prospect in successorStates.ByStratum[index])
            {
                foreach (var column in movingColumns)
                    placeWeights[prospect * successorStates.Width + column] =
                        ValueGradient[prospect] * stratum.Interpolant.Derivative(Place(prospect), column, coefficients, terms);
            }
        }

        (reverse ??= new(successorStates.Table.States, moves)).Load(parameters);
        foreach (var block in Moves)
        {
            for (var move = 0; move < moves.Length; move++)
            {
                var (branch, state) = successorStates.EstimatedMoves[move];
                var targets = block.Of(successorStates.Table.Successors[branch]);
                var seed = reverse.Seed(move, block.Count);
                for (var i = 0; i < seed.Length; i++)
                    seed[i] =
                        successorStates.Origins[targets[i]] == (branch, block.Start + i)
                            ? placeWeights[targets[i] * successorStates.Width + state]
                            : 0;
            }

            reverse.Run(block, gradient);
        }
    }

    private ReadOnlySpan<double> Place(int prospect) => places.AsSpan(prospect * successorStates.Width, successorStates.Width);
}
