using System.Globalization;
using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>Reads who and when a file's rows are about.</summary>
internal sealed class RowKeys
{
    private const double MaxPeriod = 1e9;

    private readonly PanelFile file;
    private readonly DataTable table;
    private readonly Model model;

    /// <param name="file">The file.</param>
    /// <param name="model">Names the columns.</param>
    /// <param name="errors">Gains an error for each that is missing.</param>
    public RowKeys(PanelFile file, Model model, InputErrors errors)
    {
        this.file = file;
        this.model = model;
        table = file.Table;
        int Column(string key, string name, bool mayLack)
        {
            var column = -1;
            if (!mayLack || model.Data.GivenKeys.Contains(key) || table.Find(name) >= 0)
                errors.Try(() => column = table.Require(name, $"the {key}", $"Name it with [data] {key} = \"...\"."));
            return column;
        }

        var isOnePeriod = model.FirstPeriod == model.LastPeriod;
        PersonColumn = Column("person", model.Data.Person, isOnePeriod && model.Data.Chosen is null);
        PeriodColumn = Column("period", model.Data.Period, isOnePeriod);
    }

    /// <summary>-1 if each row is a person of its own.</summary>
    public int PersonColumn { get; }

    /// <summary>-1 if there is only one period.</summary>
    public int PeriodColumn { get; }

    /// <summary>Each row's period, and how dates were counted if there were any.</summary>
    public (int[] Periods, string? Note) Periods(int[] rows, int[] persons)
    {
        var isCount = PeriodColumn < 0 || (file.IsAsFirstReleased && table.CountsDates(PeriodColumn));
        if (!isCount && Calendar.HoldsDates(table, rows, PeriodColumn, model))
            return Calendar.Read(table, rows, PeriodColumn, persons, model);
        var errors = new InputErrors();
        var periods = Array.ConvertAll(rows, row => ReadPeriod(row, errors));
        errors.ThrowIfAny();
        return (periods, null);
    }

    /// <summary>Some rows in order of person and then period.</summary>
    public SortedRows Sort(int[] rows)
    {
        var (ids, persons) = Persons(rows);
        var (periods, note) = Periods(rows, persons);
        var keys = new long[rows.Length];
        for (var i = 0; i < rows.Length; i++)
            keys[i] = ((long)persons[i] << 32) + periods[i] - int.MinValue;
        rows = [.. rows];
        Array.Sort(keys, rows);
        for (var i = 0; i < rows.Length; i++)
        {
            persons[i] = (int)(keys[i] >> 32);
            periods[i] = (int)((uint)keys[i] + (long)int.MinValue);
        }

        return new(rows, ids, persons, periods, note);
    }

    /// <summary>People are numbered in the order of their identifiers, so that the order of the rows changes no result.</summary>
    public (string[] Ids, int[] Persons) Persons(int[] rows)
    {
        var errors = new InputErrors();
        var column = PersonColumn;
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

    private int ReadPeriod(int row, InputErrors errors)
    {
        var column = PeriodColumn;
        var period = column < 0 ? model.FirstPeriod : table.Number(row, column);
        if (double.IsInteger(period) && Math.Abs(period) <= MaxPeriod)
            return (int)period;
        var problem = double.IsFinite(period) ? $"{model.Data.Period} is {Wording.Show(period)}" : table.Problem(row, column);
        errors.Add(table.Locate(row), $"{problem}. Periods are whole numbers, one apart.");
        return 0;
    }
}

/// <summary>Rows of a file, in order of person and then period.</summary>
/// <param name="Rows">Their places in the file's table.</param>
/// <param name="Ids">Each person's identifier.</param>
/// <param name="Persons">Each row's person.</param>
/// <param name="Periods">Each row's period.</param>
/// <param name="Note">How dates were read, if there were any.</param>
internal sealed record SortedRows(int[] Rows, string[] Ids, int[] Persons, int[] Periods, string? Note)
{
    /// <summary>Those at some of the positions, in increasing order, with the people who are left numbered again.</summary>
    public SortedRows Select(int[] positions)
    {
        var persons = Array.ConvertAll(positions, position => Persons[position]);
        var present = persons.Distinct().ToArray();
        return new(
            Array.ConvertAll(positions, position => Rows[position]),
            Array.ConvertAll(present, person => Ids[person]),
            Array.ConvertAll(persons, person => Array.BinarySearch(present, person)),
            Array.ConvertAll(positions, position => Periods[position]),
            Note
        );
    }
}
