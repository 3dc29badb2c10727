using System.Security.Cryptography;
using Microsoft.Win32.SafeHandles;

namespace Bayes.Input;

/// <summary>A user's file, whose content stays as it was when opened, so that what a run copies and hashes is what it estimated.</summary>
/// <remarks>A small one is held in memory. A large one is read again from the disk when needed, and refused if it has changed.</remarks>
internal sealed class SourceFile
{
    public const int MaxModelBytes = 16_000_000;

    /// <summary>For a pipe or a compressed file, which is written out in the temporary folder.</summary>
    private const long MaxUnpackedBytes = 10_000_000_000;
    private const int MaxBytesInMemory = 4_000_000;
    private const int BufferSize = 1 << 16;

    private readonly byte[]? content;
    private readonly SafeFileHandle? handle;
    private readonly DateTime written;

    public SourceFile(string path, byte[] bytes)
    {
        Path = path;
        content = bytes;
        Length = bytes.Length;
    }

    private SourceFile(string path, SafeFileHandle handle)
    {
        Path = path;
        this.handle = handle;
        Length = RandomAccess.GetLength(handle);
        written = File.GetLastWriteTimeUtc(handle);
    }

    public string Path { get; }

    public long Length { get; }

    public Location Location => new(Path);

    public byte[] Bytes => content ?? First(checked((int)Length));

    public string Hash => field ??= Convert.ToHexStringLower(Scan(SHA256.HashData));

    /// <summary>Reads a whole file into memory.</summary>
    public static SourceFile Read(string path, int maxBytes = 2_000_000_000) => WithFile(path, stream =>
        {
            using var all = new MemoryStream(stream.CanSeek && stream.Length <= maxBytes ? (int)stream.Length : 0);
            if ((stream.CanSeek && stream.Length > maxBytes) || !TryCopy(stream, all, maxBytes))
                throw TooLarge(path, maxBytes);
            return new(path, all.Length == all.Capacity ? all.GetBuffer() : all.ToArray());
        });

    /// <summary>Opens a file of any size.</summary>
    public static SourceFile Open(string path) => WithFile(path, stream =>
        {
            if (stream.CanSeek && stream.Length > MaxBytesInMemory)
                return new(path, File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete));
            return Unpack(path, stream);
        });

    /// <summary>Takes the content of a stream that can be read only once.</summary>
    public static SourceFile Unpack(string path, Stream stream)
    {
        using var start = new MemoryStream();
        if (TryCopy(stream, start, MaxBytesInMemory))
            return new(path, start.ToArray());
        var handle = CreateTemporary(path);
        var buffer = start.GetBuffer();
        var offset = 0L;
        for (var count = (int)start.Length; count > 0; count = stream.Read(buffer))
        {
            try
            {
                RandomAccess.Write(handle, buffer.AsSpan(0, count), offset);
            }
            catch (IOException error)
            {
                handle.Dispose();
                throw CannotUnpack(path, error);
            }

            offset += count;
            if (offset <= MaxUnpackedBytes)
                continue;
            handle.Dispose();
            throw TooLarge(path, MaxUnpackedBytes);
        }

        return new(path, handle);
    }

    /// <summary>The first so many bytes, or all if there are fewer.</summary>
    public byte[] First(int count) => At(0, (int)Math.Min(count, Length));

    public byte[] Last(int count) => At(Math.Max(0, Length - count), (int)Math.Min(count, Length));

    /// <summary>Reads something from the content.</summary>
    /// <exception cref="InputException">The file has changed since it was opened.</exception>
    public T Scan<T>(Func<Stream, T> read)
    {
        RequireUnchanged();
        using Stream stream = handle is null
            ? new MemoryStream(content!, false)
            : new BufferedStream(new FileView(handle, Length), BufferSize);
        var result = read(stream);
        RequireUnchanged();
        return result;
    }

    public void Scan(Action<Stream> read) =>
        Scan(stream =>
        {
            read(stream);
            return true;
        });

    /// <summary>The text, with line feeds for line ends.</summary>
    public string Text()
    {
        var text = Scan(stream => string.Join('\n', TextLines.Read(stream)));
        text += Last(2) is [.., 10 or 13] or [10 or 13, 0] ? "\n" : "";
        return text.Contains('\0') ? throw new InputException(Location, "this is not a text file.") : text;
    }

    private static SourceFile WithFile(string path, Func<FileStream, SourceFile> read)
    {
        try
        {
            if (Directory.Exists(path))
                throw new InputException(new(path), "this is a folder, but a file is needed here.");

            // Sharing lets a file be read while a spreadsheet or a running chain has it open.
            using var stream = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
            return read(stream);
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

    /// <summary>False, with a little more than the limit copied, if the stream is longer than that.</summary>
    private static bool TryCopy(Stream from, MemoryStream to, int maxBytes)
    {
        var buffer = new byte[BufferSize];
        for (int count; to.Length <= maxBytes && (count = from.Read(buffer)) > 0;)
            to.Write(buffer, 0, count);
        return to.Length <= maxBytes;
    }

    /// <summary>It has no name once it is open, so that nothing is left behind however the process ends.</summary>
    private static SafeFileHandle CreateTemporary(string path)
    {
        try
        {
            var name = System.IO.Path.GetTempFileName();
            var handle = File.OpenHandle(name, FileMode.Open, FileAccess.ReadWrite, FileShare.Delete);
            File.Delete(name);
            return handle;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw CannotUnpack(path, error);
        }
    }

    private static InputException CannotUnpack(string path, Exception error) =>
        new(new(path), $"the file cannot be unpacked in the temporary folder, which TMPDIR sets: {error.Message}");

    private static InputException TooLarge(string path, long maxBytes) =>
        new(new(path), FormattableString.Invariant($"the file is larger than the limit of {maxBytes / 1_000_000:N0} MB."));

    private byte[] At(long offset, int count) =>
        Scan(stream =>
        {
            var bytes = new byte[count];
            stream.Position = offset;
            stream.ReadExactly(bytes);
            return bytes;
        });

    private void RequireUnchanged()
    {
        if (handle is not null && (RandomAccess.GetLength(handle) != Length || File.GetLastWriteTimeUtc(handle) != written))
            throw new InputException(Location, "the file was changed while it was in use. Start again once it is saved.");
    }
}
