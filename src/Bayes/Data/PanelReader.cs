using System.Globalization;
using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Turns a data file's cells into a model's people, periods, choices and states.</summary>
internal sealed class PanelReader
{
    private readonly Model model;
    private readonly DataTable table;
    private readonly InputErrors errors = new();

    public PanelReader(SourceFile source, Model model)
    {
        this.model = model;
        string[] expected =
        [
            model.Data.Person,
            model.Data.Period,
            model.Data.Choice,
            .. model.Choices.Options.Select(option => option.Key),
            .. model.States.Select(state => state.Column).OfType<string>(),
        ];
        table = DataFile.Read(source, expected);
    }

    public Observations Read(string? holdout)
    {
        var layout = model.Data;
        int Column(string key, string name) =>
            key != "choice" && model.FirstPeriod == model.LastPeriod && !layout.GivenKeys.Contains(key) && table.Find(name) < 0
                ? -1
                : table.Require(name, $"the {key}", $"Name it with [data] {key} = \"...\".");
        var keys = errors.Each([("person", layout.Person), ("period", layout.Period)], key => Column(key.Item1, key.Item2));
        var choiceColumns =
            !model.HasChoiceColumn ? []
            : model.Choices.Options is [] ? errors.Each([layout.Choice], name => Column("choice", name))
            : errors.Each(model.Choices.Options, option => table.Require(option.Key, "that option of the choice", ""));
        var outcomeColumns = errors.Each(model.OutcomeColumns, outcome =>
            table.Require(outcome.Column, $"outcome '{outcome.Name}'", "Name it with the outcome's 'column' key.")
        );
        var stateColumns = errors.Each(model.States, StateSource);
        errors.ThrowIfAny();

        var rows = KeptRows(holdout);
        var (ids, persons) = ReadPersons(rows, keys[0]);
        var (periods, note) =
            keys[1] >= 0 && Calendar.HoldsDates(table, rows, keys[1], model)
                ? ReadDates(rows, keys[0], keys[1])
                : (Array.ConvertAll(rows, row => ReadPeriod(row, keys[1])), null);
        errors.ThrowIfAny();

        var order = Enumerable.Range(0, rows.Length).ToArray();
        Array.Sort(Array.ConvertAll(order, i => ((long)persons[i] << 32) + periods[i]), order);
        int[] Sorted(int[] values) => Array.ConvertAll(order, i => values[i]);
        rows = Sorted(rows);
        var columns = Enumerable.Range(0, model.States.Count + 1).Select(_ => new double[rows.Length]).ToArray();
        var data = new Observations(
            layout.Person,
            layout.Period,
            ids,
            Sorted(persons),
            Sorted(periods),
            new int[rows.Length],
            new(rows.Length, columns),
            [.. outcomeColumns.Select(_ => new double[rows.Length])],
            Array.ConvertAll(rows, table.Locate),
            note
        );
        RequireEarlierRows(data, rows, keys[0], keys[1]);
        var observed = stateColumns.ConvertAll(source => source?.At(rows));

        var choices = model.HasChoiceColumn ? [] : new Dictionary<string, int> { [""] = 0 };
        for (var i = 0; i < rows.Length; i++)
        {
            try
            {
                CheckPeriod(data, i);
                var code = choiceColumns is [var only]
                    ? table.Text(rows[i], only)
                    : string.Join(", ", choiceColumns.Select(column => table.Text(rows[i], column)));
                data.Choices[i] = choices.TryGetValue(code, out var known)
                    ? known
                    : choices[code] = model.Choices.Options is []
                        ? ReadChoice(data, i, rows[i], choiceColumns[0])
                        : ReadOptions(data, i, rows[i], choiceColumns);
                foreach (var state in model.States)
                    columns[state.Index][i] = stateColumns[state.Index] is { } source
                        ? ReadState(data, i, state, observed[state.Index]![i], source, rows[i])
                        : state.InitialValue ?? state.Grid?[0] ?? 0;
                ReadOutcomes(data, i, rows[i], outcomeColumns);
            }
            catch (InputException problem)
            {
                errors.Add(problem);
            }
        }

        errors.ThrowIfAny();
        return data;
    }

    /// <summary>Held-out rows count too, so that a date is the same period in estimation and in the forecast.</summary>
    private (int[] Periods, string Note) ReadDates(int[] rows, int personColumn, int periodColumn)
    {
        var all = KeptRows(null);
        var (periods, note) = Calendar.Read(table, all, periodColumn, ReadPersons(all, personColumn).Item2, model);
        return (Array.ConvertAll(rows, row => periods[Array.BinarySearch(all, row)]), note);
    }

