using System.Globalization;

namespace Bayes.Data.Formats;

/// <summary>How one variable of a Stata file is stored and shown.</summary>
/// <param name="Name">Its name.</param>
/// <param name="Type">Its storage type, by the codes of release 117. One up to 2045 is a string of that many bytes.</param>
/// <param name="Format">Its display format, such as %tm.</param>
/// <param name="LabelSet">The name of its value labels.</param>
internal sealed record StataVariable(string Name, int Type, string Format, string LabelSet)
{
    public const int MaxTextWidth = 2045;
    public const int LongText = 32768;
    public const int Alias = 65525;
    public const int Double = 65526;
    public const int Float = 65527;
    public const int Long = 65528;
    public const int Int = 65529;
    public const int Byte = 65530;

    public int Width =>
        Type switch
        {
            > 0 and <= MaxTextWidth => Type,
            LongText or Double => 8,
            Float or Long => 4,
            Int => 2,
            Byte => 1,
            Alias => 0,
            _ => throw new InvalidDataException(),
        };
}

/// <summary>What a Stata file says before its data, and where its sections start.</summary>
internal sealed record StataHeader(int Release, bool BigEndian, StataVariable[] Variables, int Rows, long Data, long LongTexts, long Labels)
{
    public bool IsTagged => Release >= 117;

    public int NameLength => Release <= 117 ? 33 : 129;

    /// <summary>Releases 117 to 121, whose sections have tags, and a map of their offsets.</summary>
    public static StataHeader ReadTagged(Stream stream, Func<int, Exception> unsupported)
    {
        var reader = new StataStream(stream, bigEndian: false);
        var release = int.Parse(reader.Expect("<stata_dta><header><release>").Text(3), CultureInfo.InvariantCulture);
        if (release is < 117 or > 121)
            throw unsupported(release);
        var bigEndian = reader.Expect("</release><byteorder>").Text(3) == "MSF";
        reader = new(stream, bigEndian);
        var count = reader.Expect("</byteorder><K>").Count(release is 119 or 121 ? 4 : 2);
        var rows = reader.Expect("</K><N>").Count(release == 117 ? 4 : 8);
        reader.Take(reader.Expect("</N><label>").Count(release == 117 ? 1 : 2));
        reader.Take(reader.Expect("</label><timestamp>").Count(1));
        var map = reader.Expect("</timestamp></header><map>").Array(14, () => checked((long)reader.Unsigned(8)));

        var nameLength = release == 117 ? 33 : 129;
        var types = reader.Section(map[2], "<variable_types>").Array(count, () => reader.Count(2));
        var names = reader.Section(map[3], "<varnames>").Array(count, () => reader.Text(nameLength));
        var formats = reader.Section(map[5], "<formats>").Array(count, () => reader.Text(release == 117 ? 49 : 57));
        var labelSets = reader.Section(map[6], "<value_label_names>").Array(count, () => reader.Text(nameLength));
        return new(
            release,
            bigEndian,
            Combine(names, types, formats, labelSets),
            rows,
            reader.Section(map[9], "<data>").Position,
            reader.Section(map[10], "<strls>").Position,
            reader.Section(map[11], "<value_labels>").Position
        );
    }

    /// <summary>Releases 110 to 115, whose sections follow one another. R's foreign package writes 110.</summary>
    public static StataHeader ReadPlain(Stream stream, Func<int, Exception> unsupported)
    {
        var release = stream.ReadByte();
        if (release < 110)
            throw unsupported(release);
        var bigEndian = stream.ReadByte() == 1;
        var reader = new StataStream(stream, bigEndian) { Position = 4 };
        var count = reader.Count(2);
        var rows = reader.Count(4);
        reader.Position += 81 + 18; // The file's label and time.
        var types = reader.Array(count, () => TypeOf(reader.Count(1), release));
        var names = reader.Array(count, () => reader.Text(33));
        reader.Position += 2 * (count + 1); // The sort order.
        var formats = reader.Array(count, () => reader.Text(release < 114 ? 12 : 49));
        var labelSets = reader.Array(count, () => reader.Text(33));
        reader.Position += 81 * count; // The variables' labels.

        // Expansion fields have a type and a length, and the last has neither.
        while ((reader.Count(1), reader.Count(4)) is ( > 0, var length))
            reader.Position += length;
        var variables = Combine(names, types, formats, labelSets);
        var end = reader.Position + rows * variables.Sum(variable => (long)variable.Width);
        return end <= stream.Length
            ? new(release, bigEndian, variables, rows, reader.Position, end, end)
            : throw new InvalidDataException();
    }

    private static StataVariable[] Combine(string[] names, int[] types, string[] formats, string[] labelSets) =>
        [.. names.Select((name, k) => new StataVariable(name, types[k], formats[k].Replace("%-", "%"), labelSets[k]))];

    private static int TypeOf(int code, int release) =>
        (code, release) switch
        {
            ('b', 110) or (251, > 110) => StataVariable.Byte,
            ('i', 110) or (252, > 110) => StataVariable.Int,
            ('l', 110) or (253, > 110) => StataVariable.Long,
            ('f', 110) or (254, > 110) => StataVariable.Float,
            ('d', 110) or (255, > 110) => StataVariable.Double,
            _ => release == 110 ? code - 127 : code,
        };
}
