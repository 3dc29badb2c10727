using Bayes.Data;
using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Api;

/// <summary>A guess, from a file's names and cells, at which columns say who, when and what was chosen. -1 stands for none.</summary>
internal sealed class PanelShape
{
    private const int MaxAlternatives = 30;
    private const int MaxCandidates = 12;

    private static readonly string[] PersonNames =
    [
        "person",
        "id",
        "pid",
        "personid",
        "individual",
        "household",
        "firm",
        "subject",
        "respondent",
        "nr",
    ];
    private static readonly string[] PeriodNames =
    [
        "period",
        "t",
        "time",
        "date",
        "year",
        "quarter",
        "month",
        "week",
        "day",
        "wave",
        "age",
        "task",
    ];
    private static readonly string[] ChoiceNames =
    [
        "choice",
        "decision",
        "chosen",
        "mode",
        "alternative",
        "alt",
        "status",
        "work",
        "works",
        "participation",
        "y",
    ];

    private readonly DataTable table;
    private readonly int[] rows;

    /// <summary>By column and row: a number for each distinct cell, or -1 for a missing one.</summary>
    private readonly int[][] codes;

    public PanelShape(SourceFile source)
    {
        table = DataFile.Open(source, new([.. PersonNames, .. PeriodNames, "choice"]));
        var named = table.Header.CountBy(name => name, StringComparer.OrdinalIgnoreCase).Where(name => name is { Value: 1, Key: not "" });
        Columns = [.. named.Select(name => table.Find(name.Key))];
        rows = [.. Enumerable.Range(0, table.Rows)];
        codes = [.. table.Header.Select((_, column) => Columns.Contains(column) ? Codes(column) : [])];
        FindKeys();
        if (Chosen < 0)
            Choice = Ranked(Columns.Except([Person, Period]).Where(IsCategory), ChoiceNames, column =>
                    IsNumeric(column) ? Levels(column) : 0
                )
                .FirstOrDefault(-1);
        if (Choice < 0)
            throw new InputException(
                table.HeaderLocation,
                $"no column looks like a choice, with 2 to {MaxAlternatives} different codes. Start from an example instead."
            );
    }

    public DataTable Table => table;

    /// <summary>Those with a name of their own.</summary>
    public int[] Columns { get; }

    public int Person { get; private set; } = -1;

    public int Period { get; private set; } = -1;

    /// <summary>What was chosen or, in a long file, what a row is for.</summary>
    public int Choice { get; private set; } = -1;

    /// <summary>In a long file, the mark of the alternative taken.</summary>
    public int Chosen { get; private set; } = -1;

    public string[] Alternatives
    {
        get
        {
            var firsts = rows.Where(row => codes[Choice][row] >= 0).DistinctBy(row => codes[Choice][row]);
            string Spelling(int row) =>
                table.Label(row, Choice) is { } label && double.IsNaN(CellText.Number(label)) ? label : table.Text(row, Choice);
            return [.. firsts.Select(Spelling).OrderBy(CellText.Number).ThenBy(text => text, StringComparer.OrdinalIgnoreCase)];
        }
    }

    public IEnumerable<double> Numbers(int column) => rows.Where(row => codes[column][row] >= 0).Select(row => table.Number(row, column));

    public bool IsNumeric(int column) =>
        Levels(column) > 0 && Numbers(column).All(double.IsFinite) && ValueLabels.DoubtAsNumbers(table, rows, column) is null;

    public bool IsComplete(int column) => !codes[column].Contains(-1);

    public int Levels(int column) => codes[column].DefaultIfEmpty(-1).Max() + 1;

    /// <summary>Whether a column differs between the rows of some decision of a long file.</summary>
    public bool VariesByAlternative(int column) =>
        Decisions(Person, Period).Any(same => same.Any(row => codes[column][row] != codes[column][same.First()]));

    private int[] Codes(int column)
    {
        var known = new Dictionary<string, int>(StringComparer.OrdinalIgnoreCase);
        int Code(string text) => known.TryAdd(text, known.Count) ? known.Count - 1 : known[text];
        return Array.ConvertAll(rows, row => table.IsMissing(row, column) ? -1 : Code(table.Text(row, column)));
    }

    private bool IsWhole(int column) => Numbers(column).All(double.IsInteger);

    private bool IsCategory(int column) =>
        Levels(column) is >= 2 and <= MaxAlternatives && (IsWhole(column) || Numbers(column).All(double.IsNaN));

    /// <summary>Usual names first, in their order, and then by a key, and last as they stand.</summary>
    private IEnumerable<int> Ranked(IEnumerable<int> columns, string[] names, Func<int, int> key) =>
        columns.OrderBy(column => (uint)Array.IndexOf(names, table.Header[column].ToLowerInvariant())).ThenBy(key).Take(MaxCandidates);

    private IEnumerable<IGrouping<(int, int), int>> Decisions(int person, int period) =>
        rows.GroupBy(row => (codes[person][row], period < 0 ? 0 : codes[period][row]));

    /// <summary>A person and a period tell the rows apart. In a long file they do so with the alternative.</summary>
    private void FindKeys()
    {
        var complete = Columns.Where(column => IsComplete(column) && Levels(column) > 1).ToList();
        var periods = Ranked(
                complete.Where(column => Calendar.IsDate(table.Text(0, column)) || (IsWhole(column) && Levels(column) < rows.Length)),
                PeriodNames,
                _ => 0
            )
            .ToList();

        // A long file with no period is a closer fit than a column with an unusual name, which may be its mark.
        periods.Insert(periods.Count(column => PeriodNames.Contains(table.Header[column], StringComparer.OrdinalIgnoreCase)), -1);
        var persons = complete.Where(column => Levels(column) <= rows.Length / 2 && (IsWhole(column) || !IsNumeric(column)));
        var marks = complete.Where(column => Levels(column) == 2 && Numbers(column).All(number => number is 0 or 1)).ToList();
        foreach (var person in Ranked(persons, PersonNames, _ => 0))
        {
            foreach (var period in periods.Where(period => period != person))
            {
                var decisions = Decisions(person, period).ToList();
                if (period >= 0 && decisions.Count == Levels(person))
                    continue;
                if (decisions.Count < rows.Length)
                {
                    Chosen = marks.FirstOrDefault(
                        mark => decisions.TrueForAll(same => same.Count(row => table.Number(row, mark) == 1) == 1),
                        -1
                    );
                    var others = Chosen < 0 ? [] : complete.Except([person, period, Chosen]).Where(IsCategory);
                    bool TellsApart(int column) =>
                        decisions.TrueForAll(same => same.DistinctBy(row => codes[column][row]).Count() == same.Count());
                    Choice = Ranked(others.Where(TellsApart), ChoiceNames, Levels).FirstOrDefault(-1);
                }

                // In a cross-section two columns may tell the rows apart by chance, but they then fill little of their table.
                var isPanel =
                    decisions.Count == rows.Length
                    && period >= 0
                    && (
                        PeriodNames.Contains(table.Header[period], StringComparer.OrdinalIgnoreCase)
                        || (double)Levels(person) * Levels(period) <= 10.0 * rows.Length
                    );
                if (isPanel || Choice >= 0)
                {
                    Person = person;
                    Period = period;
                    return;
                }

                Chosen = -1;
            }
        }
    }
}
