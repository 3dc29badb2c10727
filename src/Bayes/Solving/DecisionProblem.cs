using Bayes.Formulas;
using Bayes.Models;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>A set of rules laid over a state space: all that solving needs and no parameter changes. Shared between threads.</summary>
internal sealed class DecisionProblem
{
    private readonly Lazy<Elimination?> cheapElimination;
    private readonly Lazy<Elimination?> fallbackElimination;

    public DecisionProblem(StateSpace space, Rules rules)
    {
        (Space, Rules, Table) = (space, rules, space.Link(rules));
        SweepCost =
            space.States.Rows
            * (
                6.0 * rules.Payoffs.Count * (1 + rules.Shocks.Nodes)
                + 2 * rules.Branches.Count
                + rules.Chains.Sum(chain => chain.Size) / 4.0
            );
        if (Breach(Model.Values, estimated: false) is { } breach)
            throw breach;

        ScaleOrDiscountVaries = (rules.Shocks.Scale.Uses | rules.Discount.Uses).HasFlag(Uses.Column);
        CanBreakUnseen = rules
            .Requirements.Append(rules.TerminalRequirement)
            .Any(rule =>
                rule.Quantity.IsEstimated
                && (rule == rules.TerminalRequirement || rule.Quantity.Uses.HasFlag(Uses.Column))
                && !(rule is { Least: <= double.MinValue, Most: >= double.MaxValue } && Derivatives.IsTotal(rule.Quantity))
            );
        Levels = LevelIsIrrelevant() ? new(Table, space.Layout.Width) : null;
        cheapElimination = new(() => space.Size <= 50_000 ? Elimination.Plan(this, 8 * SweepCost + 2000) : null);
        fallbackElimination = new(() => space.Size <= 500_000 ? Elimination.Plan(this, Math.Min(400 * SweepCost, 1e8)) : null);
    }

    public Model Model => Space.Model;

    public StateSpace Space { get; }

    public Rules Rules { get; }

    public StateTable Table { get; }

    /// <summary>The work of one sweep, in multiply-adds. Choices between methods rest on counts like this, never on a clock.</summary>
    public double SweepCost { get; }

    public bool ScaleOrDiscountVaries { get; }

    /// <summary>Whether parameters that make sense at the observed states could fail to at others.</summary>
    public bool CanBreakUnseen { get; }

    /// <summary>Null where the level of Emax affects choices.</summary>
    public ReferenceRows? Levels { get; }

    /// <summary>A sparse factorisation that costs only a few sweeps, if there is one.</summary>
    public Elimination? CheapElimination => cheapElimination.Value;

    /// <summary>One that is worth its cost when iteration is slow, if there is one.</summary>
    public Elimination? FallbackElimination => CheapElimination ?? fallbackElimination.Value;

    /// <summary>Says why the model could not be solved at some values.</summary>
    public InputException Explain(double[] parameters)
    {
        if (Breach(parameters, estimated: true) is { } breach)
            return breach;
        var best = Expr.Reduce(Op.Max, [.. Rules.Payoffs.Select(payoff => payoff.Utility)], 0);
        var someChoice = new Requirement(
            best,
            double.MinValue,
            double.MaxValue,
            Model.Root["choices"]!.Location,
            "the best available utility is",
            "Some choice must have a finite utility."
        );
        return someChoice.Breach(Space.States, parameters, Model)
            ?? new(
                Model.Source.Location,
                "the Bellman equation has no solution that can be computed at these parameter values. Look for huge utilities, or a discount too near 1."
            );
    }

    private InputException? Breach(double[] parameters, bool estimated) =>
        Rules
            .Requirements.Select(requirement => (Requirement: requirement, Space.States))
            .Concat(Model.IsFinite ? [(Rules.TerminalRequirement, Space.EndStates)] : [])
            .Where(check => check.Requirement.Quantity.IsEstimated == estimated)
            .Select(check => check.Requirement.Breach(check.States, parameters, Model))
            .FirstOrDefault(breach => breach is not null);

    /// <summary>
    /// Adding any function of the exogenous chains and the traits to Emax changes no choice, provided that nobody can stop
    /// and that the discount depends on nothing she controls.
    /// </summary>
    private bool LevelIsIrrelevant() =>
        !Model.IsFinite
        && Rules.Payoffs.All(payoff => payoff.Branches.Length > 0)
        && Rules
            .Discount.Leaves(Op.Column)
            .Select(column => Model.States[column])
            .All(state => state.IsTrait || (state.IsExogenous && Space.Reachable == Space.Size));
}
