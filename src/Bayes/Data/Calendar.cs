using System.Globalization;
using System.Numerics;
using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>Turns a column of dates, weeks, months or quarters into periods that are one apart.</summary>
internal static class Calendar
{
    /// <summary>With the day first, and with the month first.</summary>
    private static readonly bool[] Readings = [true, false];

    /// <summary>Whether a period column holds dates: text that is no number, or numbers that all look like 202403 or 20240331.</summary>
    public static bool HoldsDates(DataTable table, int[] rows, int column, Model model)
    {
        if (double.IsNaN(table.Number(rows[0], column)))
            return IsDate(table.Text(rows[0], column));

        // A model's periods may be written as Stata counts months.
        if (table.CountsDates(column))
            return !rows.All(row => table.Number(row, column) is var count && count >= model.FirstPeriod && count <= model.LastPeriod);

        // Such numbers are plain periods if the model's own run that high.
        if (model.LastPeriod > 190_000)
            return false;
        return rows.All(row =>
            table.Number(row, column) is (>= 1900_01 and <= 2100_12) or (>= 1900_01_01 and <= 2100_12_31)
            && DateSpan.Parse(table.Text(row, column), dayFirst: null) is not null
        );
    }

    public static bool IsDate(string text) => (DateSpan.Parse(text, dayFirst: true) ?? DateSpan.Parse(text, dayFirst: false)) is not null;

    /// <summary>Each row's period, and a note that says how they were counted.</summary>
    public static (int[] Periods, string Note) Read(DataTable table, int[] rows, int column, int[] persons, Model model)
    {
        var spans = ReadDates(table, rows, column);
        var dates = Array.ConvertAll(spans, date => date.First);
        var weeks = spans.All(date => date.Week is not null)
            ? spans.Distinct().ToDictionary(date => date.First, date => date.Week!.Value)
            : null;
        List<(int Person, DateOnly Date)> ordered = [.. persons.Zip(dates).Order()];
        var steps = ordered
            .Zip(ordered.Skip(1))
            .Where(pair => pair.First.Person == pair.Second.Person && pair.First.Date != pair.Second.Date)
            .Select(pair => (From: pair.First.Date, To: pair.Second.Date))
            .ToList();

        // Steps of whole weeks can each land in a new month, and must still be counted in days.
        var weekly = steps.Count > 0 && steps.All(step => IsWeeklyStep(step.From, step.To));
        var monthly = weeks is null && !weekly && steps.All(step => MonthNumber(step.To) > MonthNumber(step.From));
        int Ordinal(DateOnly date) => weeks?[date] ?? (monthly ? MonthNumber(date) : date.DayNumber);

        // The period is the longest span that divides every step from one of a person's rows to her next.
        var divisor = steps
            .Select(step => (BigInteger)(Ordinal(step.To) - Ordinal(step.From)))
            .Aggregate(BigInteger.Zero, BigInteger.GreatestCommonDivisor);
        var span = Math.Max(1, (int)divisor);
        var name = Wording.Quote(table.Header[column]);
        var unit =
            (
                weeks is not null ? "week"
                : monthly ? "month"
                : "day"
            ) + (span > 1 ? "s" : "");
        var note = $"Column {name} holds dates, read as periods of {span} {unit}.";
        if (monthly && span == 12 && dates.All(date => date.Year >= model.FirstPeriod && date.Year <= model.LastPeriod))
            return (Array.ConvertAll(dates, date => date.Year), note);

        var first = dates.Min();
        if (model.IsFinite && ordered.DistinctBy(row => row.Person).Any(row => Ordinal(row.Date) != Ordinal(first)))
            throw new InputException(
                table.HeaderLocation,
                $"column {name} holds dates and people start on different ones, "
                    + "so it is not clear which of the model's periods each row is in. Add a column that numbers them."
            );
        var periods = Array.ConvertAll(dates, date => model.FirstPeriod + (Ordinal(date) - Ordinal(first)) / span);
        return (periods, $"{note} Period {model.FirstPeriod} is {first.ToString("O", CultureInfo.InvariantCulture)}.");
    }

    private static int MonthNumber(DateOnly date) => 12 * date.Year + date.Month - 1;

    /// <summary>One to four whole weeks, unless that is also a whole month, as it is from a day in February.</summary>
    private static bool IsWeeklyStep(DateOnly from, DateOnly to)
    {
        var days = to.DayNumber - from.DayNumber;
        return days % 7 == 0 && days <= 28 && to.Day != from.Day;
    }

    /// <summary>Reads with the day first or the month first, whichever reads every row. If both do, they must agree.</summary>
    public static DateSpan[] ReadDates(DataTable table, int[] rows, int column)
    {
        var texts = Array.ConvertAll(rows, row => table.DateText(row, column));
        var readings = Readings
            .Select(dayFirst => texts.Distinct().ToDictionary(text => text, text => DateSpan.Parse(text, dayFirst)))
            .OrderBy(reading => reading.Values.Count(date => date is null))
            .ToList();
        var best = readings[0];
        var other = readings[1];
        var unreadable = Array.FindIndex(texts, text => best[text] is null);
        if (unreadable >= 0)
            throw new InputException(
                table.Locate(rows[unreadable]),
                $"column {Wording.Quote(table.Header[column])} holds dates, but {Wording.Quote(texts[unreadable])} is not one. "
                    + "Write them as 2024-03-31 or 2024-03."
            );
        var ambiguous = other.ContainsValue(null) ? -1 : Array.FindIndex(texts, text => best[text] != other[text]);
        if (ambiguous >= 0)
            throw new InputException(
                table.Locate(rows[ambiguous]),
                $"the date {Wording.Quote(texts[ambiguous])} could have its day or its month first. Write dates as 2024-03-31."
            );
        return Array.ConvertAll(texts, text => best[text]!.Value);
    }
}
