using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>
/// Rewrites rules so that every way in which the state can move is a branch to one known place. Chains are written out,
/// and continuous events become quadrature nodes or the points of a random grid.
/// </summary>
internal static class BranchExpansion
{
    private const int MaxBranches = 8192;

    /// <summary>Continuous events take Gauss-Hermite nodes, and a continuous state stops at the ends of its extent.</summary>
    public static Rules ByQuadrature(Model model, Rules rules) => Expand(model, rules, branch => AtNodes(model, branch));

    /// <summary>Rust's (1997) weights: the density of a move to each point, over the sum of those densities.</summary>
    /// <param name="model">The model.</param>
    /// <param name="rules">Its rules.</param>
    /// <param name="count">The number of points.</param>
    /// <param name="shift">By state, how far the points are turned round the unit interval.</param>
    public static Rules OnRandomGrid(Model model, Rules rules, int count, Func<int, Expr> shift)
    {
        var continuous = model.States.Where(state => state.IsContinuous).ToList();
        var units =
            continuous.Count == 1
                ?
                [
                    [.. Enumerable.Range(0, count).Select(k => (k + 0.5) / count)],
                ]
                : Quadrature.SobolPoints(continuous.Count, count);
        Expr Place(StateVariable state, int point)
        {
            var interval = NextExtent(model, state);
            var turned = units[continuous.IndexOf(state)][point] + shift(state.Index);
            return interval.Low + (interval.High - interval.Low) * (turned - Expr.Apply(Op.Floor, turned));
        }

        IEnumerable<Branch> Scatter(Branch branch)
        {
            var drifting = continuous.FindAll(state => branch.Next[state.Index].Uses.HasFlag(Uses.Event));
            if (drifting is [])
                return [branch];
            var random = branch with { Next = [.. branch.Next.Select(next => next.Uses.HasFlag(Uses.Event) ? next : 0)] };
            var density = TransitionDensity.Density(model, random, state => Expr.Input(state.Index), "Use `Solver = Interpolate`.");

            // From the edge every move may overshoot the grid. A vanishing weight on the nearest points then keeps the sum positive.
            Expr Nearness(StateVariable state, int point) =>
                NextExtent(model, state) is var interval
                && (Place(state, point) - interval.Clamp(Expr.Column(state.Index))) * (count / (interval.High - interval.Low)) is var gap
                    ? 1 / (1 + gap * gap * (gap * gap))
                    : 0;
            var weights = Enumerable
                .Range(0, count)
                .Select(point =>
                    density.Replace(Op.Input, state => Place(model.States[state], point))
                    + drifting.Aggregate(Expr.Constant(1e-30), (product, state) => product * Nearness(state, point))
                )
                .ToList();
            var share = branch.Probability / Expr.Sum(weights);
            return weights.Select(
                (weight, point) =>
                    branch with
                    {
                        Probability = share * weight,
                        Next = [.. model.States.Select(state => drifting.Contains(state) ? Place(state, point) : branch.Next[state.Index])],
                    }
            );
        }

        return Expand(model, rules, Scatter);
    }

    /// <summary>A branch at each Gauss-Hermite node of the continuous events that it depends on.</summary>
    public static IEnumerable<Branch> AtNodes(Model model, Branch branch)
    {
        var events = branch.Next.SelectMany(next => next.Leaves(Op.Event)).Distinct().Order().ToList();
        return Quadrature
            .Normals(events.Count, model.HermiteNodes)
            .Select(node =>
                branch with
                {
                    Probability = branch.Probability * node.Weight,
                    Next = Array.ConvertAll(branch.Next, next => next.Replace(Op.Event, drawn => node.Scores[events.IndexOf(drawn)])),
                }
            );
    }

