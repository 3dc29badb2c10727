using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>Replaces a branch's continuous events by moves to the points of Rust's (1997) random grid.</summary>
/// <remarks>
/// <para>
/// In each continuous state, point k is xₖ = low + (high - low) frac(uₖ + shift), on the next period's interval. The uₖ are the
/// N midpoints of the unit interval if there is one such state, and Sobol points otherwise.
/// </para>
/// <para>
/// A branch of probability p moves to xₖ with probability p wₖ / Σⱼ wⱼ, where wₖ = f(xₖ | s) + ε Π_d 1/(1 + g_kd⁴) and f is the
/// transition density. The product is over the states d that events move, and g_kd = N (x_kd - s_d)/(high - low), with s_d clamped to
/// the interval. From the edge every move may overshoot the grid. The vanishing weight on the nearest points then keeps the sum positive.
/// </para>
/// </remarks>
internal sealed class RandomGridExpansion
{
    /// <summary>ε.</summary>
    private const double FallbackWeight = 1e-30;

    private readonly Model model;
    private readonly int count;
    private readonly Func<int, Expr> shift;
    private readonly List<StateVariable> continuous;

    /// <summary>u, by continuous state and then by point.</summary>
    private readonly double[][] unitPoints;

    public RandomGridExpansion(Model model, int count, Func<int, Expr> shift)
    {
        this.model = model;
        this.count = count;
        this.shift = shift;
        continuous = [.. model.States.Where(state => state.IsContinuous)];
        unitPoints = continuous.Count == 1 ? [Midpoints(count)] : Quadrature.SobolPoints(continuous.Count, count);
    }

    /// <summary>A branch to each point, or the branch itself if no event moves a continuous state.</summary>
    public IEnumerable<Branch> Split(Branch branch)
    {
        var stochastic = continuous.FindAll(state => branch.Next[state.Index].Uses.HasFlag(Uses.Event));
        if (stochastic is [])
            return [branch];
        var stochasticMoves = branch with { Next = [.. branch.Next.Select(next => next.Uses.HasFlag(Uses.Event) ? next : 0)] };
        var density = TransitionDensity.Density(model, stochasticMoves, state => Expr.Input(state.Index), "Use `Solver = Interpolate`.");

        Expr Weight(int point) =>
            density.Replace(Op.Input, state => Coordinate(model.States[state], point))
            + stochastic.Aggregate(Expr.Constant(FallbackWeight), (product, state) => product * FallbackKernel(state, point));
        Expr[] Successor(int point) =>
            [.. model.States.Select(state => stochastic.Contains(state) ? Coordinate(state, point) : branch.Next[state.Index])];

        var weights = Enumerable.Range(0, count).Select(Weight).ToList();
        var scale = branch.Probability / Expr.Sum(weights);
        return weights.Select((weight, point) => branch with { Probability = scale * weight, Next = Successor(point) });
    }

    private static double[] Midpoints(int count) => [.. Enumerable.Range(0, count).Select(k => (k + 0.5) / count)];

    /// <summary>x_kd.</summary>
    private Expr Coordinate(StateVariable state, int point)
    {
        var interval = BranchExpansion.NextInterval(model, state);
        var shifted = unitPoints[continuous.IndexOf(state)][point] + shift(state.Index);
        return interval.Low + (interval.High - interval.Low) * (shifted - Expr.Apply(Op.Floor, shifted));
    }

    /// <summary>1/(1 + g_kd⁴).</summary>
    private Expr FallbackKernel(StateVariable state, int point)
    {
        var interval = BranchExpansion.NextInterval(model, state);
        var gap = (Coordinate(state, point) - interval.Clamp(Expr.Column(state.Index))) * (count / (interval.High - interval.Low));
        return 1 / (1 + gap * gap * (gap * gap));
    }
}
