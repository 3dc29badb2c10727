using System.Globalization;
using System.Text.RegularExpressions;

namespace Bayes.Data;

/// <summary>The days that a written date covers: one, or a week, a month, a quarter, a half-year or a year.</summary>
/// <param name="First">Its first day.</param>
/// <param name="Last">Its last.</param>
/// <param name="Week">If it is one of Stata's weeks, of which every year has 52: a number that rises by one a week.</param>
internal readonly partial record struct DateSpan(DateOnly First, DateOnly Last, int? Week = null)
{
    private const int WeeksAYear = 52;

    private static readonly string[] Months =
    [
        "yyyy-M",
        "yyyy/M",
        "yyyyMM",
        "yyyy'm'M",
        "yyyy'M'M",
        "M/yyyy",
        "M-yyyy",
        "MMM yyyy",
        "MMMM yyyy",
        "MMM-yyyy",
    ];

    private static readonly string[] Days =
    [
        "yyyy-M-d",
        "yyyy/M/d",
        "yyyy.M.d",
        "yyyyMMdd",
        "dMMMyyyy",
        "d MMM yyyy",
        "d-MMM-yyyy",
        "d MMMM yyyy",
        "MMM d, yyyy",
        "MMMM d, yyyy",
        "d.M.yyyy",
    ];

    public static DateSpan Year(int year) => OfMonths(new(year, 1, 1), 12);

    /// <summary>Null if it is no date. A time of day is dropped.</summary>
    /// <param name="text">As written.</param>
    /// <param name="dayFirst">How to read 01/02/2020; null not to.</param>
    public static DateSpan? Parse(string text, bool? dayFirst)
    {
        text = TimeOfDay().Replace(text, "");
        if (PartOfYear().Match(text) is { Success: true, Groups: var parts })
            return OfPart(int.Parse(parts[1].Value, null), char.ToLowerInvariant(parts[2].Value[0]), int.Parse(parts[3].Value, null));
        string[] days =
            dayFirst is null ? Days
            : dayFirst.Value ? [.. Days, "d/M/yyyy", "d-M-yyyy"]
            : [.. Days, "M/d/yyyy", "M-d-yyyy"];
        if (Read(text, days) is { } day)
            return new(day, day);
        return Read(text, Months) is { } month ? OfMonths(month, 1) : null;
    }

    /// <summary>-1 if this ends before the other starts, 1 if it starts after the other ends, and 0 if they overlap.</summary>
    public int Order(DateSpan other) =>
        Last < other.First ? -1
        : First > other.Last ? 1
        : 0;

    private static DateOnly? Read(string text, string[] formats) =>
        DateTime.TryParseExact(text, formats, CultureInfo.InvariantCulture, DateTimeStyles.None, out var date)
            ? DateOnly.FromDateTime(date)
            : null;

    private static DateSpan OfMonths(DateOnly first, int months)
    {
        var last = first.AddMonths(months - 1);
        return new(first, last.AddDays(DateTime.DaysInMonth(last.Year, last.Month) - 1));
    }

    private static DateSpan? OfPart(int year, char unit, int number)
    {
        var perYear =
            unit == 'w' ? WeeksAYear
            : unit == 'q' ? 4
            : 2;
        if (year < 1 || number < 1 || number > perYear)
            return null;
        if (unit != 'w')
            return OfMonths(new(year, 1 + (number - 1) * 12 / perYear, 1), 12 / perYear);
        var first = new DateOnly(year, 1, 1).AddDays(7 * (number - 1));
        return new(first, number == WeeksAYear ? new(year, 12, 31) : first.AddDays(6), WeeksAYear * year + number);
    }

    [GeneratedRegex(@"[T ][0-9]{1,2}:[0-9:.]+(Z|[-+][0-9:]+)?$")]
    private static partial Regex TimeOfDay();

    [GeneratedRegex(@"^([0-9]{4})[- ]?([qQhHw])([0-9]{1,2})$")]
    private static partial Regex PartOfYear();
}
