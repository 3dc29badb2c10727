using System.Diagnostics;
using Bayes.Mcmc;
using Bayes.Tests.Models;

namespace Bayes.Tests.Runs;

[Parallelizable(ParallelScope.All)]
public class ResumeTests
{
    private static readonly string Bus = Files.Example("bus");

    [TestCase("--method ijc")]
    [TestCase("--kernel constant")]
    [TestCase("--method full --thin 3")]
    [TestCase("--method ccp --ccp-iterations 2")]
    [TestCase("--method full --sampler nuts")]
    public void LengthenedRun_EqualsAnUnbrokenOneOnOtherThreads(string options)
    {
        using var scratch = new Scratch();
        object[] common = ["sample", Bus, "--seed", 3, "--chains", 3, "--warmup", 300, "--no-report", .. options.Split(' ')];
        Tool.Succeed([.. common, "--draws", 250, "--threads", 1, "--out", scratch["whole"]]);
        Tool.Succeed([.. common, "--draws", 90, "--threads", 3, "--out", scratch["parts"]]);
        Tool.Succeed("sample", Bus, "--draws", 250, "--no-report", "--out", scratch["parts"], "--resume");
        AssertSameRun(scratch["parts"], scratch["whole"]);
        if (options == "--method ijc")
            Assert.That(Run.Open(scratch["parts"]).CacheSettings, Has.Some.StartWith("local"), "some chain should have a cache to restore");
    }

    [Test]
    public void KilledAtRandomMoments_EndsAsAnUnbrokenRun()
    {
        using var scratch = new Scratch();
        object[] command =
        [
            "sample",
            Bus,
            "--seed",
            1,
            "--warmup",
            25_000,
            "--draws",
            5000,
            "--thin",
            6,
            "--no-report",
            "--threads",
            1,
            "--out",
        ];
        var clock = Stopwatch.StartNew();
        Assert.That(Tool.Finish(Tool.Start([.. command, scratch["whole"]])).Status, Is.Zero);

        // Lives grow from a moment in start-up to most of a run, so kills land in every stage on a machine of any speed.
        var random = new RandomStream(1);
        var length = clock.Elapsed;
        var kills = 0;
        for (var life = 1; ; life++)
        {
            using var process = Tool.Start([.. command, scratch["killed"], "--resume"]);
            if (process.WaitForExit(length * (0.06 * life * (0.5 + random.NextDouble()))))
            {
                Assert.That(process.ExitCode, Is.Zero, process.StandardError.ReadToEnd());
                break;
            }

            process.Kill();
            process.WaitForExit();
            kills++;
        }

        Assert.That(kills, Is.Positive);
        AssertSameRun(scratch["killed"], scratch["whole"]);
    }

    [Test]
    public void CancelledInWarmupAndInSampling_EndsAsAnUnbrokenRun()
    {
        using var scratch = new Scratch();
        var model = Model.Load(Files.Example("entry"));
        var panel = Panel.Load(model);
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 3000,
            Draws = 4000,
            Threads = 1,
            Resume = true,
        };
        Posterior.Sample(model, panel, options with { Folder = scratch["whole"] });
        foreach (var stage in new[] { SampleStage.WarmingUp, SampleStage.Sampling })
        {
            using var stop = new CancellationTokenSource();
            var progress = new Cli.SynchronousProgress<SampleProgress>(now => (now.Stage >= stage ? stop : null)?.Cancel());
            Assert.That(
                () => Posterior.Sample(model, panel, options with { Folder = scratch["parts"] }, progress, stop.Token),
                Throws.InstanceOf<OperationCanceledException>()
            );
        }

