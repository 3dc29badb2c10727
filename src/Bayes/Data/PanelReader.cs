using System.Globalization;
using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Turns a data file's cells into a model's people, periods, choices and states.</summary>
internal sealed class PanelReader(PanelFile file, Model model)
{
    private const double MaxPeriod = 1e9;

    private readonly DataTable table = file.Table;
    private readonly InputErrors errors = new();

    /// <summary>Ways in which the file could mean two things.</summary>
    private readonly List<InputException?> doubts = [];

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

        // Every column has been named by now, so that one pass over the file reads them all.
        var where = layout.Where is null ? null : new RowTest(table, layout.Where);
        var heldOut = holdout is null ? null : new RowTest(table, new(holdout, new("`Holdout`"), "the holdout"));
        ValueLabels.Apply(table, layout);
        var personColumn = keys[0];
        var periodColumn = keys[1];
        var (all, rows) = KeptRows(where, heldOut);
        var numeric = stateSources.SelectMany(source => source?.NumericColumns ?? []).Concat(outcomeColumns).Append(periodColumn);
        FindDoubts(all, numeric, choiceColumns);
        RefuseDoubts();
        var (ids, persons) = ReadPersons(rows, personColumn);
        var (periods, note) = ReadPeriods(rows, all, personColumn, periodColumn);
        errors.ThrowIfAny();

        // The sort key is the person, and then the period.
        var keyed = new long[rows.Length];
        for (var i = 0; i < rows.Length; i++)
            keyed[i] = ((long)persons[i] << 32) + periods[i] - int.MinValue;
        rows = [.. rows];
        Array.Sort(keyed, rows);
        for (var i = 0; i < rows.Length; i++)
        {
            persons[i] = (int)(keyed[i] >> 32);
            periods[i] = (int)((uint)keyed[i] + (long)int.MinValue);
        }

        var columns = Enumerable.Range(0, model.States.Count + 1).Select(_ => new double[rows.Length]).ToArray();
        var data = new Observations(
            layout.Person,
            layout.Period,
            ids,
            persons,
            periods,
            new int[rows.Length],
            new(rows.Length, columns),
            [.. outcomeColumns.Select(_ => new double[rows.Length])],
            file.Source.Path,
            Array.ConvertAll(rows, row => table.Locate(row).Line)
        );
        data.Notes.AddRange([.. table.Notes, .. note is null ? [] : new[] { note }]);
        data.Warnings.AddRange(
            doubts.OfType<InputException>().Select(doubt => $"The run may have misread its data. {doubt.Message}").Distinct()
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
        reader.DescribeRounding();
        return data;
    }

    private void FindDoubts(int[] rows, IEnumerable<int> numericColumns, List<int> choiceColumns)
    {
        int Match(string text) => RowReader.ChoiceSpelled(model, text, () => CellText.Number(text));
        var hasOptions = model.Choices.Options is not [];
        doubts.AddRange(
            numericColumns.Concat(hasOptions ? choiceColumns : []).Select(column => ValueLabels.DoubtAsNumbers(table, rows, column))
        );
        if (!hasOptions && choiceColumns is [var choices])
            doubts.Add(ValueLabels.DoubtAsChoices(table, rows, choices, Match));
    }

    private void RefuseDoubts()
    {
        doubts.AddRange(table.Doubts);
        foreach (var doubt in doubts.OfType<InputException>().Where(_ => !file.IsAsFirstReleased))
            errors.Add(doubt);
        errors.ThrowIfAny();
    }

    private (int[] Periods, string? Note) ReadPeriods(int[] rows, int[] all, int personColumn, int periodColumn)
    {
        if (
            periodColumn < 0
            || (file.IsAsFirstReleased && table.CountsDates(periodColumn))
            || !Calendar.HoldsDates(table, all, periodColumn, model)
        )
            return (Array.ConvertAll(rows, row => ReadPeriod(row, periodColumn)), null);

        // Held-out rows count too, so that a date is the same period in estimation and in the forecast.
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

    /// <summary>The rows that pass <c>where</c>, and those of them that are not held out.</summary>
    private (int[] All, int[] Kept) KeptRows(RowTest? where, RowTest? heldOut)
    {
        if (table.Rows == 0)
            throw new InputException(table.HeaderLocation, "the file has a header but no rows.");
        int[] rows = [.. Enumerable.Range(0, table.Rows)];
        if (where is not null)
            rows = Filter(where, rows);
        var kept = heldOut is null ? rows : rows.Except(Filter(heldOut, rows)).ToArray();
        return kept.Length > 0
            ? (rows, kept)
            : throw new InputException("`Holdout` holds out every row, which leaves nothing to estimate on.");
    }

    /// <summary>Those of some rows at which a formula over the columns holds; there must be one.</summary>
    private int[] Filter(RowTest rowTest, int[] all)
    {
        var where = rowTest.Formula;
        var test = rowTest.Value;
        doubts.AddRange(test.NumericColumns.Select(column => ValueLabels.DoubtAsNumbers(table, all, column, mayMix: true)));
        RefuseDoubts();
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
        : table.Find(state.Column) < 0 && state.Column.Any("()+-*/^<>=`".Contains) ? new(table, state.Declaration.Column!)
        : new(table, table.Require(state.Column, $"state '{state.Name}'", "Name it with the state's 'column' key."));

    /// <summary>A formula that picks rows, as written and as bound to the columns.</summary>
    private sealed class RowTest(DataTable table, Formula formula)
    {
        public Formula Formula => formula;

        public ColumnFormula Value { get; } = new(table, formula);
    }
}
