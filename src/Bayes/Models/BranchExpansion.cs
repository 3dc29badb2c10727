using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>
/// Rewrites rules so that every way in which the state can move is a branch to one known successor. Chains are written out,
/// and continuous events become quadrature nodes or the points of a random grid.
/// </summary>
/// <remarks>Afterwards E[V(s') | s, choice] = Σ_b p_b(s) V(g_b(s)), over the choice's branches b with successors g_b.</remarks>
internal static class BranchExpansion
{
    private const int MaxBranches = 8192;

    /// <summary>Continuous events take Gauss-Hermite nodes, and a continuous state stops at the ends of its interval.</summary>
    public static Rules ByQuadrature(Model model, Rules rules) => Expand(model, rules, branch => AtNodes(model, branch));

    /// <summary>Rust's (1997) weights: the density of a move to each point, over the sum of those densities.</summary>
    /// <param name="model">The model.</param>
    /// <param name="rules">Its rules.</param>
    /// <param name="count">The number of points.</param>
    /// <param name="shift">By state, how far the points are shifted, modulo 1, in the unit interval.</param>
    public static Rules OnRandomGrid(Model model, Rules rules, int count, Func<int, Expr> shift) =>
        Expand(model, rules, new RandomGridExpansion(model, count, shift).Split);

    /// <summary>A branch at each Gauss-Hermite node of the continuous events that it depends on.</summary>
    /// <remarks>E V(g(s, z)) ≈ Σₙ wₙ V(g(s, zₙ)) for z ~ N(0, I), so node n has probability p_b wₙ and successor g(s, zₙ).</remarks>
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
    /// <remarks>The branch b to the levels (j_1, …, j_C) has probability p_b Π_c P_c[i_c, j_c], where i_c is chain c's level now.</remarks>
    public static Rules WithoutChains(Model model, Rules rules)
    {
        foreach (var chain in rules.Chains)
            rules = SplitByChain(model, rules, chain);
        return rules with { Chains = [] };
    }

    /// <summary>
    /// The moves of the discrete states alone. What rests on a continuous state, or if asked a hidden one, counts as possible.
    /// </summary>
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
                $"from one state there are more than {MaxBranches} possible moves, counting choices, events and chains, "
                    + "which is too many to interpolate. Use fewer points in the chains, or fewer `Nodes`."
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

    /// <summary>A continuous state's interval in the next period.</summary>
    public static StateInterval NextInterval(Model model, StateVariable state) => state.Interval!.At(Expr.Column(model.PeriodColumn) + 1);

    private static Rules SplitByChain(Model model, Rules rules, MarkovChain chain)
    {
        var levels = Enumerable.Range(0, chain.Size);

        // A column of the matrix, as a formula that picks its entry by the state's present value.
        Expr ProbabilityOfMoveTo(int to) =>
            chain.IsIndependent
                ? chain.Matrix[to]
                : new DiscreteDistribution([.. levels.Select(from => chain.Matrix[from * chain.Size + to])], []).ProbabilityOf(chain.State);
        var probabilities = levels.Select(ProbabilityOfMoveTo).ToList();
        double? Drawn(int column, int to) =>
            column == chain.State.Index ? chain.State.Grid![to]
            : chain.IsIndependent ? model.Covariates!.FreshPoints[column]?[to]
            : null;
        Branch MoveTo(Branch branch, int to) =>
            branch with
            {
                Probability = branch.Probability * probabilities[to],
                Possible = Expr.AbsorbingProduct(branch.Possible, probabilities[to].WithParametersUnknown()),
                Next = [.. branch.Next.Select((next, column) => Drawn(column, to) is { } value ? value : next)],
            };
        return Split(model, rules, branch => levels.Select(to => MoveTo(branch, to)));
    }

    /// <summary>Writes out the chains, splits each branch, and clamps the continuous states to their intervals.</summary>
    private static Rules Expand(Model model, Rules rules, Func<Branch, IEnumerable<Branch>> split)
    {
        rules = WithoutChains(model, rules);
        if (!rules.Terminal.Is(0))
            rules = WithTerminalInUtility(model, rules);

        Expr Clamp(StateVariable state, Expr next) => state.IsContinuous ? NextInterval(model, state).Clamp(next) : next;
        Branch Clamped(Branch branch) => branch with { Next = [.. model.States.Select(state => Clamp(state, branch.Next[state.Index]))] };
        return Split(model, rules, branch => split(branch).Select(Clamped));
    }

    /// <summary>The terminal value becomes part of the last period's utility, so that it needs no approximating.</summary>
    /// <remarks>
    /// In the last period an available choice's utility becomes u(s) + β Σ_b Σₙ p_b wₙ W(g_b(s, zₙ)), where W is the terminal value,
    /// and n runs over Gauss-Hermite nodes. These successors are not clamped.
    /// </remarks>
    private static Rules WithTerminalInUtility(Model model, Rules rules)
    {
        var isLast = Expr.Apply(Op.Equal, Expr.Column(model.PeriodColumn), model.LastPeriod!.Value);
        Payoff WithTerminal(Payoff payoff)
        {
            var nodes = payoff.Branches.SelectMany(branch => AtNodes(model, rules.Branches[branch]));
            var expected = Expr.Sum(nodes.Select(node => Expr.AbsorbingProduct(node.Probability, TerminalAfter(model, rules, node))));
            return payoff with { Utility = payoff.Utility + Expr.If(Expr.And(isLast, payoff.Available), rules.Discount * expected, 0) };
        }

        return rules with
        {
            Payoffs = [.. rules.Payoffs.Select(WithTerminal)],
        };
    }
}
