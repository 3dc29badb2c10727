[assembly: Parallelizable(ParallelScope.Fixtures)]

namespace Bayes.Tests.Support;

internal static class Files
{
    public static string Root { get; } = FindRoot();

    public static string Example(string name, string file = "model.toml") => Path.Combine(Root, "examples", name, file);

    /// <summary>A file of the shared material beside the checkout. Without it the test is reported as skipped.</summary>
    public static string Shared(params string[] parts)
    {
        var path = Path.GetFullPath(Path.Combine([Root, "..", "shared", .. parts]));
        if (!Path.Exists(path))
            Assert.Ignore($"Needs ../shared/{string.Join('/', parts)}.");
        return path;
    }

    /// <summary>A panel from CSV text, as if read from data.csv.</summary>
    public static Panel Panel(this Model model, string csv) =>
        Bayes.Panel.Read(new("data.csv", System.Text.Encoding.UTF8.GetBytes(csv)), model);

    public static Model With(this Model model, params (string Name, double Value)[] values) => model.With(values.ToDictionary());

    /// <summary>The message with which some input is refused.</summary>
    public static string Refusal(Action action) => Assert.Throws<InputException>(() => action())!.Message;

    private static string FindRoot()
    {
        var folder = new DirectoryInfo(AppContext.BaseDirectory);
        while (!File.Exists(Path.Combine(folder!.FullName, "Bayes.sln")))
            folder = folder.Parent;
        return folder.FullName;
    }
}

/// <summary>A temporary folder that goes away with the test.</summary>
internal sealed class Scratch : IDisposable
{
    public string Folder { get; } = Directory.CreateTempSubdirectory("bayes-").FullName;

    public string this[string name] => Path.Combine(Folder, name);

    public string Write(string name, string text)
    {
        File.WriteAllText(this[name], text);
        return this[name];
    }

    public string CopyIn(string folder, string name)
    {
        foreach (var file in Directory.EnumerateFiles(folder, "*", SearchOption.AllDirectories))
        {
            var copy = Path.Combine(this[name], Path.GetRelativePath(folder, file));
            Directory.CreateDirectory(Path.GetDirectoryName(copy)!);
            File.WriteAllBytes(copy, File.ReadAllBytes(file));
        }

        return this[name];
    }

    public void Dispose() => Directory.Delete(Folder, recursive: true);
}
