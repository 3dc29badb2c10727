using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>How well a branch explains the continuous states of a row. A smaller one is better, field by field.</summary>
/// <param name="IsBeyondRounding">Whether some deterministic move misses by more than rounding can explain.</param>
/// <param name="Densities">The number of states that move at random. Beside a point mass, a density counts for nothing.</param>
/// <param name="Distance">The sum of the deterministic moves' misses, each relative to its state's size.</param>
internal readonly record struct MoveMatch(bool IsBeyondRounding, int Densities, double Distance)
{
    /// <summary>Distances this close differ only by the order of their arithmetic.</summary>
    private const double Tie = 1e-12;

    public bool IsExact => Distance <= 4 * Rounding.Precision;

    public bool IsWorseThan(MoveMatch other) =>
        (IsBeyondRounding, Densities, Distance - Tie).CompareTo((other.IsBeyondRounding, other.Densities, other.Distance)) > 0;

    public static MoveMatch Better(MoveMatch first, MoveMatch second) => first.IsWorseThan(second) ? second : first;
}

/// <summary>Holds the moves of observed continuous states against the data, on the data's own scale.</summary>
/// <remarks>
/// A deterministic move x' = g(x) between rounded values misses by less than r(x') + Σₖ |∂g/∂xₖ| r(xₖ), where r is
/// <see cref="Rounding.At"/>.
/// </remarks>
internal sealed class MoveMatcher
{
    /// <summary>As a share of a state's size: what a move may miss by if none is nearer, as when the model rounds a constant.</summary>
    private const double Slack = 1e-3;

    /// <summary>Keeps the bound strict: two values that differ in their last digit were not rounded from the same number.</summary>
    private const double Strictness = 0.999;

    private readonly Observations data;
    private readonly StateVariable[] states;
    private readonly Rounding[] roundings;
    private readonly bool isExact;

    /// <summary>By branch and state: whether it moves at random.</summary>
    private readonly bool[][] isRandom;

    /// <param name="model">The model.</param>
    /// <param name="data">Its panel.</param>
    /// <param name="isExact">Whether the values are known not to be rounded, however few their digits.</param>
    public MoveMatcher(Model model, Observations data, bool isExact)
    {
        this.data = data;
        this.isExact = isExact;
        states = [.. model.States.Where(state => state is { IsContinuous: true, IsTrait: false, Column: not null })];
        roundings = Array.ConvertAll(states, state => new Rounding(data.States.Columns[state.Index]));
        var branches = model.Rules.Branches;
        isRandom = [.. branches.Select(branch => Array.ConvertAll(states, state => TransitionDensity.IsUnknown(branch.Next[state.Index])))];
        Gradients = [.. branches.SelectMany(branch => states.SelectMany(state => GradientOf(branch.Next[state.Index])))];
    }

    /// <summary>By branch, state moved and state read: ∂g/∂x. They must be the evaluator's first extras.</summary>
    public Expr[] Gradients { get; }

    public bool HasStates => states is not [];

    /// <summary>Null if some state is too far from its value in the row.</summary>
    public MoveMatch? Match(TransitionEvaluator evaluator, int branch, int lane, int row, StateVariable? only = null)
    {
        var match = default(MoveMatch);

        // Rounding compounds over a gap.
        var steps = data.IsFirst(row) ? 1 : data.Periods[row] - data.Periods[row - 1];
        for (var k = 0; k < states.Length; k++)
        {
            if (only is not null && only.Index != states[k].Index)
                continue;
            if (isRandom[branch][k])
            {
                match = match with { Densities = match.Densities + 1 };
                continue;
            }

            var seen = data.States.Columns[states[k].Index][row];
            var size = Math.Max(Math.Abs(seen), roundings[k].Typical);
            var miss = Math.Abs(evaluator.Next(branch, states[k].Index, lane) - seen);
            var bound = 2 * Rounding.Precision * Math.Abs(seen) + 1e-12 * size;
            if (miss > bound && !isExact)
                bound = Math.Max(bound, Strictness * RoundingBound(evaluator, branch, lane, k, seen));
            if (!(miss <= Math.Max(steps * bound, Slack * size)))
                return null;
            match = new(match.IsBeyondRounding || miss > bound, match.Densities, match.Distance + miss / size);
        }

        return match;
    }

    private double RoundingBound(TransitionEvaluator evaluator, int branch, int lane, int moved, double seen)
    {
        var origin = evaluator.Row(lane);
        var bound = roundings[moved].At(seen);
        for (var k = 0; k < states.Length; k++)
        {
            var derivative = Math.Abs(evaluator.Extra((branch * states.Length + moved) * states.Length + k, lane));
            bound += double.IsFinite(derivative) ? derivative * roundings[k].At(origin[states[k].Index]) : 0;
        }

        return bound;
    }

    private IEnumerable<Expr> GradientOf(Expr next)
    {
        var derivatives = Derivatives.Reverse([(TransitionDensity.IsUnknown(next) ? 0 : next, Expr.One)], Uses.Column);
        return states.Select(state => derivatives.TryGetValue(Expr.Column(state.Index), out var derivative) ? derivative : 0);
    }
}
