using System.Text;

namespace Bayes.Output;

/// <summary>Writes a file that appears whole or not at all, whenever the process dies or the disk fills.</summary>
internal static class AtomicFile
{
    public const string Suffix = ".partial";
    private const int BufferSize = 1 << 16;

    public static void Write(string path, Action<Stream> write, bool durable = false)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path))!);
        var partial = path + Suffix;
        var stream = new FileStream(partial, FileMode.Create, FileAccess.ReadWrite, FileShare.None, BufferSize);
        try
        {
            using (stream)
            {
                write(stream);
                stream.Flush(flushToDisk: durable);
            }

            if (!OperatingSystem.IsWindows() && new FileInfo(path) is { Exists: true, LinkTarget: null } earlier)
                KeepPermissions(earlier, partial);
            File.Move(partial, path, overwrite: true);
        }
        finally
        {
            File.Delete(partial);
        }
    }

    public static void WriteBytes(string path, byte[] bytes, bool durable = false) => Write(path, stream => stream.Write(bytes), durable);

    public static void WriteText(string path, Action<TextWriter> write) => Write(path, AsText(write));

    /// <summary>UTF-8 with Unix line ends, in every locale.</summary>
    public static Action<Stream> AsText(Action<TextWriter> write) =>
        stream =>
        {
            using var writer = new StreamWriter(stream, new UTF8Encoding(false), BufferSize, leaveOpen: true) { NewLine = "\n" };
            write(writer);
        };

    [System.Runtime.Versioning.UnsupportedOSPlatform("windows")]
    private static void KeepPermissions(FileInfo earlier, string file)
    {
        // Some file systems give all files one mode, and refuse to set any.
        if (File.GetUnixFileMode(file) != earlier.UnixFileMode)
            File.SetUnixFileMode(file, earlier.UnixFileMode);
    }
}
