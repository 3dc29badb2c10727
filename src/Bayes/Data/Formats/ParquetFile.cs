using System.Globalization;
using System.Numerics;
using System.Runtime.InteropServices;
using Bayes.Input;
using ParquetSharp;

namespace Bayes.Data.Formats;

/// <summary>A Parquet file, read by Apache's own library. A row's line is its number, and a field of a struct is a column, a.b.</summary>
internal sealed class ParquetFile : ITableFile
{
    private const int BatchRows = 4096;
    private const int JulianDayOfUnixEpoch = 2_440_588;
    private const double MillisecondsADay = 86_400_000;

    private static readonly DateOnly UnixEpoch = new(1970, 1, 1);

    private readonly SourceFile source;

    public ParquetFile(SourceFile source)
    {
        this.source = source;
        List<string> header = [];
        WithReader(reader =>
        {
            var schema = reader.FileMetaData.Schema;
            for (var index = 0; index < schema.NumColumns; index++)
            {
                using var path = schema.Column(index).Path;
                header.Add(schema.Column(index).MaxRepetitionLevel > 0 ? path.ToDotVector()[0] : path.ToDotString());
            }
        });
        Header = header;
    }

    public string Kind => "a Parquet";

    public IReadOnlyList<string> Header { get; }

    public int HeaderLine => 0;

    public char? Separator => null;

    public void Read(TableCells cells) =>
        WithReader(reader =>
        {
            var rows = 0L;
            for (var index = 0; index < reader.FileMetaData.NumRowGroups; index++)
            {
                using var group = reader.RowGroup(index);
                rows += group.MetaData.NumRows;
                foreach (var (column, target) in cells.Indices.Zip(cells.Columns))
                {
                    using var chunk = group.Column(column);
                    if (chunk.ColumnDescriptor.MaxRepetitionLevel > 0)
                        throw new InputException(
                            source.Location,
                            $"column {Wording.Quote(Header[column])} holds a list in each row. Give each element a column or a row."
                        );
                    ReadChunk(chunk, target);
                }
            }

            if (cells.Columns.Any(column => column.Count != rows))
                throw new InvalidDataException();
            cells.Lines.AddRange(Enumerable.Range(1, checked((int)rows)));
        });

    /// <summary>Turns each stored value into the number, date or text that the column's logical type says it is.</summary>
    private static void ReadChunk(ColumnReader chunk, DataColumn target)
    {
        using var type = chunk.ColumnDescriptor.LogicalType;
        var length = chunk.ColumnDescriptor.TypeLength;
        var addInteger = IntegerReader(type, target);
        var isUnsigned = type is IntLogicalType { IsSigned: false };
        switch (chunk)
        {
            case ColumnReader<bool> flags:
                ReadValues(flags, target, flag => target.Add(flag ? "True"u8 : "False"u8));
                break;
            case ColumnReader<int> integers:
                ReadValues(integers, target, value => addInteger(isUnsigned ? (uint)value : value));
                break;
            case ColumnReader<long> integers:
                ReadValues(integers, target, value => addInteger(isUnsigned ? (ulong)value : value));
                break;
            case ColumnReader<Int96> instants:
                ReadValues(instants, target, instant => target.AddDate(UnixEpoch, (double)instant.C - JulianDayOfUnixEpoch));
                break;
            case ColumnReader<float> numbers:
                ReadValues(numbers, target, number => target.AddValue(number));
                break;
            case ColumnReader<double> numbers:
                ReadValues(numbers, target, number => target.AddValue(number));
                break;
            case ColumnReader<ByteArray> texts:
                ReadValues(texts, target, text => AddBytes(type, target, text.Pointer, text.Length));
                break;
            case ColumnReader<FixedLenByteArray> texts:
                ReadValues(texts, target, text => AddBytes(type, target, text.Pointer, length));
                break;
        }
    }

    private static Action<Int128> IntegerReader(LogicalType type, DataColumn target)
    {
        if (type is DecimalLogicalType { Scale: var scale })
            return value => AddDecimal(target, value, scale);
        var perDay = type switch
        {
            DateLogicalType => 1,
            TimestampLogicalType { TimeUnit: TimeUnit.Millis } => MillisecondsADay,
            TimestampLogicalType { TimeUnit: TimeUnit.Micros } => MillisecondsADay * 1e3,
            TimestampLogicalType => MillisecondsADay * 1e6,
            _ => 0,
        };
        return perDay == 0 ? value => target.AddValue(value) : value => target.AddDate(UnixEpoch, (double)value / perDay);
    }

    private static void AddBytes(LogicalType type, DataColumn target, IntPtr pointer, int length)
    {
        var bytes = new byte[length];
        if (length > 0)
            Marshal.Copy(pointer, bytes, 0, length);
        if (type is DecimalLogicalType number)
            AddDecimal(target, new(bytes, isBigEndian: true), number.Scale);
        else if (type is Float16LogicalType)
            AddHalf(target, BitConverter.ToHalf(bytes));
        else if (type is UuidLogicalType)
            target.AddValue(new Guid(bytes, bigEndian: true));
        else
            target.Add(bytes);
    }

    /// <summary>The shortest digits of a half-precision 4112 are 4110, so whole numbers are written in full.</summary>
    private static void AddHalf(DataColumn target, Half value)
    {
        if (Half.IsInteger(value))
            target.AddValue((double)value);
        else
            target.AddValue(value);
    }

    private static void AddDecimal(DataColumn target, BigInteger unscaled, int scale)
    {
        var digits = BigInteger.Abs(unscaled).ToString(CultureInfo.InvariantCulture).PadLeft(scale + 1, '0');
        target.AddText((unscaled.Sign < 0 ? "-" : "") + (scale > 0 ? digits.Insert(digits.Length - scale, ".") : digits));
    }

    /// <summary>Only values that are not null are stored, and a row's definition level says whether it has one.</summary>
    private static void ReadValues<T>(ColumnReader<T> chunk, DataColumn target, Action<T> add)
        where T : unmanaged
    {
        var defined = chunk.ColumnDescriptor.MaxDefinitionLevel;
        var levels = new short[BatchRows];
        var values = new T[BatchRows];
        while (chunk.HasNext)
        {
            var rows = chunk.ReadBatch(BatchRows, defined > 0 ? levels : default, default, values, out _);
            var next = 0;
            for (var row = 0; row < rows; row++)
            {
                if (levels[row] == defined)
                    add(values[next++]);
                else
                    target.Add([]);
            }
        }
    }

    private void WithReader(Action<ParquetFileReader> read) =>
        source.Scan(stream =>
        {
            using var properties = ReaderProperties.GetDefaultReaderProperties();
            properties.EnableBufferedStream();
            properties.EnablePageChecksumVerification();
            using var reader = new ParquetFileReader(stream, properties, leaveOpen: true);
            read(reader);
        });
}
