using System.IO.Compression;
using System.IO.Hashing;
using System.Text;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>Opens a data file of any supported kind. The kind is told from the content, never from the name.</summary>
internal static class DataFile
{
    private const int SignatureLength = 512;
    private const int MaxWrappers = 3;
    private const int MaxArchiveFiles = 20;

    /// <summary>Formats that are not read: how each starts, in Latin-1, and what it is.</summary>
    private static readonly (string Signature, string Kind)[] Unsupported =
    [
        ("$FL2", "an SPSS file"),
        ("$FL3", "an SPSS file"),
        ("\0\0\0\0\0\0\0\0\0\0\0\0\u00c2\u00ea\u0081\u0060", "a SAS file"),
        ("HEADER RECORD*******", "a SAS transport file"),
        ("X\n\0\0\0", "an R data file"),
        ("RDX2\n", "an R data file"),
        ("RDX3\n", "an R data file"),
        ("ARROW1", "an Arrow or Feather file"),
        ("MATLAB 5.0", "a MATLAB file"),
        ("MATLAB 7.3", "a MATLAB file"),
        ("\u0089HDF", "an HDF5 file"),
        ("SQLite format 3", "an SQLite database"),
        ("PARE\u0015", "an encrypted Parquet file"),
        ("BZh91AY", "compressed with bzip2"),
        ("\u00fd7zXZ", "compressed with xz"),
        ("(\u00b5/\u00fd", "compressed with Zstandard"),
        ("7z\u00bc\u00af", "a 7-Zip archive"),
    ];

    public static DataTable Open(SourceFile source, TableHints hints) => Open(source, hints, MaxWrappers);

    /// <summary>Damage shows in a binary reader as almost any exception, and is never a defect of ours.</summary>
    public static T OrDamaged<T>(SourceFile source, string kind, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception error) when (error is DllNotFoundException or TypeInitializationException { InnerException: DllNotFoundException })
        {
            throw NotRead(source, $"{kind} file, whose reader does not run on this system");
        }
        catch (Exception error) when (error is not (InputException or OperationCanceledException))
        {
            throw new InputException(
                source.Location,
                $"this looks like {kind} file, but it is damaged, encrypted or cut short. Save it again, or export it as CSV."
            );
        }
    }

    public static InputException NotRead(SourceFile source, string kind) =>
        new(source.Location, $"this is {kind}. Save the table as CSV, or as a Stata, Parquet or .xlsx file.");

    private static DataTable Open(SourceFile source, TableHints hints, int wrappers)
    {
        var start = source.First(SignatureLength);
        DataTable Table(string kind, Func<ITableFile> open) => new(source, OrDamaged(source, kind, open));
        if (start is [0x1f, 0x8b, ..] && wrappers > 0)
            return Open(OrDamaged(source, "a gzip", () => Decompress(source)), hints, wrappers - 1);
        if (start is [0x50, 0x4b, 3, 4, ..] or [0x50, 0x4b, 5, 6, ..] && wrappers > 0)
            return OrDamaged(source, "an Excel or zip", () => source.Scan(stream => OpenArchive(source, stream, hints, wrappers - 1)));
        if (StataFile.Starts(start))
            return Table("a Stata", () => new StataFile(source));
        if (start.AsSpan().StartsWith("PAR1"u8) && (start.Contains((byte)0) || source.Last(4).AsSpan().SequenceEqual("PAR1"u8)))
            return Table("a Parquet", () => new ParquetFile(source));

        // An .xls file is an OLE compound file, and so is any encrypted workbook.
        if (start is [0xd0, 0xcf, 0x11, 0xe0, ..])
            return Table("an Excel", () => new ExcelFile(source, hints));
        var signature = Encoding.Latin1.GetString(start);
        if (Array.Find(Unsupported, format => signature.StartsWith(format.Signature, StringComparison.Ordinal)).Kind is { } other)
            throw NotRead(source, $"{other}, which Bayes does not read");
        return Table("a text", () => new DelimitedFile(source, hints));
    }

    private static SourceFile Decompress(SourceFile source)
    {
        var inflated = source.Scan(stream =>
        {
            using var gzip = new GZipStream(stream, CompressionMode.Decompress);
            return SourceFile.Unpack(source.Path, gzip);
        });

        // A stream that is cut short inflates without complaint, so the length in its trailer is checked. That is the last member's.
        var statedLength = BitConverter.ToUInt32(source.Last(4));
        if (statedLength == (uint)inflated.Length)
            return inflated;
        var tail = source.Last((int)Math.Min(source.Length - 3, Math.Min(statedLength + 1024L, 1 << 26)));
        return statedLength < inflated.Length && tail.AsSpan().IndexOf<byte>([0x1f, 0x8b, 8]) >= 0
            ? inflated
            : throw new InvalidDataException();
    }

    /// <summary>The archive's reader does not check its own.</summary>
    private static uint Checksum(Stream content)
    {
        var checksum = new Crc32();
        checksum.Append(content);
        return checksum.GetCurrentHashAsUInt32();
    }

    /// <summary>A workbook, or else the one file in the archive that has the expected columns.</summary>
    private static DataTable OpenArchive(SourceFile source, Stream stream, TableHints hints, int wrappers)
    {
        using var archive = new ZipArchive(stream);
        if (archive.GetEntry("xl/workbook.bin") is not null)
            throw NotRead(source, "a binary Excel workbook (.xlsb), which Bayes does not read");
        if (archive.GetEntry("mimetype") is not null && archive.GetEntry("content.xml") is not null)
            throw NotRead(source, "an OpenDocument file (.ods), which Bayes does not read");
        if (archive.Entries.Any(entry => entry.FullName.Replace('\\', '/').Equals("xl/workbook.xml", StringComparison.OrdinalIgnoreCase)))
            return new(source, new ExcelFile(source, hints));

        var files = archive.Entries.Where(entry => entry.Name is not ("" or ['.', ..]) && entry.Length > 0).ToList();
        if (files.Exists(entry => entry.IsEncrypted))
            throw new InputException(source.Location, "this archive is encrypted. Unpack it, and name the table's own file.");
        DataTable OpenEntry(ZipArchiveEntry entry)
        {
            using var content = entry.Open();
            var unpacked = SourceFile.Unpack(source.Path, content);
            return unpacked.Scan(Checksum) == entry.Crc32 ? Open(unpacked, hints, wrappers) : throw new InvalidDataException();
        }

        if (files is [var only])
            return OpenEntry(only);
        var tables = new List<DataTable>();
        foreach (var entry in files.Count <= MaxArchiveFiles ? files : [])
            new InputErrors().Try(() => tables.Add(OpenEntry(entry)));

        // A page that describes the columns can name them all on one line.
        var best = tables
            .Where(table => hints.Matches(table.Header) > 0)
            .GroupBy(table => (hints.Matches(table.Header), table.HeaderLocation.Line <= 1));
        if (best.MaxBy(group => group.Key)?.ToList() is [var found])
            return found;
        throw new InputException(
            source.Location,
            $"this archive holds {Wording.List(files.Select(entry => Wording.Quote(entry.FullName)))}, "
                + "and no single one has the columns needed. Unpack it, and name the table's own file."
        );
    }
}
