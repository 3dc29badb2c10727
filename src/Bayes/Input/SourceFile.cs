using System.Security.Cryptography;
using System.Text;
using System.Text.Unicode;

namespace Bayes.Input;

/// <summary>A user's file, read once, so that what a run copies and hashes is exactly what it estimated.</summary>
internal sealed record SourceFile(string Path, byte[] Bytes)
{
    public const int MaxDataBytes = 1_000_000_000;
    public const int MaxModelBytes = 16_000_000;

    public Location Location => new(Path);

    public string Hash => Convert.ToHexStringLower(SHA256.HashData(Bytes));

    public static SourceFile Read(string path, Stream stream, long maxBytes)
    {
        using var content = new MemoryStream();
        var buffer = new byte[1 << 16];
        for (int count; (count = stream.Read(buffer)) > 0;)
        {
            if (content.Length + count > maxBytes || (stream.CanSeek && stream.Length > maxBytes))
                throw new InputException(new(path), $"the file is larger than the limit of {maxBytes / 1_000_000} MB.");
            content.Write(buffer, 0, count);
        }

        return new(path, content.ToArray());
    }

    public static SourceFile Read(string path, long maxBytes = MaxDataBytes)
    {
        try
        {
            if (Directory.Exists(path))
                throw new InputException(new(path), "this is a folder, but a file is needed here.");

            // Sharing lets a file be read while a spreadsheet or a running chain has it open.
            using var stream = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
            return Read(path, stream, maxBytes);
        }
        catch (Exception error) when (error is FileNotFoundException or DirectoryNotFoundException or ArgumentException)
        {
            throw new InputException(new(path), "there is no such file.");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new InputException(new(path), $"the file cannot be read: {error.Message}");
        }
    }

    /// <summary>The text, with line feeds for line ends: Unicode where the bytes say or allow so, else Windows-1252.</summary>
    public string Text()
    {
        var encoding = Bytes switch
        {
            [not 0, 0, not 0, 0, ..] => Encoding.Unicode,
            [0, not 0, 0, not 0, ..] => Encoding.BigEndianUnicode,
            _ => Utf8.IsValid(Bytes) ? Encoding.UTF8 : CodePagesEncodingProvider.Instance.GetEncoding(1252)!,
        };
        using var reader = new StreamReader(new MemoryStream(Bytes), encoding, detectEncodingFromByteOrderMarks: true);
        var text = reader.ReadToEnd().TrimEnd('\u001a').Replace("\r\r\n", "\n").Replace("\r\n", "\n").Replace('\r', '\n');
        return text.Contains('\0') ? throw new InputException(Location, "this is not a text file.") : text;
    }
}
