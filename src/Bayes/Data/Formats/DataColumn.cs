using System.Buffers;
using System.Globalization;
using System.Text;

namespace Bayes.Data.Formats;

/// <summary>One column's cells as text, which is UTF-8 or else Windows-1252.</summary>
/// <remarks>They are kept in pages of exactly their size, so that a growing column is never copied whole.</remarks>
internal sealed class DataColumn
{
    private const int PageRows = 4096;
    private const int MaxValueLength = 64;

    /// <summary>Cell i of a page runs from Ends[i] to Ends[i + 1].</summary>
    private readonly List<(byte[] Bytes, int[] Ends)> pages = [];
    private readonly ArrayBufferWriter<byte> lastBytes = new();
    private readonly List<int> lastEnds = [0];

    public int Count { get; private set; }

    /// <summary>Whether it was computed, so that its decimal mark is ours whatever the file's is.</summary>
    public bool IsComputed { get; init; }

    /// <summary>A name for some of the values.</summary>
    public IReadOnlyDictionary<double, string>? Labels { get; set; }

    /// <summary>If its numbers count weeks, months, quarters or half-years: the date that one stands for, such as 2019q3.</summary>
    public Func<double, string?>? DateOfCount { get; set; }

    public ReadOnlySpan<byte> this[int row]
    {
        get
        {
            var (page, i) = Math.DivRem(row, PageRows);
            if (page == pages.Count)
                return lastBytes.WrittenSpan[lastEnds[i]..lastEnds[i + 1]];
            var (bytes, ends) = pages[page];
            return bytes.AsSpan(ends[i]..ends[i + 1]);
        }
    }

    public void Add(ReadOnlySpan<byte> text)
    {
        lastBytes.Write(text);
        EndCell();
    }

    public void AddText(string text)
    {
        Encoding.UTF8.GetBytes(text, lastBytes);
        EndCell();
    }

    /// <summary>A number is written with the shortest digits of its own precision, so that 0.1 is 0.1 as it is in a CSV.</summary>
    public void AddValue<T>(T value, string format = "")
        where T : IUtf8SpanFormattable
    {
        value.TryFormat(lastBytes.GetSpan(MaxValueLength), out var length, format, CultureInfo.InvariantCulture);
        lastBytes.Advance(length);
        EndCell();
    }

    /// <summary>Adds the day so many days after another, or that count if the calendar has no such day.</summary>
    public void AddDate(DateOnly epoch, double days)
    {
        var number = epoch.DayNumber + Math.Floor(days);
        if (number >= 0 && number <= DateOnly.MaxValue.DayNumber)
            AddValue(DateOnly.FromDayNumber((int)number), "O");
        else
            AddText(FormattableString.Invariant($"day {days}"));
    }

    private void EndCell()
    {
        lastEnds.Add(lastBytes.WrittenCount);
        if (++Count % PageRows != 0)
            return;
        pages.Add((lastBytes.WrittenSpan.ToArray(), [.. lastEnds]));
        lastBytes.ResetWrittenCount();
        lastEnds.RemoveRange(1, PageRows);
    }
}
