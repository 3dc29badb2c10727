using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>Makes covariates into columns of the state, and into names in formulas.</summary>
internal static class CovariateBinder
{
    /// <summary>The states, followed by the covariates' values, and last the columns that no user sees.</summary>
    public static Section<StateDeclaration> WithColumns(ModelDeclaration declared)
    {
        List<StateDeclaration> states = [.. declared.States];
        void Add(Origin origin, string name, CovariateRole role) => states.Add(new(origin with { Key = name }) { Role = role });
        var choices = new ChoiceList(declared.Choices);
        foreach (var covariate in declared.Covariates)
        {
            if (covariate.Option is null)
                Add(covariate.Origin, covariate.Name, new(covariate.Kind, CovariatePart.Value, covariate));
            foreach (var (level, label) in covariate.Option is null ? [] : OptionOf(covariate, choices).Labels.Index())
                Add(covariate.Origin, $"{covariate.Name}[{label}]", new(covariate.Kind, CovariatePart.Value, covariate, level));
        }

        // She expects of what is on offer what she expects of its attributes.
        var origin = declared.Covariates.Origin;
        var offeredKind = declared
            .Covariates.Where(covariate => covariate.Option is not null)
            .Max(covariate => (CovariateKind?)covariate.Kind);
        foreach (var (index, choice) in declared.Data.Chosen is null ? [] : choices.All.Index())
            Add(origin, $"a row for {choice.Name}", new(offeredKind ?? CovariateKind.Lasting, CovariatePart.Offered, Level: index));
        if (states.Exists(state => state.Role?.Kind == CovariateKind.Foreseen))
            Add(origin, "the foreseen path", new(CovariateKind.Foreseen, CovariatePart.Position));
        if (states.Exists(state => state.Role?.Kind == CovariateKind.Fresh))
            Add(origin, "the fresh draw", new(CovariateKind.Fresh, CovariatePart.Draw));
        return new(declared.States.Origin, states);
    }

    public static void Declare(ModelDeclaration declared, ChoiceList choices, CovariateProcess? process, Scope scope, InputErrors errors)
    {
        foreach (var covariate in declared.Covariates)
        {
            var columns = declared.States.Index().Where(state => state.Item.Role?.Covariate == covariate).Select(state => state.Index);
            Expr[] values = [.. columns.Select(column => process?.Value(column) ?? Expr.Column(column))];
            if (covariate.Option is null)
            {
                errors.Try(() => scope.Declare(covariate, "covariate", values[0]));
                continue;
            }

            var option = OptionOf(covariate, choices);
            var index = Array.IndexOf(choices.Options, option);
            var firstChoices = Array.ConvertAll(option.Values, level =>
                choices.All.Index().First(choice => choice.Item.Levels[index] == level).Index
            );
            errors.Try(() => scope.DeclareByOption(covariate, values, option, choices.Level(index), firstChoices));
        }
    }

    /// <summary>Not zero where a long file has a row for a choice; 1 for any other file.</summary>
    public static Expr Offered(ModelDeclaration declared, int choice) =>
        declared.States.Index().FirstOrDefault(state => state.Item.Role is { Part: CovariatePart.Offered } role && role.Level == choice)
            is { Item: not null } found
            ? Expr.Column(found.Index)
            : 1;

    public static OptionDeclaration OptionOf(CovariateDeclaration covariate, ChoiceList choices) =>
        Array.Find(choices.Options, option => option.Name == covariate.Option)
        ?? throw covariate.KeyError(
            $"covariate '{covariate.Name}' has a value for each {Wording.Quote(covariate.Option!)}, "
                + "but no choice has that among its 'options'. "
                + Wording.Suggest(covariate.Option!, choices.Options.Select(option => option.Name))
        );
}