    /// <summary>An infinite horizon has no first period to check against, but a rebuilt state must not restart where rows were left out.</summary>
    private void RequireEarlierRows(Observations data, int[] rows, int personColumn, int periodColumn)
    {
        if (model.IsFinite || model.States.FirstOrDefault(state => state.IsRebuilt) is not { } rebuilt)
            return;
        bool Precedes(int row, int other) =>
            table.Number(other, periodColumn) is var period && double.IsNaN(period)
                ? !table.IsMissing(row, periodColumn)
                    && string.CompareOrdinal(table.Text(row, periodColumn), table.Text(other, periodColumn)) < 0
                : table.Number(row, periodColumn) < period;
        var dropped = Enumerable.Range(0, table.Rows).Except(rows).ToLookup(row => table.Text(row, personColumn));
        foreach (
            var first in data.FirstRows.Where(first =>
                dropped[table.Text(rows[first], personColumn)].Any(row => Precedes(row, rows[first]))
            )
        )
            errors.Add(
                data.Error(
                    first,
                    "is first used",
                    $", but state '{rebuilt.Name}' is rebuilt, which needs her earlier rows that were left out."
                )
            );
    }

    private int[] KeptRows(string? holdout)
    {
        if (table.Rows == 0)
            throw new InputException(table.HeaderLocation, "the file has a header but no rows.");
        int[] rows = [.. Enumerable.Range(0, table.Rows)];
        rows = model.Data.Where is { } where ? Passing(where, rows) : rows;
        if (holdout is null)
            return rows;
        var kept = rows.Except(Passing(new(holdout, new("`Holdout`"), "the holdout"), rows)).ToArray();
        return kept.Length > 0 ? kept : throw new InputException("`Holdout` holds out every row, which leaves nothing to estimate on.");
    }

    /// <summary>Those of some rows at which a formula over the columns holds; there must be one.</summary>
    private int[] Passing(Formula where, int[] all)
    {
        var test = new ColumnFormula(table, where);
        var verdicts = test.At(all);
        foreach (var row in all.Where((_, i) => double.IsNaN(verdicts[i])))
            errors.Add(
                table.Locate(row),
                $"{where.Role} is neither true nor false here: {test.Problem(row)}. To drop such rows, start it with 'not missing(COLUMN) and'."
            );

        errors.ThrowIfAny();
        var kept = all.Where((_, i) => verdicts[i] != 0).ToArray();
        return kept.Length > 0
            ? kept
            : throw where.Error(0, $"none of the {all.Length} rows of {table.HeaderLocation.File} passes the test");
    }

    /// <summary>People are numbered in the order of their identifiers, so that the order of the rows changes no result.</summary>
    private (string[] Ids, int[] Persons) ReadPersons(int[] rows, int column)
    {
        var texts = new string[rows.Length];
        foreach (var (i, row) in rows.Index())
        {
            if (column < 0)
                texts[i] = (row + 1).ToString(CultureInfo.InvariantCulture);
            else if (i > 0 && texts[i - 1] is not null && table.SameText(row, rows[i - 1], column))
                texts[i] = texts[i - 1];
            else if (table.IsMissing(row, column))
                errors.Add(table.Locate(row), $"{table.Problem(row, column)}. Every row needs a person.");
            else
                texts[i] =
                    table.Text(row, column) is [.. var whole, '.', '0'] && whole.All(char.IsAsciiDigit) ? whole : table.Text(row, column);
        }

        errors.ThrowIfAny();
        var ids = texts.Distinct().OrderBy(id => id.Length).ThenBy(id => id, StringComparer.Ordinal).ToArray();
        var numbers = ids.Index().ToDictionary(id => id.Item, id => id.Index);
        return (ids, Array.ConvertAll(texts, text => numbers[text]));
    }

    private int ReadPeriod(int row, int column)
    {
        var period = column < 0 ? model.FirstPeriod : table.Number(row, column);
        if (double.IsInteger(period) && Math.Abs(period) <= 1e9)
            return (int)period;
        errors.Add(
            table.Locate(row),
            $"{(double.IsFinite(period) ? $"{model.Data.Period} is {Wording.Show(period)}" : table.Problem(row, column))}. Periods are whole numbers, one apart."
        );
        return 0;
    }

