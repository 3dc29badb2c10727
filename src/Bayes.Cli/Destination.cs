using Bayes.Output;
using Bayes.Runs;

namespace Bayes.Cli;

/// <summary>The checks on <c>--out</c>, made before any work: it can be written, and holds no input and no file of a run.</summary>
internal static class Destination
{
    /// <param name="file">What is to be written.</param>
    /// <param name="inputs">The files and run folders being read.</param>
    /// <param name="asJson">Whether standard output is taken by a JSON document.</param>
    public static void RequireFile(string file, IEnumerable<string?> inputs, bool asJson)
    {
        RequireName(file);
        if (asJson && OutputFile.IsStandardOutput(file))
            throw new InputException("--json and --out cannot both write to standard output.");

        // The file may be in a run folder, or in one of its subfolders, by its own name or through a link.
        string[] read = [.. inputs.OfType<string>().Where(Path.Exists)];
        var folders = new[] { Path.GetFullPath(file), OutputFile.Resolve(file) }.Select(Path.GetDirectoryName).ToList();
        foreach (var path in folders.Concat(folders.Select(Path.GetDirectoryName)).Concat(read).OfType<string>().Distinct())
        {
            using var folder = new RunFolder(path);
            if (folder.Reserves(file))
                throw new InputException(new(file), $"this file belongs to the run in {path}. Choose another --out.");
        }

        if (read.Any(input => File.Exists(input) && OutputFile.AreSame(input, file)))
            throw new InputException(new(file), "this is one of the files being read. Choose another --out.");
        OutputFile.RequireWritable(file);
    }

    /// <summary>For a folder, and the page that goes there if there is one.</summary>
    public static void RequireFolder(string path, string? page)
    {
        RequireName(path);
        OutputFile.RequireWritableFolder(path);
        if (page is not null)
            DerivedFiles.RequireReplaceable(path, page, []);
    }

    /// <summary>Says what was written, without mixing that into it.</summary>
    public static void Announce(Terminal terminal, string file, string text)
    {
        if (OutputFile.IsStandardOutput(file))
            terminal.PrintError(text);
        else
            terminal.Print(text);
    }

    private static void RequireName(string path)
    {
        if (path == "")
            throw new InputException("--out is empty.");
    }
}
