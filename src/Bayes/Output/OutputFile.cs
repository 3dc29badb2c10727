namespace Bayes.Output;

/// <summary>Writes to a path that the user named, which may be a link, a pipe or a device, and must stay one.</summary>
internal static class OutputFile
{
    /// <summary>Starts the name of the short-lived file that tests whether a folder can be written to.</summary>
    public const string ProbePrefix = ".bayes-probe-";
    private const int MaxLinks = 40;

    /// <summary>A file that has content is replaced whole or not at all. The stream given to the action may be unable to seek.</summary>
    public static void Write(string path, Action<Stream> write)
    {
        var target = Resolve(path);
        if (!IsWrittenInPlace(target))
        {
            AtomicFile.Write(target, write);
            return;
        }

        using var stream = IsStandardOutput(target)
            ? Console.OpenStandardOutput()
            : new FileStream(target, FileMode.Append, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        try
        {
            write(stream);
        }
        catch when (!IsDescriptor(target) && stream is { CanSeek: true, Length: > 0 })
        {
            stream.SetLength(0);
            throw;
        }
    }

    public static void WriteText(string path, Action<TextWriter> write) => Write(path, AtomicFile.AsText(write));

    public static bool IsStandardOutput(string path) =>
        Resolve(path) is var target && IsDescriptor(target) && target.EndsWith("/1", StringComparison.Ordinal);

    /// <summary>The full path with every link followed, short of the links that stand for a process's open files.</summary>
    public static string Resolve(string path) => Resolve(Path.GetFullPath(path), MaxLinks);

    /// <summary>Whether writing here would take the place of something.</summary>
    public static bool WouldReplace(string path) => Resolve(path) is var target && File.Exists(target) && !IsWrittenInPlace(target);

    public static bool AreSame(string first, string second) =>
        Resolve(first).Equals(Resolve(second), OperatingSystem.IsLinux() ? StringComparison.Ordinal : StringComparison.OrdinalIgnoreCase);

    /// <summary>Refuses, before any work is done, a file that could not be written.</summary>
    public static void RequireWritable(string path)
    {
        var target = Resolve(path);
        if (Directory.Exists(target) || Path.EndsInDirectorySeparator(path))
            throw new InputException(new(path), "this is a folder, but a file is needed.");
        if (IsWrittenInPlace(target))
            return;
        var obstacle = File.Exists(target) ? Failure(() => File.Open(target, FileMode.Open, FileAccess.Write, FileShare.ReadWrite)) : null;
        if ((obstacle ?? Obstacle(Path.GetDirectoryName(target)!)) is { } cause)
            throw new InputException(new(path), $"this file cannot be written: {cause}.");
    }

    /// <summary>Refuses, before any work is done, a folder that could not be made or written to.</summary>
    public static void RequireWritableFolder(string folder)
    {
        if (Obstacle(folder) is { } cause)
            throw new InputException(new(folder), $"this folder cannot be written to: {cause}.");
    }

    /// <summary>Why no file can be made in a folder, which need not exist yet; null if one can.</summary>
    public static string? Obstacle(string folder)
    {
        var existing = Resolve(folder);
        while (!Path.Exists(existing) && Path.GetDirectoryName(existing) is { } parent)
            existing = parent;
        if (!Directory.Exists(existing))
            return $"{existing} is not a folder";
        var probe = Path.Combine(existing, ProbePrefix + Path.GetRandomFileName());
        return Failure(() => File.Create(probe, 1, FileOptions.DeleteOnClose));
    }

    private static string? Failure(Func<Stream> open)
    {
        try
        {
            open().Dispose();
            return null;
        }
        catch (UnauthorizedAccessException)
        {
            return "permission is denied";
        }
        catch (IOException error)
        {
            // The system's words are followed by the path.
            var cause = error.Message.Split(" : '")[0].TrimEnd('.');
            return char.ToLowerInvariant(cause[0]) + cause[1..];
        }
    }

    /// <summary>Pipes and devices have no length. Nor has an empty file, which has nothing to lose.</summary>
    private static bool IsWrittenInPlace(string target) => IsDescriptor(target) || new FileInfo(target) is { Exists: true, Length: 0 };

    private static bool IsDescriptor(string path) => path.Split('/') is ["", "dev", "fd", _] or ["", "proc", _, "fd", _];

    private static string Resolve(string path, int linksLeft)
    {
        path = Path.TrimEndingDirectorySeparator(path);
        if (Path.GetDirectoryName(path) is not { } parent)
            return path;
        parent = Resolve(parent, linksLeft);
        var entry = Path.Combine(parent, Path.GetFileName(path));
        if (IsDescriptor(entry) || new FileInfo(entry).LinkTarget is not { } target)
            return entry;
        if (linksLeft == 0)
            throw new InputException(new(path), "this link leads back to itself.");
        return Resolve(Path.GetFullPath(target, parent), linksLeft - 1);
    }
}
