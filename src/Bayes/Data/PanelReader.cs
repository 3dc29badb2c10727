using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Turns a data file's cells into a model's people, periods, choices and states.</summary>
internal sealed class PanelReader(PanelFile file, Model model)
{
    private readonly DataTable table = file.Table;
    private readonly InputErrors errors = new();

    /// <summary>Ways in which the file could mean two things.</summary>
    private readonly List<InputException?> doubts = [];

    /// <param name="holdout">A formula over the columns that is true at the rows to leave out; null for none.</param>
    public Observations Read(string? holdout)
    {
        var layout = model.Data;
        var keys = new RowKeys(file, model, errors);
        var readsChoices = !file.IsForStarts || layout.Chosen is not null;
        var choiceColumns = errors.Each([model], _ => readsChoices ? ChoiceColumns.Find(table, model) : []).FirstOrDefault([]);
        var outcomeColumns = errors.Each(file.IsForStarts ? [] : model.OutcomeColumns, outcome =>
            table.Require(outcome.Column, $"outcome '{outcome.Name}'", "Name it with the outcome's 'column' key.")
        );
        var stateSources = errors.Each(model.States, StateSource);
        var covariates = new CovariateColumns(table, model, errors);
        var chosenColumn = layout.Chosen is null
            ? -1
            : errors.Each([layout.Chosen], name => table.Require(name, "[data] chosen", "")).FirstOrDefault();
        var weightColumns = errors.Each(layout.Weight is null ? [] : new[] { layout.Weight }, name => WeightReader.Column(table, name));
        errors.ThrowIfAny();

        // Every column has been named by now, so that one pass over the file reads them all.
        var where = layout.Where is null ? null : new RowTest(file, layout.Where);
        var heldOut = holdout is null ? null : new RowTest(file, new(holdout, new("`Holdout`"), "the holdout"));
        ValueLabels.Apply(table, layout);
        var all = KeptRows(where);
        int[] shared = [.. stateSources.SelectMany(source => source?.NumericColumns ?? []), .. covariates.SharedColumns, .. weightColumns];
        int[] numeric = [.. shared, .. covariates.Columns, .. outcomeColumns, .. file.Computed.NumericColumns, keys.PeriodColumn];
        FindDoubts(all, numeric.Distinct(), choiceColumns);
        RefuseDoubts();

        // Held-out rows are sorted too, so that a date is the same period in estimation and in the forecast.
        var sorted = keys.Sort(all);
        var alternatives = chosenColumn < 0 ? null : new LongFile(table, model, sorted, chosenColumn, shared);
        sorted = WithoutHeldOut(alternatives?.Decisions ?? sorted, heldOut);
        var (rows, ids, persons, periods, note) = sorted;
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
        RequireEarlierRows(data, rows, keys.PersonColumn, keys.PeriodColumn);

        var reader = new RowReader(model, table, data, rows, choiceColumns, stateSources, outcomeColumns);
        for (var i = 0; i < rows.Length; i++)
        {
            try
            {
                reader.Read(i, hasChoice: alternatives?.HasChoice(rows[i]) ?? readsChoices);
                covariates.Read(data, i, rows[i], alternatives?.ByChoice(rows[i], row => reader.ChoiceOf(i, row)));
            }
            catch (InputException problem)
            {
                errors.Add(problem);
            }
        }

        errors.ThrowIfAny();
        covariates.RequireValues(data);
        reader.DescribeRounding();
        weightColumns.ForEach(column => WeightReader.Read(model, table, data, rows, column));
        return data;
    }

    private void FindDoubts(int[] rows, IEnumerable<int> numericColumns, List<int> choiceColumns)
    {
        int Match(string text) => RowReader.ChoiceSpelled(model, text, () => CellText.Number(text));
        var hasOptions = model.Choices.Options is not [];
        doubts.AddRange(
            numericColumns
                .Concat(model.Choices.NumericOptions.Where(_ => choiceColumns is not []).Select(option => choiceColumns[option.Index]))
                .Select(column => ValueLabels.DoubtAsNumbers(table, rows, column))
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

    /// <summary>The rows that pass <c>where</c>.</summary>
    private int[] KeptRows(RowTest? where)
    {
        if (table.Rows == 0)
            throw new InputException(table.HeaderLocation, "the file has a header but no rows.");
        int[] rows = [.. Enumerable.Range(0, table.Rows)];
        return where is null ? rows : Filter(where, rows);
    }

    private SortedRows WithoutHeldOut(SortedRows sorted, RowTest? test)
    {
        if (test is null)
            return sorted;
        var heldOut = Filter(test, [.. sorted.Rows.Order()]).ToHashSet();
        return heldOut.Count < sorted.Rows.Length
            ? sorted.Select([.. Enumerable.Range(0, sorted.Rows.Length).Where(i => !heldOut.Contains(sorted.Rows[i]))])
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

    /// <summary>A state's column or, if no column has that name, the formula of columns that it spells.</summary>
    private ColumnFormula? StateSource(StateVariable state) =>
        state.Column is null || (file.IsForStarts && state.HasInitial) ? null
        : table.Find(state.Column) < 0 && state.Column.Any("()+-*/^<>=`".Contains) ? file.Computed.Bind(state.Declaration.Column!)
        : new(table, table.Require(state.Column, $"state '{state.Name}'", "Name it with the state's 'column' key."));

    /// <summary>A formula that picks rows, as written and as bound to the columns.</summary>
    private sealed class RowTest(PanelFile file, Formula formula)
    {
        public Formula Formula => formula;

        public ColumnFormula Value { get; } = file.Computed.Bind(formula);
    }
}
