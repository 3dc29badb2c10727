using System.IO.Compression;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>Reads a data file of any supported kind. The kind is told from the content, never from the name.</summary>
internal static class DataFile
{
    /// <param name="source">The file.</param>
    /// <param name="expected">Names that the header is likely to hold.</param>
    public static DataTable Read(SourceFile source, IReadOnlyCollection<string> expected)
    {
        if (source.Bytes is [0x1f, 0x8b, ..])
            source = ReadOrReportDamage(source, "a gzip", () => Decompress(source));
        var bytes = source.Bytes.AsSpan();
        if (bytes.StartsWith("<stata_dta>"u8))
            return ReadOrReportDamage(source, "a Stata", () => new StataFile(source).Read());

        // An old Stata file opens with its release, its byte order and its file type.
        if (bytes is [>= 102 and <= 115, 1 or 2, 1, 0, ..])
            throw new InputException(
                source.Location,
                "this Stata file is from before Stata 13. Open it in a later Stata and save it again, or export it as CSV."
            );
        if (bytes.StartsWith("PAR1"u8) && bytes.Contains((byte)0))
            return ReadOrReportDamage(source, "a Parquet", () => ParquetFile.Read(source));

        // An .xlsx file is a zip archive, and an .xls file is an OLE compound file.
        if (bytes is [0x50, 0x4b, 3, 4, ..] or [0xd0, 0xcf, 0x11, 0xe0, ..])
            return ReadOrReportDamage(source, "an Excel", () => ExcelFile.Read(source, expected));
        return DelimitedFile.Read(source.Path, source.Text(), expected);
    }

    /// <summary>Damage shows in a binary reader as almost any exception, and is never a defect of ours.</summary>
    private static T ReadOrReportDamage<T>(SourceFile source, string kind, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception error) when (error is not (InputException or OperationCanceledException))
        {
            throw new InputException(
                source.Location,
                $"this looks like {kind} file, but it is damaged, encrypted or cut short. Save it again, or export it as CSV."
            );
        }
    }

    private static SourceFile Decompress(SourceFile source)
    {
        using var stream = new GZipStream(new MemoryStream(source.Bytes), CompressionMode.Decompress);
        var inflated = SourceFile.Read(source.Path, stream, SourceFile.MaxDataBytes);

        // A stream that is cut short inflates without complaint, so the length in its trailer is checked. That is the last member's.
        var statedLength = BitConverter.ToUInt32(source.Bytes.AsSpan(^4));
        var severalMembers = source.Bytes.AsSpan(3).IndexOf<byte>([0x1f, 0x8b, 8]) >= 0 && statedLength < inflated.Bytes.Length;
        return statedLength == inflated.Bytes.Length || severalMembers ? inflated : throw new InvalidDataException();
    }
}
