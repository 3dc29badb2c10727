using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>Gathers the rows of a file that has one for each alternative into one decision for each person and period.</summary>
/// <remarks>A decision is known by the row of the alternative taken, or by its first row if the choice is missing.</remarks>
internal sealed class LongFile
{
    private readonly DataTable table;
    private readonly Model model;
    private readonly Dictionary<int, (int[] Rows, bool HasChoice)> decisions = [];

    /// <param name="table">The file.</param>
    /// <param name="model">The model.</param>
    /// <param name="sorted">The rows that are kept.</param>
    /// <param name="chosenColumn">Marks the alternative taken.</param>
    /// <param name="sharedColumns">Those that describe the person, and so must be the same in all a decision's rows.</param>
    public LongFile(DataTable table, Model model, SortedRows sorted, int chosenColumn, int[] sharedColumns)
    {
        this.table = table;
        this.model = model;
        var errors = new InputErrors();
        var positions = new List<int>();
        for (int start = 0, end = 1; start < sorted.Rows.Length; start = end++)
        {
            while (end < sorted.Rows.Length && (sorted.Persons[end], sorted.Periods[end]) == (sorted.Persons[start], sorted.Periods[start]))
                end++;
            int[] rows = [.. sorted.Rows[start..end].Order()];
            var subject = $"{model.Data.Person} {sorted.Ids[sorted.Persons[start]]} in {model.Data.Period} {sorted.Periods[start]}";
            errors.Try(() =>
            {
                var chosen = Chosen(rows, chosenColumn, subject);
                Array.ForEach(sharedColumns, column => RequireSame(rows, column, subject));
                decisions[chosen ?? rows[0]] = (rows, chosen is not null);
                positions.Add(Array.IndexOf(sorted.Rows, chosen ?? rows[0], start));
            });
        }

        errors.ThrowIfAny();
        Decisions = sorted.Select([.. positions]);
    }

    public SortedRows Decisions { get; }

    public bool HasChoice(int decision) => decisions[decision].HasChoice;

    /// <summary>By choice: its row in a decision, or -1.</summary>
    /// <param name="decision">The decision's own row.</param>
    /// <param name="choiceOf">The alternative that a row is for.</param>
    public int[] ByChoice(int decision, Func<int, int> choiceOf)
    {
        var byChoice = Enumerable.Repeat(-1, model.ChoiceNames.Count).ToArray();
        foreach (var row in decisions[decision].Rows)
        {
            var choice = choiceOf(row);
            if (choice < 0)
                throw new InputException(table.Locate(row), "this row does not say which alternative it is for.");
            if (byChoice[choice] >= 0)
                throw new InputException(
                    table.Locate(row),
                    $"this row and line {table.Locate(byChoice[choice]).Line} are for '{model.ChoiceNames[choice]}' in one decision. "
                        + "Keep one."
                );
            byChoice[choice] = row;
        }

        return byChoice;
    }

    /// <summary>Null if the mark is missing from every row.</summary>
    private int? Chosen(int[] rows, int column, string subject)
    {
        var marked = Array.FindAll(rows, row => IsMarked(row, column));
        if (marked is [var only])
            return only;
        if (rows.All(row => table.IsMissing(row, column)))
            return null;
        var advice = marked is []
            ? "Give an outside option a row of its own, and let 'where' drop whole decisions. If the choice is unknown, "
                + "leave every mark blank."
            : "Mark one.";
        throw new InputException(
            table.Locate(rows[0]),
            $"{subject} has {marked.Length} rows marked in column {Wording.Quote(table.Header[column])}. {advice}"
        );
    }

    private bool IsMarked(int row, int column) =>
        (table.Label(row, column) ?? table.Text(row, column)).ToUpperInvariant() switch
        {
            "YES" or "Y" or "T" => true,
            "NO" or "N" or "F" => false,
            _ when table.Number(row, column) is 0 or 1 => table.Number(row, column) == 1,
            _ when table.IsMissing(row, column) => false,
            _ => throw new InputException(
                table.Locate(row),
                $"column {Wording.Quote(table.Header[column])} holds {Wording.Quote(table.Text(row, column))}, but must be 1 or 0, "
                    + "or true or false."
            ),
        };

    private void RequireSame(int[] rows, int column, string subject)
    {
        var differing = Array.FindIndex(rows, row =>
            !table.SameText(row, rows[0], column) && !table.Number(row, column).Equals(table.Number(rows[0], column))
        );
        if (differing >= 0)
            throw new InputException(
                table.Locate(rows[differing]),
                $"column {Wording.Quote(table.Header[column])} differs between the rows of {subject}. "
                    + $"If it has a value for each alternative, list it in [covariates] as {table.Header[column]}[OPTION]."
            );
    }
}
