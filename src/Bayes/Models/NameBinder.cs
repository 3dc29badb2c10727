using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>Enters every name of a model but its parameters into its scope.</summary>
internal static class NameBinder
{
    /// <exception cref="InputException">A name is not an identifier, or is used twice.</exception>
    public static void DeclareAll(
        ModelDeclaration declared,
        ChoiceList choices,
        CovariateProcess? covariates,
        Scope scope,
        InputErrors errors
    )
    {
        foreach (var (index, entry) in declared.States.Index().Where(state => state.Item.Role is null))
            errors.Try(() => scope.DeclareDerived(entry, "state", within => StateBinder.Value(entry, index, within)));
        foreach (var (index, entry) in declared.Events.Index())
            errors.Try(() => scope.DeclareDerived(entry, "event", within => EventValue(entry, index, within)));
        foreach (var (index, entry) in declared.Shocks.Index())
            errors.Try(() => scope.Declare(entry, "shock", Expr.Shock(index)));
        choices.Declare(scope, errors);
        CovariateBinder.Declare(declared, choices, covariates, scope, errors);
        foreach (var (index, entry) in declared.Controls.Index())
            errors.Try(() => scope.DeclareDerived(entry, "control", within => RulesBinder.ControlOf(entry, index, within)));
        foreach (var entry in declared.Definitions)
            errors.Try(() => scope.Define(entry));
        foreach (var entry in declared.Derived)
            errors.Try(() => scope.DeclareDerived(entry, "derived quantity", within => within.Bind(entry.Value, Uses.Parameter)));
        if (declared.Periods is not null)
            scope.DeclarePeriod(Expr.Column(declared.States.Count));
        RequireDistinctResults(declared, choices, errors);
        errors.ThrowIfAny();
    }

    private static Expr EventValue(EventDeclaration entry, int index, Scope scope) =>
        TransitionBinder.DistributionOf(entry, scope)?.At(Expr.Event(index)) ?? Expr.Event(index);

    /// <summary>Choices, outcomes and measures are reported side by side, under their names.</summary>
    private static void RequireDistinctResults(ModelDeclaration declared, ChoiceList choices, InputErrors errors)
    {
        var kinds = choices
            .All.Select(choice => choice.Name)
            .Union(choices.Options.Select(option => option.Name))
            .ToDictionary(name => name, _ => "a choice");
        void Add(Declaration entry, string kind)
        {
            errors.Try(() => Scope.RequireName(entry, "result"));
            if (!kinds.TryAdd(entry.Name, kind))
                errors.Add(
                    entry.Location,
                    $"'{entry.Name}' names both {kinds[entry.Name]} and {kind}. "
                        + "Every choice's share and outcome's mean is a measure already."
                );
        }

        foreach (var outcome in declared.Outcomes)
            Add(outcome, "an outcome");
        foreach (var measure in declared.Measures)
            Add(measure, "a measure");
        foreach (var aggregate in declared.Prices.Concat<AggregateDeclaration>(declared.Totals))
            Add(aggregate, "a price or a total");
    }
}