    private void CheckPeriod(Observations data, int i)
    {
        if (model.IsFinite && (data.Periods[i] < model.FirstPeriod || data.Periods[i] > model.LastPeriod))
            throw data.Error(
                i,
                "is seen",
                $", but the model's periods are {model.FirstPeriod} to {model.LastPeriod}. Widen 'periods', or leave such rows out with [data] where."
            );
        if (!data.IsFirst(i) && data.Periods[i] == data.Periods[i - 1])
            throw data.Error(
                i,
                "has two rows",
                $", on lines {Math.Min(data.Locations[i - 1].Line, data.Locations[i].Line)} and {Math.Max(data.Locations[i - 1].Line, data.Locations[i].Line)}. Keep one."
            );
        data.States.Columns[model.PeriodColumn][i] = model.IsFinite ? data.Periods[i] : 0;
    }

    private int ReadChoice(Observations data, int i, int row, int column)
    {
        var text = table.Label(row, column) ?? table.Text(row, column);
        Func<string, bool>[] tests =
        [
            code => code == text,
            code => code.Equals(text, StringComparison.OrdinalIgnoreCase),
            code =>
                double.TryParse(code, NumberStyles.Float, CultureInfo.InvariantCulture, out var number)
                && number == table.Number(row, column),
        ];
        foreach (var test in tests)
        {
            if (model.ChoiceCodes.Index().Where(code => test(code.Item)).ToList() is [var only])
                return only.Index;
        }

        return table.IsMissing(row, column)
            ? -1
            : throw data.Error(
                i,
                $"has the unknown choice {Wording.Quote(text)}",
                $". {Wording.Suggest(text, model.ChoiceCodes)} A choice's 'code' key sets its spelling in the data."
            );
    }

    private int ReadOptions(Observations data, int i, int row, List<int> columns)
    {
        if (columns.All(column => table.IsMissing(row, column)))
            return -1;
        var levels = columns.Select(column => table.Number(row, column)).ToArray();
        foreach (
            var (k, option) in model
                .Choices.Options.Index()
                .Where(option => !model.Choices.All.Any(choice => choice.Levels[option.Index] == levels[option.Index]))
        )
            throw data.Error(
                i,
                $"has {option.Key} {Wording.Quote(table.Text(row, columns[k]))}",
                $", but the model's options are {Wording.List(option.Value.Select(Wording.Show))}."
            );
        return model.Choices.All.Index().First(choice => choice.Item.Levels.SequenceEqual(levels)).Index;
    }

    private void ReadOutcomes(Observations data, int i, int row, List<int> columns)
    {
        for (var outcome = 0; outcome < columns.Count; outcome++)
        {
            var value = data.Outcomes[outcome][i] = table.Number(row, columns[outcome]);
            var rule = model.Rules.Outcomes[outcome];
            if (!double.IsFinite(value) && !table.IsMissing(row, columns[outcome]))
                throw data.Error(
                    i,
                    $"has an unreadable {model.OutcomeColumns[outcome].Name}",
                    $": {table.Problem(row, columns[outcome])}. Leave a missing one blank."
                );
            if (
                rule is { InLogs: true, Per: null }
                && value <= 0
                && data.Choices[i] >= 0
                && rule.When.Given(data.Choices[i]) is { IsConstant: true, Value: not 0 }
            )
                throw data.Error(
                    i,
                    $"has {model.OutcomeColumns[outcome].Name} {Wording.Show(value)}",
                    ", but a lognormal error needs it positive. Leave a missing one blank."
                );
        }
    }

    /// <summary>A state's column or, if no column has that name, the formula of columns that it spells.</summary>
    private ColumnFormula? StateSource(StateVariable state) =>
        state.Column is null ? null
        : table.Find(state.Column) < 0 && state.Column.Any("()+-*/^<>=".Contains) ? new(table, state.Declaration.Column!)
        : new(table, table.Require(state.Column, $"state '{state.Name}'", "Name it with the state's 'column' key."));

    private static double ReadState(Observations data, int i, StateVariable state, double observed, ColumnFormula source, int row) =>
        !double.IsFinite(observed) ? throw data.Error(i, $"has no {state.Name}", $": {source.Problem(row)}. Fill it in, or drop the row.")
        : state.Interval?.In(data.Periods[i]) is var (low, high) && (observed < low || observed > high)
            ? throw data.Error(
                i,
                $"has {state.Name} {Wording.Show(observed)}",
                $", but the model has it between {Wording.Show(low)} and {Wording.Show(high)}. Widen 'between'."
            )
        : state.Match(observed) is var value && !double.IsNaN(value) ? value
        : throw data.Error(i, $"has {state.Name} {Wording.Show(observed)}", $", but the model's {state.DescribeValues()}.");
}
