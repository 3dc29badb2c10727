using System.Globalization;
using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Turns a data file's cells into a model's people, periods, choices and states.</summary>
internal sealed class PanelReader
{
    private const double MaxPeriod = 1e9;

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
            .. model.Choices.Options.Select(option => option.Name),
            .. model.States.Select(state => state.Column).OfType<string>(),
        ];
        table = DataFile.Read(source, expected);
    }

    /// <param name="holdout">A formula over the columns that is true at the rows to leave out; null for none.</param>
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
            : errors.Each(model.Choices.Options, option => table.Require(option.Name, "that option of the choice", ""));
        var outcomeColumns = errors.Each(model.OutcomeColumns, outcome =>
            table.Require(outcome.Column, $"outcome '{outcome.Name}'", "Name it with the outcome's 'column' key.")
        );
        var stateSources = errors.Each(model.States, StateSource);
        errors.ThrowIfAny();

        var personColumn = keys[0];
        var periodColumn = keys[1];
        var rows = KeptRows(holdout);
        var (ids, persons) = ReadPersons(rows, personColumn);
        var (periods, note) = ReadPeriods(rows, personColumn, periodColumn);
        errors.ThrowIfAny();

        // The sort key is the person, and then the period.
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
        RequireEarlierRows(data, rows, personColumn, periodColumn);

        var reader = new RowReader(model, table, data, rows, choiceColumns, stateSources, outcomeColumns);
        for (var i = 0; i < rows.Length; i++)
        {
            try
            {
                reader.Read(i);
            }
            catch (InputException problem)
            {
                errors.Add(problem);
            }
        }

        errors.ThrowIfAny();
        return data;
    }

    private (int[] Periods, string? Note) ReadPeriods(int[] rows, int personColumn, int periodColumn)
    {
        if (periodColumn < 0 || !Calendar.HoldsDates(table, rows, periodColumn, model))
            return (Array.ConvertAll(rows, row => ReadPeriod(row, periodColumn)), null);

        // Held-out rows count too, so that a date is the same period in estimation and in the forecast.
        var all = KeptRows(null);
        var (periods, note) = Calendar.Read(table, all, periodColumn, ReadPersons(all, personColumn).Persons, model);
        return (Array.ConvertAll(rows, row => periods[Array.BinarySearch(all, row)]), note);
    }

    /// <summary>
    /// An infinite horizon has no first period to check against, but a rebuilt state must not restart where rows were left out.
    /// </summary>
    private void RequireEarlierRows(Observations data, int[] rows, int personColumn, int periodColumn)
    {
        if (model.IsFinite || model.States.FirstOrDefault(state => state.IsRebuilt) is not { } rebuilt)
            return;
        var dropped = Enumerable.Range(0, table.Rows).Except(rows).ToLookup(row => table.Text(row, personColumn));
        var reason = $", but state '{rebuilt.Name}' is rebuilt, which needs her earlier rows that were left out.";
        foreach (var first in data.FirstRows)
        {
            if (dropped[table.Text(rows[first], personColumn)].Any(row => Precedes(row, rows[first], periodColumn)))
                errors.Add(data.Error(first, "is first used", reason));
        }
    }

    /// <summary>Periods that are not numbers are compared as text.</summary>
    private bool Precedes(int row, int other, int periodColumn)
    {
        var period = table.Number(other, periodColumn);
        if (!double.IsNaN(period))
            return table.Number(row, periodColumn) < period;
        return !table.IsMissing(row, periodColumn)
            && string.CompareOrdinal(table.Text(row, periodColumn), table.Text(other, periodColumn)) < 0;
    }

    private int[] KeptRows(string? holdout)
    {
        if (table.Rows == 0)
            throw new InputException(table.HeaderLocation, "the file has a header but no rows.");
        int[] rows = [.. Enumerable.Range(0, table.Rows)];
        if (model.Data.Where is { } where)
            rows = Filter(where, rows);
        if (holdout is null)
            return rows;
        var kept = rows.Except(Filter(new(holdout, new("`Holdout`"), "the holdout"), rows)).ToArray();
        return kept.Length > 0 ? kept : throw new InputException("`Holdout` holds out every row, which leaves nothing to estimate on.");
    }

    /// <summary>Those of some rows at which a formula over the columns holds; there must be one.</summary>
    private int[] Filter(Formula where, int[] all)
    {
        var test = new ColumnFormula(table, where);
        var truthValues = test.At(all);
        foreach (var row in all.Where((_, i) => double.IsNaN(truthValues[i])))
            errors.Add(
                table.Locate(row),
                $"{where.Role} is neither true nor false here: {test.Problem(row)}. "
                    + "To drop such rows, start it with 'not missing(COLUMN) and'."
            );

        errors.ThrowIfAny();
        var kept = all.Where((_, i) => truthValues[i] != 0).ToArray();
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
                texts[i] = WithoutZeroDecimal(table.Text(row, column));
        }

        errors.ThrowIfAny();
        var ids = texts.Distinct().OrderBy(id => id.Length).ThenBy(id => id, StringComparer.Ordinal).ToArray();
        var numbers = ids.Index().ToDictionary(id => id.Item, id => id.Index);
        return (ids, Array.ConvertAll(texts, text => numbers[text]));
    }

    /// <summary>"17.0" and "17" are one person.</summary>
    private static string WithoutZeroDecimal(string id) => id is [.. var whole, '.', '0'] && whole.All(char.IsAsciiDigit) ? whole : id;

    private int ReadPeriod(int row, int column)
    {
        var period = column < 0 ? model.FirstPeriod : table.Number(row, column);
        if (double.IsInteger(period) && Math.Abs(period) <= MaxPeriod)
            return (int)period;
        var problem = double.IsFinite(period) ? $"{model.Data.Period} is {Wording.Show(period)}" : table.Problem(row, column);
        errors.Add(table.Locate(row), $"{problem}. Periods are whole numbers, one apart.");
        return 0;
    }

    /// <summary>A state's column or, if no column has that name, the formula of columns that it spells.</summary>
    private ColumnFormula? StateSource(StateVariable state) =>
        state.Column is null ? null
        : table.Find(state.Column) < 0 && state.Column.Any("()+-*/^<>=".Contains) ? new(table, state.Declaration.Column!)
        : new(table, table.Require(state.Column, $"state '{state.Name}'", "Name it with the state's 'column' key."));
}