    /// <summary>A branch for each combination of the chains' moves.</summary>
    public static Rules WithoutChains(Model model, Rules rules)
    {
        foreach (var chain in rules.Chains)
        {
            var levels = Enumerable.Range(0, chain.Size);
            var probabilities = levels
                .Select(to =>
                    new DiscreteDistribution([.. levels.Select(from => chain.Matrix[from * chain.Size + to])], []).ProbabilityOf(
                        chain.State
                    )
                )
                .ToList();
            rules = Split(model, rules, branch =>
                probabilities.Select(
                    (probability, to) =>
                        branch with
                        {
                            Probability = branch.Probability * probability,
                            Possible = Expr.AbsorbingProduct(branch.Possible, probability.WithParametersUnknown()),
                            Next = [.. branch.Next.Select((next, state) => state == chain.State.Index ? chain.State.Grid![to] : next)],
                        }
                )
            );
        }

        return rules with
        {
            Chains = [],
        };
    }

    /// <summary>The moves of the discrete states alone. What rests on a continuous state, or if asked a hidden one, counts as possible.</summary>
    public static Rules Discrete(Model model, Rules rules, bool hiddenToo = false)
    {
        bool IsUnknown(int column) =>
            column < model.PeriodColumn && (model.States[column].IsContinuous || (hiddenToo && model.States[column].IsHidden));
        return Split(model, WithoutChains(model, rules), branch =>
            [
                branch with
                {
                    Next = [.. model.States.Select(state => state.IsContinuous ? 0 : branch.Next[state.Index])],
                    Possible = branch
                        .Possible.Replace(Op.Column, column => IsUnknown(column) ? Expr.Parameter(0) : Expr.Column(column))
                        .WithParametersUnknown(),
                },
            ]
        );
    }

    /// <summary>Replaces each branch by several.</summary>
    public static Rules Split(Model model, Rules rules, Func<Branch, IEnumerable<Branch>> split)
    {
        List<Branch> branches = [.. rules.Branches.SelectMany(split).Take(MaxBranches + 1)];
        if (branches.Count > MaxBranches)
            throw new InputException(
                model.Declaration.States.Location,
                $"from one state there are more than {MaxBranches} possible moves, counting choices, events and chains, which is too many to interpolate. Use fewer points in the chains, or fewer `Nodes`."
            );
        var byChoice = Enumerable.Range(0, branches.Count).ToLookup(branch => branches[branch].Choice);
        return rules with
        {
            Branches = branches,
            Payoffs = [.. rules.Payoffs.Select((payoff, choice) => payoff with { Branches = [.. byChoice[choice]] })],
        };
    }

    /// <summary>The terminal value at the end of a branch.</summary>
    public static Expr TerminalAfter(Model model, Rules rules, Branch branch) =>
        rules.Terminal.Replace(Op.Column, column => column == model.PeriodColumn ? model.LastPeriod!.Value + 1 : branch.Next[column]);

    private static StateInterval NextExtent(Model model, StateVariable state) => state.Interval!.At(Expr.Column(model.PeriodColumn) + 1);

    /// <summary>The terminal value becomes part of the last period's utility, so that it needs no approximating.</summary>
    private static Rules Expand(Model model, Rules rules, Func<Branch, IEnumerable<Branch>> split)
    {
        rules = WithoutChains(model, rules);
        if (!rules.Terminal.Is(0))
        {
            var isLast = Expr.Apply(Op.Equal, Expr.Column(model.PeriodColumn), model.LastPeriod!.Value);
            Expr Bequest(Payoff payoff) =>
                Expr.Sum(
                    payoff
                        .Branches.SelectMany(branch => AtNodes(model, rules.Branches[branch]))
                        .Select(branch => Expr.AbsorbingProduct(branch.Probability, TerminalAfter(model, rules, branch)))
                );
            rules = rules with
            {
                Payoffs =
                [
                    .. rules.Payoffs.Select(payoff =>
                        payoff with
                        {
                            Utility = payoff.Utility + Expr.If(Expr.And(isLast, payoff.Available), rules.Discount * Bequest(payoff), 0),
                        }
                    ),
                ],
            };
        }

        return Split(model, rules, branch =>
            split(branch)
                .Select(part =>
                    part with
                    {
                        Next =
                        [
                            .. model.States.Select(state =>
                                state.IsContinuous ? NextExtent(model, state).Clamp(part.Next[state.Index]) : part.Next[state.Index]
                            ),
                        ],
                    }
                )
        );
    }
}
