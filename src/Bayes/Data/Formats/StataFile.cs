using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>Stata's .dta format, with value labels, dates and missing codes. A row's line is its observation number.</summary>
internal sealed class StataFile : ITableFile
{
    private const double MillisecondsADay = 86_400_000;
    private const int MaxYear = 9999;

    private static readonly DateOnly Epoch = new(1960, 1, 1);

    private readonly SourceFile source;
    private readonly StataHeader header;

    public StataFile(SourceFile source)
    {
        this.source = source;
        Exception Unsupported(int release) =>
            DataFile.NotRead(source, $"a Stata file of release {release}, and Bayes reads 110 to 121, from Stata 7 to 18");
        var isTagged = source.First(1)[0] == '<';
        header = source.Scan(stream => isTagged ? StataHeader.ReadTagged(stream, Unsupported) : StataHeader.ReadPlain(stream, Unsupported));
        Header = Array.ConvertAll(header.Variables, variable => variable.Name);
    }

    public string Kind => "a Stata";

    public IReadOnlyList<string> Header { get; }

    public int HeaderLine => 0;

    public char? Separator => null;

    /// <summary>An old file opens with its release, its byte order and its file type.</summary>
    public static bool Starts(ReadOnlySpan<byte> start) =>
        start.StartsWith("<stata_dta>"u8) || start is [>= 102 and <= 115, 1 or 2, 1, _, ..];

    public void Read(TableCells cells) =>
        source.Scan(stream =>
        {
            var reader = new StataStream(stream, header.BigEndian) { Position = header.Labels };
            var labels = reader.ValueLabels(header.NameLength, header.IsTagged);
            var variables = Array.ConvertAll(cells.Indices, index => header.Variables[index]);
            foreach (var (variable, column) in variables.Zip(cells.Columns))
            {
                if (variable.Type == StataVariable.Alias)
                    throw new InputException(
                        source.Location,
                        $"{Wording.Quote(variable.Name)} is an alias, whose values are in another frame."
                    );
                column.Labels = labels.GetValueOrDefault(variable.LabelSet);
                column.DateOfCount = DateOfCount(variable.Format);
            }

            var longTexts = variables.Any(variable => variable.Type == StataVariable.LongText) ? ReadLongTexts(reader) : [];
            var starts = new int[header.Variables.Length + 1];
            for (var k = 0; k < header.Variables.Length; k++)
                starts[k + 1] = starts[k] + header.Variables[k].Width;
            reader.Position = header.Data;
            if ((long)header.Rows * Math.Max(1, starts[^1]) > reader.Remaining)
                throw new InvalidDataException();
            var record = new byte[header.Rows > 0 ? starts[^1] : 0];
            for (var row = 1; row <= header.Rows; row++)
            {
                stream.ReadExactly(record);
                cells.Lines.Add(row);
                for (var k = 0; k < variables.Length; k++)
                    AddCell(cells.Columns[k], variables[k], record.AsSpan(starts[cells.Indices[k]], variables[k].Width), longTexts);
            }

            reader.Expect(header.IsTagged ? "</data>" : "");
        });

    /// <summary>Weeks, months, quarters and half-years count from 1960. Stata's year has 52 weeks.</summary>
    private static Func<double, string?>? DateOfCount(string format)
    {
        var perYear = format switch
        {
            ['%', 't', 'w', ..] => 52,
            ['%', 't', 'm', ..] => 12,
            ['%', 't', 'q', ..] => 4,
            ['%', 't', 'h', ..] => 2,
            _ => 0,
        };
        string? Date(double count)
        {
            var year = Epoch.Year + Math.Floor(count / perYear);
            var part = Math.Floor(count) - (year - Epoch.Year) * perYear + 1;
            return year is >= 1 and <= MaxYear ? FormattableString.Invariant($"{year:0000}{format[2]}{part}") : null;
        }

        return perYear > 0 ? Date : null;
    }

    private void AddCell(DataColumn column, StataVariable variable, ReadOnlySpan<byte> bytes, Dictionary<(ulong, ulong), byte[]> longTexts)
    {
        if (variable.Type == StataVariable.LongText)
            column.Add(StataStream.Terminated(longTexts.GetValueOrDefault(LongTextKey(bytes))));
        else if (variable.Type <= StataVariable.MaxTextWidth)
            column.Add(StataStream.Terminated(bytes));
        else if (Number(variable.Type, StataStream.Unsigned(bytes, header.BigEndian)) is not { } number)
            column.Add([]);
        else if (variable.Format is ['%', 't', 'd', ..] or ['%', 'd', ..])
            column.AddDate(Epoch, number);
        else if (variable.Format is ['%', 't', 'c' or 'C', ..])
            column.AddDate(Epoch, number / MillisecondsADay);
        else if (variable.Type == StataVariable.Float && !(double.IsInteger(number) && Math.Abs(number) < 1e15))
            column.AddValue((float)number);
        else
            column.AddValue(number);
    }

    /// <summary>A type's largest 27 values are the missing codes . and .a to .z. Before release 113 there is only one.</summary>
    private double? Number(int type, ulong bits)
    {
        var codes = header.Release < 113 ? 1 : 27;
        var (value, largest) = type switch
        {
            StataVariable.Double => (BitConverter.UInt64BitsToDouble(bits), 8.988e307),
            StataVariable.Float => (BitConverter.UInt32BitsToSingle((uint)bits), 1.701e38),
            StataVariable.Long => ((int)bits, int.MaxValue - codes),
            StataVariable.Int => ((short)bits, short.MaxValue - codes),
            _ => ((sbyte)bits, sbyte.MaxValue - codes),
        };
        return value <= largest ? value : null;
    }

    /// <summary>A strL cell is a key of eight bytes, which each release splits differently between variable and observation.</summary>
    private (ulong Variable, ulong Observation) LongTextKey(ReadOnlySpan<byte> bytes)
    {
        var split = header.Release switch
        {
            117 => 4,
            118 or 120 => 2,
            _ => 3,
        };
        return (StataStream.Unsigned(bytes[..split], header.BigEndian), StataStream.Unsigned(bytes[split..], header.BigEndian));
    }

    private Dictionary<(ulong, ulong), byte[]> ReadLongTexts(StataStream reader)
    {
        var texts = new Dictionary<(ulong, ulong), byte[]>();
        reader.Position = header.LongTexts;
        while (reader.Accept("GSO"))
        {
            var key = (reader.Unsigned(4), reader.Unsigned(header.Release == 117 ? 4 : 8));
            reader.Position += 1; // Whether it is binary or text.
            texts[key] = reader.Take(reader.Count(4));
        }

        return texts;
    }
}
