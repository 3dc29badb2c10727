using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving.Splines;

/// <summary>A place where a formula of the controls changes from one smooth branch to another.</summary>
/// <param name="Switch">The switching function, which changes sign there.</param>
/// <param name="IsJump">Whether the formula may be discontinuous there.</param>
internal sealed record Kink(Expr Switch, bool IsJump)
{
    /// <summary>The one control that it depends on; -1 if there are several.</summary>
    public int Control { get; } = Switch.Leaves(Op.Control).ToList() is [var only] ? only : -1;
}

/// <summary>The kinks that max, min, abs and comparisons put in one choice's value, as a function of its controls.</summary>
/// <param name="All">Each after those that its own switching function contains.</param>
/// <param name="HasOthers">Whether the utility or a move has a break that is not among the <see cref="Separable"/> ones.</param>
internal sealed record ControlKinks(Kink[] All, bool HasOthers)
{
    /// <summary>Those that depend on a single control, and so cut its range into smooth segments.</summary>
    public Kink[] Separable { get; } = Array.FindAll(All, kink => kink.Control >= 0);

    public static ControlKinks Of(Model model, Rules rules, int choice)
    {
        var payoff = rules.Payoffs[choice];
        var moves = payoff.Branches.Select(branch => rules.Branches[branch]).ToList();
        Expr[] formulas = [payoff.FullUtility, .. moves.SelectMany(move => move.Next)];
        var hasFloor = Expr.Nodes(formulas).Exists(node => node.Op == Op.Floor && node.Uses.HasFlag(Uses.Control));
        var terminalValues = moves.Select(move => BranchExpansion.TerminalAfter(model, rules, move));
        return new(In([.. formulas, .. terminalValues]), hasFloor || In(formulas).Any(kink => kink.Control < 0));
    }

    public static Kink[] In(IEnumerable<Expr> formulas)
    {
        var kinks = Expr.Nodes(formulas).Where(node => node.Uses.HasFlag(Uses.Control)).Select(KinkOf).OfType<Kink>();
        return [.. kinks.Where(kink => kink.Switch.Uses.HasFlag(Uses.Control)).Distinct()];
    }

    private static Kink? KinkOf(Expr node) =>
        node.Op switch
        {
            Op.Min or Op.Max => new(node.Arguments[0] - node.Arguments[1], IsJump: false),
            Op.Abs => new(node.Arguments[0], IsJump: false),
            Op.Less or Op.LessOrEqual or Op.Equal => new(node.Arguments[0] - node.Arguments[1], IsJump: true),

            // A test that is a plain amount, as in if(hours, cost, 0), is a comparison with 0.
            Op.If when node.Arguments[0].Op is not (Op.Less or Op.LessOrEqual or Op.Equal) => new(node.Arguments[0], IsJump: true),
            _ => null,
        };
}