        Posterior.Sample(model, panel, options with { Folder = scratch["parts"] });
        AssertSameRun(scratch["parts"], scratch["whole"]);
    }

    [TestCase("INT")]
    [TestCase("TERM")]
    [Platform(Exclude = "Win")]
    public void Signal_CheckpointsAndExits_WhileASecondWriterIsRefusedAndSummaryWorks(string signal)
    {
        using var scratch = new Scratch();
        object[] command =
        [
            "sample",
            Bus,
            "--seed",
            1,
            "--chains",
            1,
            "--draws",
            10_000_000,
            "--thin",
            20,
            "--out",
            scratch["run"],
            "--resume",
        ];
        var process = Tool.Start(command);
        try
        {
            Assert.That(() => Tool.Run("summary", scratch["run"]).Error, Does.Contain("This run is unfinished").After(60_000, 200));
            Assert.That(Tool.Run(command).Error, Does.Contain("another process is writing this chain"));
            Assert.That(
                Tool.Run("sample", Bus, "--out", scratch["run"], "--force").Error,
                Does.Contain("another process is writing this chain")
            );
            Process.Start("sh", ["-c", $"kill -s {signal} {process.Id}"]).WaitForExit();

            // A shell starts background jobs with SIGINT ignored, and their children inherit that.
            if (!process.WaitForExit(signal == "INT" ? 15_000 : 60_000) && signal == "INT")
                Assert.Ignore("SIGINT is ignored in this environment.");
        }
        finally
        {
            process.Kill();
        }

        Assert.That(Tool.Finish(process).Status, Is.EqualTo(130));
        var checkpoint = Bayes.Runs.Checkpoint.Open(Path.Combine(scratch["run"], "checkpoints", "chain-1.checkpoint"));
        var iteration = 0L;
        checkpoint.Value(ref iteration);
        Assert.That(
            (iteration - 1000) / 20,
            Is.EqualTo(Run.Open(scratch["run"]).Draws.PerChain),
            "the checkpoint holds every draw written"
        );
    }

    [TestCase("half a line")]
    [TestCase("cut short")]
    [TestCase("spoilt checkpoint")]
    [TestCase("full disk", IncludePlatform = "Linux")]
    public void Damage_LosesNothing(string damage)
    {
        using var scratch = new Scratch();
        object[] Command(string folder, int draws) =>
            [
                "sample",
                Bus,
                "--seed",
                1,
                "--chains",
                2,
                "--warmup",
                200,
                "--draws",
                draws,
                "--no-report",
                "--resume",
                "--out",
                scratch[folder],
            ];
        Tool.Succeed(Command("whole", 200));
        Tool.Succeed(Command("run", 100));
        var chain = Path.Combine(scratch["run"], "chain-1.csv");
        var checkpoint = Path.Combine(scratch["run"], "checkpoints", "chain-1.checkpoint");
        switch (damage)
        {
            case "half a line":
                File.AppendAllText(chain, "-171.2,0.5,-16");
                Assert.That(Run.Open(scratch["run"]).Draws.PerChain, Is.EqualTo(100));
                break;
            case "cut short":
                File.WriteAllBytes(chain, File.ReadAllBytes(chain)[..3000]);
                break;
            case "spoilt checkpoint":
                File.WriteAllBytes(checkpoint, File.ReadAllBytes(checkpoint)[..^50]);
                break;
            default:
                File.CreateSymbolicLink(checkpoint + ".partial", "/dev/full");
                Assert.That(Tool.Run(Command("run", 200)), Has.Property("Status").EqualTo(2).And.Property("Error").Contains("--resume"));
                Assert.That(Run.Open(scratch["run"]).Draws.PerChain, Is.AtLeast(100));
                break;
        }

        Tool.Succeed(Command("run", 200));
        AssertSameRun(scratch["run"], scratch["whole"]);
    }

    [TestCase("model.toml", "0.9", "0.8", "the model has changed")]
    [TestCase("data.csv", "2,2,0,keep", "2,2,1,keep", "the data have changed")]
    [TestCase("--seed", "", "2", "made with --seed 1")]
    [TestCase("--set", "", "cost=2", "--set differs")]
    [TestCase("--draws", "", "10", "not shortened")]
    public void Resume_RefusesAChangeAndSaysWhich(string what, string old, string changed, string message)
    {
        using var scratch = new Scratch();
        scratch.Write("data.csv", BadInputTests.Rows);
        object[] command = ["sample", scratch.Write("model.toml", BadInputTests.Valid), "--no-report", "--out", scratch["run"]];
        Tool.Succeed([.. command, "--seed", 1, "--draws", 50]);
        var before = File.ReadAllText(Path.Combine(scratch["run"], "run.json"));
        if (old != "")
            scratch.Write(what, File.ReadAllText(scratch[what]).Replace(old, changed));

        var result = Tool.Run([.. command, "--resume", .. old == "" ? new[] { what, changed } : []]);
        Assert.That((result.Status, File.ReadAllText(Path.Combine(scratch["run"], "run.json"))), Is.EqualTo((2, before)));
        Assert.That(result.Error, Does.Contain(message));
    }

    [Test]
    public void Out_NeverOverwritesUnasked()
    {
        using var scratch = new Scratch();
        object[] command = ["sample", Bus, "--draws", 20, "--warmup", 20, "--no-report", "--out"];
        Tool.Succeed([.. command, scratch["run"]]);
        scratch.Write("run/notes.txt", "mine");
        Assert.That(Tool.Run([.. command, scratch["run"]]).Error, Does.Contain("there is a run here already"));
        Assert.That(Tool.Run([.. command, scratch.Folder, "--force"]).Error, Does.Contain("holds other files"));
        Tool.Succeed([.. command, scratch["run"], "--force", "--chains", 2]);
        Assert.That(Directory.GetFiles(scratch["run"]).Select(Path.GetFileName), Does.Contain("notes.txt").And.Not.Contain("chain-3.csv"));
    }

    [Test]
    public void UntilEss_GoesOnUntilItIsReached()
    {
        var model = Model.Load(Bus);
        var run = Posterior.Sample(
            model,
            Panel.Load(model),
            new()
            {
                Seed = 1,
                Draws = 100,
                UntilEss = 3000,
            }
        );
        Assert.That(run.Summary.Parameters.Min(parameter => Math.Min(parameter.EssBulk, parameter.EssTail)), Is.InRange(3000, 6000));
    }

    /// <summary>The stored run must never be made again: it stands for the folders that users already have.</summary>
    [Test]
    public void StoredRunOfFormat1_OpensAndResumes([Values] bool checkpointsFromAnotherVersion)
    {
        using var scratch = new Scratch();
        var folder = scratch.CopyIn(Path.Combine(Files.Root, "tests", "Bayes.Tests", "Runs", "format-1"), "moved");
        foreach (
            var file in Directory.GetFiles(Path.Combine(folder, "checkpoints"), "*.checkpoint").Where(_ => checkpointsFromAnotherVersion)
        )
        {
            // The signature follows the tally, the random state and one coordinate.
            var bytes = File.ReadAllBytes(file)[..^32];
            bytes[32 + 32 + 8] ^= 1;
            Bayes.Runs.Checkpoint.Save(file, archive => archive.Values<byte>(bytes));
        }

        var stored = Run.Open(folder);
        var saved = File.ReadAllLines(Path.Combine(folder, "summary.csv"))[1].Split(',');
        Assert.That(
            stored.Summary["cost"].Mean,
            Is.EqualTo(double.Parse(saved[1], System.Globalization.CultureInfo.InvariantCulture)).Within(1e-12)
        );
        Assert.That(stored.Audit.Passed);
        Tool.Succeed("report", folder);
        Tool.Succeed("policy", folder);

        Tool.Succeed("sample", Path.Combine(folder, "model.toml"), "--draws", 1500, "--no-report", "--resume", "--out", folder);
        var longer = Run.Open(folder);
        Assert.That(longer.Draws["cost", 1].Take(stored.Draws.PerChain), Is.EqualTo(stored.Draws["cost", 1]));
        Assert.That(longer.Summary["cost"].Mean, Is.EqualTo(stored.Summary["cost"].Mean).Within(4 * stored.Summary["cost"].McseMean));
        Assert.That(longer.Summary.Warnings, Is.Empty);
        if (checkpointsFromAnotherVersion)
            Assert.That(longer.Summary.Notes, Has.Some.Contain("another version"));
    }

    /// <summary>A run made in two parts equals one made whole on one thread. They are left in the folders "parts" and "whole".</summary>
    internal static void AssertResumes(Scratch scratch, Model model, Panel panel, SampleOptions options, int firstDraws)
    {
        options = options with { Resume = true };
        Posterior.Sample(model, panel, options with { Folder = scratch["whole"], Threads = 1 });
        Posterior.Sample(model, panel, options with { Folder = scratch["parts"], Draws = firstDraws });
        Posterior.Sample(model, panel, options with { Folder = scratch["parts"] });
        AssertSameRun(scratch["parts"], scratch["whole"]);
    }

    internal static void AssertSameRun(string found, string expected)
    {
        static IEnumerable<string> Untimed(string file) =>
            File.ReadLines(file).Where(line => !line.Contains(" seconds (", StringComparison.Ordinal));
        foreach (var file in Directory.GetFiles(expected, "chain-*.csv").Append(Path.Combine(expected, "summary.csv")))
            Assert.That(Untimed(Path.Combine(found, Path.GetFileName(file))).SequenceEqual(Untimed(file)), Path.GetFileName(file));
        Assert.That(Run.Open(found).Audit.Errors, Is.EqualTo(Run.Open(expected).Audit.Errors));
    }
}
