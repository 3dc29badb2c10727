using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving;

/// <summary>Where a model stops making sense.</summary>
internal static class Breakdown
{
    /// <summary>Whether parameters that make sense at some states could fail to at others.</summary>
    public static bool CanFailAtSomeStates(Rules rules) =>
        rules.Requirements.Append(rules.TerminalRequirement).Any(requirement => CanFailAtSomeStates(requirement, rules));

    /// <summary>The first requirement that fails at some parameters or, if they are null, whatever they are.</summary>
    public static InputException? Find(Model model, Rules rules, double[]? parameters, Table states, Table? ends = null) =>
        rules
            .Requirements.Select(requirement => (Requirement: requirement, States: states))
            .Concat(model.IsFinite && ends is not null ? [(rules.TerminalRequirement, ends)] : [])
            .Where(check => check.Requirement.Quantity.IsEstimated == (parameters is not null))
            .Select(check => check.Requirement.Violation(check.States, parameters ?? [], model))
            .FirstOrDefault(violation => violation is not null);

    /// <summary>Says why the model could not be solved at some values.</summary>
    public static InputException Explain(Model model, Rules rules, double[] parameters, Table states, Table? ends = null)
    {
        var someChoice = new Requirement(
            Expr.Reduce(Op.Max, [.. rules.Payoffs.Select(payoff => payoff.Utility)], 0),
            double.MinValue,
            double.MaxValue,
            model.Declaration.Choices.Location,
            "the best available utility is",
            "Some choice must have a finite utility."
        );
        return Find(model, rules, parameters, states, ends)
            ?? someChoice.Violation(states, parameters, model)
            ?? new(
                model.Source.Location,
                "the Bellman equation has no solution that can be computed at these parameter values. "
                    + "Look for huge utilities, or a discount too near 1."
            );
    }

    private static bool CanFailAtSomeStates(Requirement requirement, Rules rules)
    {
        var quantity = requirement.Quantity;
        var variesByState = requirement == rules.TerminalRequirement || quantity.Uses.HasFlag(Uses.Column);
        var needOnlyBeFinite = requirement is { Min: <= double.MinValue, Max: >= double.MaxValue };
        return quantity.IsEstimated && variesByState && !(needOnlyBeFinite && Derivatives.IsTotal(quantity));
    }
}
