using System.Diagnostics;
using Bayes.Runs;

namespace Bayes.Tests.Runs;

/// <summary>No command deletes or overwrites what it did not write.</summary>
public sealed class NothingLostTests : IDisposable
{
    internal const string Text = """
        discount = 0.9
        periods = [1, 2]
        [parameters]
        a = "normal(0, 2)"
        [states.exper]
        range = [0, 1]
        initial = 0
        next = "work"
        [choices.home]
        utility = 0
        [choices.work]
        utility = "a + exper"
        [policies.more]
        set = { a = "a + 1" }
        [data]
        file = "data.csv"
        """;

    private readonly Scratch stored = new();

    [OneTimeSetUp]
    public void MakeRun()
    {
        Tool.Succeed("simulate", stored.Write("model.toml", Text), "--people", 30, "--seed", 1, "--out", stored["data.csv"]);
        Tool.Succeed("sample", stored["model.toml"], "--chains", 2, "--draws", 50, "--seed", 1, "--out", stored["run"]);
        Tool.Succeed("summary", stored["run"], "--format", "netcdf");
    }

    public void Dispose() => stored.Dispose();

    [TestCase("--resume")]
    [TestCase("--force")]
    public void Sample_RemovesItsOwnResultsAndNoOthers(string flag)
    {
        using var scratch = Copy();
        string[] mine =
        [
            "plots/mine.pdf",
            "plots/policy-mine.png",
            "policies/notes.json",
            "policies/notes.csv",
            "people.csv",
            "chain-3.csv",
        ];
        foreach (var name in mine)
            scratch.Write("run/" + name, "mine");
        File.Copy(scratch["run/policies/more.json"], scratch["run/policies/before.json"]);

        Tool.Succeed(Sample(scratch, flag));
        var left = Directory
            .EnumerateFiles(scratch["run"], "*", SearchOption.AllDirectories)
            .Select(file => Path.GetRelativePath(scratch["run"], file).Replace('\\', '/'))
            .Where(name => !name.StartsWith("checkpoints", StringComparison.Ordinal));
        string[] own = ["run.json", "model.toml", "data.csv", "summary.csv", "chain-1.csv", "chain-2.csv"];
        Assert.That(left, Is.EquivalentTo(mine.Concat(own).Append("policies/before.json")));
        Assert.That(PolicyStore.Load(scratch["run"]), Is.Empty);
    }

    [Test]
    public void Force_RemovesTheEarlierPanel()
    {
        using var scratch = Copy();
        File.Copy(scratch["data.csv"], scratch["other.txt"]);
        Tool.Succeed([.. Sample(scratch, "--force"), "--data", scratch["other.txt"]]);
        Assert.That(Directory.GetFiles(scratch["run"], "data.*"), Is.EqualTo(new[] { Path.Combine(scratch["run"], "data.txt") }));
    }

    [Test]
    public void Force_RefusesToOverwriteAFileOfTheUsers()
    {
        using var scratch = Copy();
        File.Copy(scratch["data.csv"], scratch["other.txt"]);
        scratch.Write("run/data.txt", "mine");
        AssertRefused(scratch["run/data.txt"], [.. Sample(scratch, "--force"), "--data", scratch["other.txt"]]);
        Assert.That(Run.Open(scratch["run"]).Draws.PerChain, Is.EqualTo(50));
    }

    [Test]
    public void Out_NeverOverwritesARunsFile(
        [Values("chain-2.csv", "run.json", "model.toml", "data.csv", "report.html", "policies/more.csv", "checkpoints/chain-1.checkpoint")]
            string name
    )
    {
        var file = stored["run/" + name];
        AssertRefused(file, "summary", stored["run/chain-1.csv"], "--out", file);
        AssertRefused(file, "simulate", stored["model.toml"], "--force", "--out", file);
    }

    [Test]
    public void Out_NeverOverwritesAnInputOrAnotherRun()
    {
        AssertRefused(stored["model.toml"], "simulate", stored["model.toml"], "--force", "--out", stored["model.toml"]);
        AssertRefused(stored["run/policies/more.csv"], "policy", stored["model.toml"], "--out", stored["run"]);
    }

    [TestCase("policies.html")]
    [TestCase("plots/policy-more.png")]
    [TestCase("policies/more.csv")]
    public void Out_NeverOverwritesAFileOfTheUsersInAFolder(string name)
    {
        using var scratch = new Scratch();
        Directory.CreateDirectory(Path.GetDirectoryName(scratch[name])!);
        AssertRefused(scratch.Write(name, "mine"), "policy", stored["model.toml"], "--out", scratch.Folder);
    }

