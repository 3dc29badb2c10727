using System.Buffers.Binary;
using System.Text;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>
/// Reads Stata's .dta format, releases 117 to 119, with value labels and missing codes. A row's line is its observation number.
/// </summary>
internal sealed class StataFile(SourceFile source)
{
    // The codes of the storage types. A code up to MaxTextWidth is a string of that many bytes.
    private const int MaxTextWidth = 2045;
    private const int LongTextType = 32768;
    private const int DoubleType = 65526;
    private const int FloatType = 65527;
    private const int LongType = 65528;
    private const int IntType = 65529;
    private const int ByteType = 65530;

    private static readonly DateTime Epoch = new(1960, 1, 1);

    private readonly Dictionary<(ulong Variable, ulong Observation), string> longTexts = [];
    private int position;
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

        // The map holds the offset of each section of the file.
        var map = After("</header><map>").ReadArray(14, () => checked((int)Unsigned(8)));
        var types = Section(map[2], "<variable_types>").ReadArray(variables, () => (int)Unsigned(2));
        var names = Section(map[3], "<varnames>").ReadArray(variables, () => Text(NameLength));
        var formats = Section(map[5], "<formats>").ReadArray(variables, () => Text(release == 117 ? 49 : 57).Replace("-", ""));
        var labelNames = Section(map[6], "<value_label_names>").ReadArray(variables, () => Text(NameLength));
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
                table.AddValue(WithDate(Value(types[column]), formats[column]));
        }

        return table;
    }

    /// <summary>Stata counts days or milliseconds from 1960. Months, quarters and years are already periods one apart.</summary>
    private static object? WithDate(object? value, string format) =>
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
            <= MaxTextWidth => Text(type),
            LongTextType => LongText(),
            DoubleType => BitConverter.UInt64BitsToDouble(Unsigned(8)) is <= 8.988e307 and var value ? value : null,
            FloatType => BitConverter.UInt32BitsToSingle((uint)Unsigned(4)) is <= 1.701e38f and var value ? value : null,
            LongType => (int)Unsigned(4) is <= 2147483620 and var value ? value : null,
            IntType => (short)Unsigned(2) is <= 32740 and var value ? value : null,
            ByteType => (sbyte)Unsigned(1) is <= 100 and var value ? value : null,
            _ => throw new InvalidDataException(),
        };

    /// <summary>A strL cell is a key of eight bytes, which each release splits differently between variable and observation.</summary>
    private string LongText()
    {
        var variableWidth = release switch
        {
            117 => 4,
            118 => 2,
            _ => 3,
        };
        var variable = Unsigned(variableWidth);
        var observation = Unsigned(8 - variableWidth);
        return longTexts.GetValueOrDefault((variable, observation), "");
    }

    private Dictionary<string, Dictionary<double, string>> ReadLabels()
    {
        var tables = new Dictionary<string, Dictionary<double, string>>();
        while (Accept("<lbl>"))
        {
            Take(4); // The table's length.
            var labels = new Dictionary<double, string>();
            tables[Text(NameLength)] = labels;
            Take(3); // Padding.
            var count = (int)Unsigned(4);
            var length = (int)Unsigned(4);
            var offsets = ReadArray(count, () => (int)Unsigned(4));
            var values = ReadArray(count, () => (int)Unsigned(4));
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
            Take(1); // Whether it is binary or text.
            longTexts[key] = Text((int)Unsigned(4));
        }
    }

    private StataFile After(string tag)
    {
        var offset = source.Bytes.AsSpan(position).IndexOf(Encoding.ASCII.GetBytes(tag));
        if (offset < 0)
            throw new InvalidDataException();
        position += offset + tag.Length;
        return this;
    }

    private StataFile Section(int offset, string tag)
    {
        position = offset;
        return Accept(tag) ? this : throw new InvalidDataException();
    }

    /// <summary>Moves past a tag if it comes next.</summary>
    private bool Accept(string tag)
    {
        if (!source.Bytes.AsSpan(position).StartsWith(Encoding.ASCII.GetBytes(tag)))
            return false;
        position += tag.Length;
        return true;
    }

    private T[] ReadArray<T>(int count, Func<T> read) =>
        count <= source.Bytes.Length - position ? [.. Enumerable.Range(0, count).Select(_ => read())] : throw new InvalidDataException();

    private ReadOnlySpan<byte> Take(int count)
    {
        var bytes = source.Bytes.AsSpan(position, count);
        position += count;
        return bytes;
    }

    private ulong Unsigned(int width)
    {
        Span<byte> padded = stackalloc byte[8];
        padded.Clear();
        Take(width).CopyTo(padded[(bigEndian ? 8 - width : 0)..]);
        return bigEndian ? BinaryPrimitives.ReadUInt64BigEndian(padded) : BinaryPrimitives.ReadUInt64LittleEndian(padded);
    }

    private string Text(int width) => Decode(Take(width));

    private string Decode(ReadOnlySpan<byte> bytes)
    {
        var encoding = release == 117 ? Encoding.Latin1 : Encoding.UTF8;
        var terminator = bytes.IndexOf((byte)0);
        return encoding.GetString(terminator >= 0 ? bytes[..terminator] : bytes);
    }
}
