using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Finds a model's covariates in a file, wide or long, and reads them into the states of its rows. A blank cell is NaN.</summary>
internal sealed class CovariateColumns
{
    private static readonly string[] Joints = ["_", ".", ""];

    private readonly DataTable table;
    private readonly Model model;

    /// <summary>Each value's state and column, and if it is by option, the choices that have its value of the option.</summary>
    private readonly List<(StateVariable State, int Column, int[]? Choices)> values;
    private readonly StateVariable[] offered;

    /// <summary>For each blank cell: the observation, the position in <see cref="values"/>, and the file's row.</summary>
    private readonly List<(int Observation, int Value, int Row)> blanks = [];

    public CovariateColumns(DataTable table, Model model, InputErrors errors)
    {
        this.table = table;
        this.model = model;
        values = errors.Each(model.States.Where(state => state.Role?.Part == CovariatePart.Value), Find);
        offered = [.. model.States.Where(state => state.Role?.Part == CovariatePart.Offered)];
    }

    public IEnumerable<int> Columns => values.Select(value => value.Column);

    /// <summary>Those that are not by option.</summary>
    public IEnumerable<int> SharedColumns => values.Where(value => value.Choices is null).Select(value => value.Column);

    /// <summary>The names under which a wide file may have a covariate for one value of an option.</summary>
    public static IEnumerable<string> WideNames(string name, OptionDeclaration option, int level) =>
        from suffix in new[] { option.Labels[level], Wording.Show(option.Values[level]) }.Distinct()
        from joint in Joints
        select name + joint + suffix;

    /// <param name="data">What is filled in.</param>
    /// <param name="i">The observation.</param>
    /// <param name="row">Its row in the file.</param>
    /// <param name="byChoice">In a long file, each choice's row or -1; otherwise null.</param>
    public void Read(Observations data, int i, int row, int[]? byChoice)
    {
        foreach (var state in offered)
            data.States.Columns[state.Index][i] = byChoice![state.Role!.Level] >= 0 ? 1 : 0;
        for (var k = 0; k < values.Count; k++)
        {
            var (state, column, choices) = values[k];
            var source = byChoice is null || choices is null ? row : RowOfAny(choices, byChoice, column);
            var value = source < 0 ? double.NaN : table.Number(source, column) + 0.0;
            if (!double.IsFinite(value) && source >= 0 && !table.IsMissing(source, column))
                throw new InputException(table.Locate(source), $"{table.Problem(source, column)}.");
            if (double.IsNaN(value))
                blanks.Add((i, k, source < 0 ? row : source));
            data.States.Columns[state.Index][i] = value;
        }
    }

    /// <summary>Refuses a blank cell, unless every choice that needs it is unavailable in its row.</summary>
    public void RequireValues(Observations data)
    {
        if (blanks is [])
            return;
        Expr Known(int column) =>
            column < model.PeriodColumn && model.States[column] is { Column: null, Role: null } ? Expr.Parameter(0) : Expr.Column(column);
        var available = model
            .Rules.Payoffs.Select(payoff => data.States.Evaluate(payoff.Available.Replace(Op.Column, Known).WithParametersUnknown(), []))
            .ToList();
        var needers = values.ConvertAll(value => ChoicesThatNeed(value.State.Index, value.Choices));
        var errors = new InputErrors();
        foreach (var (i, k, row) in blanks)
        {
            if (Array.FindIndex(needers[k], choice => available[choice][i] != 0) is >= 0 and var found)
                errors.Add(
                    table.Locate(row),
                    $"covariate '{values[k].State.Name}' is missing from column {Wording.Quote(table.Header[values[k].Column])}, "
                        + "and choice "
                        + $"'{model.ChoiceNames[needers[k][found]]}' is available. Fill it in, drop the row with [data] where, "
                        + "or make the choice unavailable there."
                );
        }

        errors.ThrowIfAny();
    }

    private int[] ChoicesThatNeed(int column, int[]? own)
    {
        var rules = model.Rules;
        bool Reads(int choice) =>
            rules
                .Payoffs[choice]
                .Branches.Select(branch => rules.Branches[branch])
                .SelectMany(branch => branch.Next.Take(model.States.Count(state => state.Role is null)).Append(branch.Probability))
                .Concat(rules.Outcomes.Select(outcome => Expr.If(outcome.When, outcome.Value, 0).Given(choice)))
                .Concat([rules.Payoffs[choice].FullUtility, rules.Discount, rules.TasteScale])
                .Any(formula => formula.Leaves(Op.Column).Contains(column));
        var all = Enumerable.Range(0, rules.Payoffs.Count).ToArray();
        int[] readers = [.. all.Where(Reads).Union(own ?? [])];
        return readers is [] ? all : readers;
    }

    /// <summary>With several options, several alternatives have one value of each, and their rows must agree.</summary>
    private int RowOfAny(int[] choices, int[] byChoice, int column)
    {
        var first = -1;
        foreach (var choice in choices)
        {
            var row = byChoice[choice];
            if (first >= 0 && row >= 0 && !table.Number(row, column).Equals(table.Number(first, column)))
                throw new InputException(
                    table.Locate(row),
                    $"column {Wording.Quote(table.Header[column])} differs from line {table.Locate(first).Line}, "
                        + "though its option has the same value."
                );
            first = first < 0 ? row : first;
        }

        return first;
    }

    private (StateVariable State, int Column, int[]? Choices) Find(StateVariable state)
    {
        var covariate = state.Role!.Covariate!;
        var purpose = $"covariate '{state.Name}'";
        if (covariate.Option is null)
            return (state, table.Require(covariate.Name, purpose, "Make it from others in [columns]."), null);
        var option = CovariateBinder.OptionOf(covariate, model.Choices);
        var index = Array.IndexOf(model.Choices.Options, option);
        int[] choices =
        [
            .. model
                .Choices.All.Index()
                .Where(choice => choice.Item.Levels[index] == option.Values[state.Role.Level])
                .Select(choice => choice.Index),
        ];
        if (model.Data.Chosen is not null)
            return (state, table.Require(covariate.Name, $"covariate '{covariate.Name}'", ""), choices);

        var names = WideNames(covariate.Name, option, state.Role.Level).ToList();
        var columns = names.Select(table.Find).Where(column => column >= 0).ToList();
        if (columns is [var first, var second, ..])
            throw new InputException(
                table.HeaderLocation,
                $"both {Wording.Quote(table.Header[first])} and {Wording.Quote(table.Header[second])} could be {purpose}. Rename one."
            );
        const string Remedy = "If the file has a row for each alternative, name the column that marks the one taken with [data] chosen.";
        return (state, columns is [var only] ? only : table.Require(names[0], purpose, Remedy), choices);
    }
}