    [Test, Platform(Exclude = "Win")]
    public void Out_FollowsALink()
    {
        using var scratch = new Scratch();
        File.CreateSymbolicLink(scratch["link"], scratch.Write("table.csv", "old"));
        Tool.Succeed("summary", stored["run"], "--format", "csv", "--out", scratch["link"]);
        Assert.That(new FileInfo(scratch["link"]).LinkTarget, Is.Not.Null);
        Assert.That(File.ReadAllText(scratch["table.csv"]), Is.EqualTo(File.ReadAllText(stored["run/summary.csv"])));

        Directory.CreateSymbolicLink(scratch["alias"], stored["run"]);
        File.CreateSymbolicLink(scratch["chain"], "alias/chain-1.csv");
        AssertRefused(stored["run/chain-1.csv"], "simulate", stored["model.toml"], "--force", "--out", scratch["chain"]);
    }

    [Test]
    public void LockRun_WaitsUntilCancelled()
    {
        using var scratch = new Scratch();
        using var folder = new RunFolder(scratch.Folder);
        using var held = folder.LockRun(CancellationToken.None);
        Assert.Throws<OperationCanceledException>(() => folder.LockRun(new(canceled: true)));
    }

    [Test, Category("Long"), Platform("Linux")]
    public void Out_WritesThroughPipesAndDevices()
    {
        using var scratch = new Scratch();
        var table = File.ReadAllText(stored["run/summary.csv"]);
        object[] command = ["summary", stored["run"], "--format", "csv", "--out"];
        Assert.That(Tool.Finish(Tool.Start([.. command, "/dev/stdout"])).Out, Is.EqualTo(table));

        Process.Start("mkfifo", [scratch["pipe"]]).WaitForExit();
        var reader = Process.Start(new ProcessStartInfo("cat", [scratch["pipe"]]) { RedirectStandardOutput = true })!;
        Tool.Succeed([.. command, scratch["pipe"]]);
        Assert.That((reader.StandardOutput.ReadToEnd(), new FileInfo(scratch["pipe"]).Length), Is.EqualTo((table, 0L)));
    }

    [Test, Category("Long"), Platform("Linux")]
    public void ReadOnlyRun_IsReadButNotWritten()
    {
        string[] launcher = ["unshare", "-m", "sh", "-c", "mount --bind -o ro \"$0\" \"$0\" && exec \"$@\"", stored.Folder];
        Tool ReadOnly(params object[] words) => Tool.Finish(Tool.Launch(launcher, new Dictionary<string, string>(), words));
        if (ReadOnly("--version").Status != 0)
            Assert.Ignore("Needs the right to mount a folder read-only.");

        object[][] writers =
        [
            Sample(stored, "--resume"),
            Sample(stored, "--force"),
            ["report", stored["run"]],
            ["summary", stored["run"], "--format", "netcdf"],
            ["policy", stored["run"], "--shard", "1/2"],
            ["simulate", stored["run"], "--out", stored["new.csv"]],
            ["compare", stored["run"], stored["run"], "--out", stored["new"]],
            ["calibrate", stored["model.toml"], "--out", stored["new"]],
            ["new", "bus", stored["new"]],
        ];
        foreach (var command in writers)
            Assert.That(ReadOnly(command), Has.Property("Status").EqualTo(2).And.Property("Error").Contains("read-only file system"));
        Assert.That(ReadOnly("summary", stored["run"]).Status, Is.Zero);
        Assert.That(ReadOnly("policy", stored["run"]), Has.Property("Status").Zero.And.Property("Error").Contains("Nothing will be saved"));
    }

    private static object[] Sample(Scratch scratch, string flag) =>
        ["sample", scratch["model.toml"], "--chains", 2, "--draws", 60, "--no-report", "--out", scratch["run"], flag];

    private static void AssertRefused(string file, params object[] command)
    {
        var before = File.ReadAllBytes(file);
        Assert.That(Tool.Run(command).Status, Is.EqualTo(2));
        Assert.That(File.ReadAllBytes(file), Is.EqualTo(before));
    }

    private Scratch Copy()
    {
        var scratch = new Scratch();
        scratch.CopyIn(stored.Folder, "");
        return scratch;
    }
}
