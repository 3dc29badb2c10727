using System.Globalization;
using System.Numerics;
using System.Text.RegularExpressions;
using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>Turns a column of dates, year-months or quarters into periods that are one apart.</summary>
internal static partial class Calendar
{
    private static readonly string[] Clear =
    [
        "yyyy-M-d",
        "yyyy/M/d",
        "yyyy.M.d",
        "yyyyMMdd",
        "yyyy-M",
        "yyyy/M",
        "yyyyMM",
        "yyyy'm'M",
        "yyyy'M'M",
        "M/yyyy",
        "M-yyyy",
        "dMMMyyyy",
        "d MMM yyyy",
        "d-MMM-yyyy",
        "d MMMM yyyy",
        "MMM yyyy",
        "MMMM yyyy",
        "MMM-yyyy",
        "MMM d, yyyy",
        "MMMM d, yyyy",
        "d.M.yyyy",
    ];

    private static readonly string[] DayFirst = [.. Clear, "d/M/yyyy", "d-M-yyyy"];
    private static readonly string[] MonthFirst = [.. Clear, "M/d/yyyy", "M-d-yyyy"];

    /// <summary>Whether a period column holds dates: text that is no number, or numbers that all look like 202403 or 20240331.</summary>
    public static bool HoldsDates(DataTable table, int[] rows, int column, Model model) =>
        (
            double.IsNaN(table.Number(rows[0], column))
            && (Parse(table.Text(rows[0], column), DayFirst) ?? Parse(table.Text(rows[0], column), MonthFirst)) is not null
        )
        || (
            !(model.LastPeriod > 190_000)
            && rows.All(row =>
                table.Number(row, column) is (>= 190_001 and <= 210_012) or (>= 19_000_101 and <= 21_001_231)
                && Parse(table.Text(row, column), Clear) is not null
            )
        );

    /// <summary>Each row's period, and a note that says how they were counted.</summary>
    public static (int[] Periods, string Note) Read(DataTable table, int[] rows, int column, int[] persons, Model model)
    {
        var dates = ReadDates(table, rows, column);
        var ordered = persons.Zip(dates).Order().ToList();
        var steps = ordered
            .Zip(ordered.Skip(1))
            .Where(pair => pair.First.First == pair.Second.First && pair.First != pair.Second)
            .Select(pair => (From: pair.First.Second, To: pair.Second.Second))
            .ToList();

        // The period is the longest span that divides every step from one of a person's rows to her next.
        static int Months(DateOnly date) => 12 * date.Year + date.Month - 1;
        var monthly =
            steps.All(step => Months(step.To) > Months(step.From))
            && !(
                steps.Count > 0
                && steps.All(step =>
                    (step.To.DayNumber - step.From.DayNumber) % 7 == 0
                    && step.To.Day != step.From.Day
                    && step.To.DayNumber - step.From.DayNumber <= 28
                )
            );
        int Count(DateOnly date) => monthly ? Months(date) : date.DayNumber;
        var span = Math.Max(
            1,
            (int)
                steps.Aggregate(BigInteger.Zero, (divisor, step) =>
                    BigInteger.GreatestCommonDivisor(divisor, Count(step.To) - Count(step.From))
                )
        );
        var note =
            $"Column {Wording.Quote(table.Header[column])} holds dates, read as periods of {span} {(monthly ? "month" : "day")}{(span > 1 ? "s" : "")}.";
        if (monthly && span == 12 && dates.All(date => date.Year >= model.FirstPeriod && date.Year <= model.LastPeriod))
            return (Array.ConvertAll(dates, date => date.Year), note);

        var first = dates.Min();
        if (model.IsFinite && ordered.DistinctBy(row => row.First).Any(row => Count(row.Second) != Count(first)))
            throw new InputException(
                table.HeaderLocation,
                $"column {Wording.Quote(table.Header[column])} holds dates and people start on different ones, so it is not clear which of the model's periods each row is in. Add a column that numbers them."
            );
        return (
            Array.ConvertAll(dates, date => model.FirstPeriod + (Count(date) - Count(first)) / span),
            $"{note} Period {model.FirstPeriod} is {first.ToString("O", CultureInfo.InvariantCulture)}."
        );
    }

    private static DateOnly[] ReadDates(DataTable table, int[] rows, int column)
    {
        var texts = Array.ConvertAll(rows, row => table.Text(row, column));
        var readings = new[] { DayFirst, MonthFirst }
            .Select(formats => texts.Distinct().ToDictionary(text => text, text => Parse(text, formats)))
            .OrderBy(reading => reading.Values.Count(date => date is null))
            .ToList();
        if (Array.FindIndex(texts, text => readings[0][text] is null) is >= 0 and var unread)
            throw new InputException(
                table.Locate(rows[unread]),
                $"column {Wording.Quote(table.Header[column])} holds dates, but {Wording.Quote(texts[unread])} is not one. Write them as 2024-03-31 or 2024-03."
            );
        if (
            !readings[1].ContainsValue(null)
            && Array.FindIndex(texts, text => readings[0][text] != readings[1][text]) is >= 0 and var unclear
        )
            throw new InputException(
                table.Locate(rows[unclear]),
                $"the date {Wording.Quote(texts[unclear])} could have its day or its month first. Write dates as 2024-03-31."
            );
        return Array.ConvertAll(texts, text => readings[0][text]!.Value);
    }

    private static DateOnly? Parse(string text, string[] formats)
    {
        text = Quarter()
            .Replace(TimeOfDay().Replace(text, ""), quarter => $"{quarter.Groups[1].Value}-{3 * (quarter.Groups[2].Value[0] - '0')}");
        return DateTime.TryParseExact(text, formats, CultureInfo.InvariantCulture, DateTimeStyles.None, out var date)
            ? DateOnly.FromDateTime(date)
            : null;
    }

    [GeneratedRegex(@"[T ][0-9]{1,2}:[0-9:.]+(Z|[-+][0-9:]+)?$")]
    private static partial Regex TimeOfDay();

    [GeneratedRegex(@"^([0-9]{4})[- ]?[qQ]([1-4])$")]
    private static partial Regex Quarter();
}
