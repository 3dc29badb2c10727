using System.Buffers.Binary;
using System.Text;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>Reads Stata's .dta format, releases 117 to 119, with value labels and missing codes. A row's line is its observation number.</summary>
internal sealed class StataFile(SourceFile source)
{
    private const int LongText = 32768;
    private const int Double = 65526;
    private const int Single = 65527;
    private static readonly DateTime Epoch = new(1960, 1, 1);

    private readonly Dictionary<(ulong Variable, ulong Observation), string> longTexts = [];
    private int at;
    private int release;
    private bool bigEndian;

    private int NameLength => release == 117 ? 33 : 129;

    public DataTable Read()
    {
        release = int.Parse(After("<release>").Take(3), null);
        if (release is < 117 or > 119)
            throw new InputException(
                source.Location,
                $"this Stata file is in release {release}, but Bayes reads 117 to 119. Save it with saveold, or export it as CSV."
            );
        bigEndian = After("<byteorder>").Take(3).SequenceEqual("MSF"u8);
        var variables = checked((int)After("<K>").Unsigned(release == 119 ? 4 : 2));
        var rows = checked((int)After("<N>").Unsigned(release == 117 ? 4 : 8));
        var map = After("</header><map>").Many(14, () => checked((int)Unsigned(8)));
        var types = Section(map[2], "<variable_types>").Many(variables, () => (int)Unsigned(2));
        var names = Section(map[3], "<varnames>").Many(variables, () => Text(NameLength));
        var formats = Section(map[5], "<formats>").Many(variables, () => Text(release == 117 ? 49 : 57).Replace("-", ""));
        var labelNames = Section(map[6], "<value_label_names>").Many(variables, () => Text(NameLength));
        var labels = Section(map[11], "<value_labels>").ReadLabels();
        Section(map[10], "<strls>").ReadLongTexts();

        var table = new DataTable(source.Path, names, 0, typed: true);
        foreach (var (column, name) in labelNames.Index().Where(label => labels.ContainsKey(label.Item)))
            table.Labels[column] = labels[name];
        Section(map[9], "<data>");
        for (var row = 1; row <= rows && variables > 0; row++)
        {
            table.AddRow(row);
            for (var column = 0; column < variables; column++)
                table.AddValue(Dated(Value(types[column]), formats[column]));
        }

        return table;
    }

    /// <summary>Stata counts days or milliseconds from 1960. Months, quarters and years are already periods one apart.</summary>
    private static object? Dated(object? value, string format) =>
        (value, format) switch
        {
            (null or string, _) => value,
            (_, ['%', 't', 'd', ..] or ['%', 'd', ..]) => Epoch.AddDays(Convert.ToDouble(value, null)),
            (_, ['%', 't', 'c' or 'C', ..]) => Epoch.AddMilliseconds(Convert.ToDouble(value, null)),
            _ => value,
        };

    /// <summary>The largest values of each type are the missing codes . and .a to .z.</summary>
    private object? Value(int type) =>
        type switch
        {
            <= 2045 => Text(type),
            LongText => (release == 117 ? 4 : release - 116) is var width
                ? longTexts.GetValueOrDefault((Unsigned(width), Unsigned(8 - width)), "")
                : null,
            Double => BitConverter.UInt64BitsToDouble(Unsigned(8)) is <= 8.988e307 and var value ? value : null,
            Single => BitConverter.UInt32BitsToSingle((uint)Unsigned(4)) is <= 1.701e38f and var value ? value : null,
            Single + 1 => (int)Unsigned(4) is <= 2147483620 and var value ? value : null,
            Single + 2 => (short)Unsigned(2) is <= 32740 and var value ? value : null,
            Single + 3 => (sbyte)Unsigned(1) is <= 100 and var value ? value : null,
            _ => throw new InvalidDataException(),
        };

    private Dictionary<string, Dictionary<double, string>> ReadLabels()
    {
        var tables = new Dictionary<string, Dictionary<double, string>>();
        while (Accept("<lbl>"))
        {
            Take(4);
            var labels = tables[Text(NameLength)] = [];
            Take(3);
            var count = (int)Unsigned(4);
            var length = (int)Unsigned(4);
            var offsets = Many(count, () => (int)Unsigned(4));
            var values = Many(count, () => (int)Unsigned(4));
            var texts = Take(length);
            for (var i = 0; i < count; i++)
                labels[values[i]] = Decode(texts[offsets[i]..]);
            Take("</lbl>".Length);
        }

        return tables;
    }

    private void ReadLongTexts()
    {
        while (Accept("GSO"))
        {
            var key = (Unsigned(4), Unsigned(release == 117 ? 4 : 8));
            Take(1);
            longTexts[key] = Text((int)Unsigned(4));
        }
    }

    private StataFile After(string tag)
    {
        at += source.Bytes.AsSpan(at).IndexOf(Encoding.ASCII.GetBytes(tag)) is >= 0 and var offset
            ? offset + tag.Length
            : throw new InvalidDataException();
        return this;
    }

    private StataFile Section(int offset, string tag)
    {
        at = offset;
        return Accept(tag) ? this : throw new InvalidDataException();
    }

    private bool Accept(string tag) => source.Bytes.AsSpan(at).StartsWith(Encoding.ASCII.GetBytes(tag)) && !Take(tag.Length).IsEmpty;

    private T[] Many<T>(int count, Func<T> read) =>
        count <= source.Bytes.Length - at ? [.. Enumerable.Range(0, count).Select(_ => read())] : throw new InvalidDataException();

    private ReadOnlySpan<byte> Take(int count) => source.Bytes.AsSpan((at += count) - count, count);

    private ulong Unsigned(int width)
    {
        Span<byte> padded = stackalloc byte[8];
        padded.Clear();
        Take(width).CopyTo(padded[(bigEndian ? 8 - width : 0)..]);
        return bigEndian ? BinaryPrimitives.ReadUInt64BigEndian(padded) : BinaryPrimitives.ReadUInt64LittleEndian(padded);
    }

    private string Text(int width) => Decode(Take(width));

    private string Decode(ReadOnlySpan<byte> bytes) =>
        (release == 117 ? Encoding.Latin1 : Encoding.UTF8).GetString(bytes.IndexOf((byte)0) is >= 0 and var end ? bytes[..end] : bytes);
}
