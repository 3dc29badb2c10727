using System.ComponentModel;
using System.Diagnostics;

namespace Bayes.Tests.Runs;

[Parallelizable(ParallelScope.All)]
public class ShardTests
{
    private static readonly object[] Sample = ["sample", Files.Example("bus"), "--seed", 1, "--chains", 5, "--warmup", 300, "--no-report"];

    [TestCase("", null)]
    [TestCase("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=3", "2/3")]
    [TestCase("PMI_RANK=0 PMI_SIZE=2", "1/2")]
    [TestCase("SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=4", "4/4")]
    [TestCase("SLURM_PROCID=0 SLURM_NTASKS=4", null)]
    [TestCase("SLURM_ARRAY_TASK_ID=12 SLURM_ARRAY_TASK_MIN=10 SLURM_ARRAY_TASK_STEP=2 SLURM_ARRAY_TASK_COUNT=3", "2/3")]
    [TestCase("SLURM_ARRAY_TASK_ID=1 SLURM_ARRAY_TASK_COUNT=2 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=3", "4/6")]
    public void Scheduler_GivesTheShare(string variables, string share)
    {
        var environment = variables
            .Split(' ', StringSplitOptions.RemoveEmptyEntries)
            .Select(pair => pair.Split('='))
            .ToDictionary(pair => pair[0], pair => pair[1]);
        Assert.That(Shard.From(environment.GetValueOrDefault), Is.EqualTo(share is null ? null : Shard.Parse(share)));
    }

    [Test]
    public void ByHand_ChainsAndPolicyDrawsEqualOneMachines()
    {
        using var scratch = new Scratch();
        object[] Policy(string folder) => ["policy", scratch[folder], "--draws", 20, "--periods", 6, "--no-report"];
        var expected = (Tool.Succeed([.. Sample, "--out", scratch["alone"]]), Tool.Succeed(Policy("alone"))).Item2.Out;

        foreach (var shard in new[] { "3/3", "1/3", "2/3" })
            Assert.That(
                Tool.Succeed([.. Sample, "--out", scratch["shared"], "--shard", shard]).Out.Contains("replacement_cost"),
                Is.EqualTo(shard == "2/3")
            );
        ResumeTests.AssertSameRun(scratch["shared"], scratch["alone"]);

        Assert.That(Tool.Succeed([.. Policy("shared"), "--shard", "2/2"]).Out, Is.Empty);
        Assert.That(Tool.Succeed([.. Policy("shared"), "--shard", "1/2"]).Out, Is.EqualTo(expected));
        AssertSamePolicy(scratch);
    }

    [Test]
    public void KilledShard_ResumesAlone()
    {
        using var scratch = new Scratch();
        object[] Command(string folder, string shard) =>
            [.. Sample, "--draws", 3000, "--thin", 15, "--threads", 1, "--out", scratch[folder], "--shard", shard, "--resume"];
        Tool.Succeed(Command("alone", "1/1"));
        var survivor = Tool.Start(Command("shared", "1/2"));
        var chain = new FileInfo(Path.Combine(scratch["shared"], "chain-2.csv"));
        using var killed = Tool.Start(Command("shared", "2/2"));
        Assert.That(() => new FileInfo(chain.FullName) is { Exists: true, Length: > 5000 }, Is.True.After(60_000, 5));
        killed.Kill();
        killed.WaitForExit();
        Assert.That(Tool.Finish(survivor).Status, Is.Zero);

        Tool.Succeed(Command("shared", "2/2"));
        ResumeTests.AssertSameRun(scratch["shared"], scratch["alone"]);
    }

    [Test]
    public void UnderOpenMpi_ChainsAndPolicyDrawsEqualOneMachines()
    {
        using var scratch = new Scratch();
        object[] Policy(string folder) => ["policy", scratch[folder], "--draws", 20, "--periods", 6, "--no-report"];
        string[] launcher =
        [
            "mpirun",
            "-np",
            "3",
            "--bind-to",
            "none",
            "--oversubscribe",
            "--allow-run-as-root",
            "--host",
            "localhost:3",
            "--mca",
            "btl",
            "self,vader",
            "--mca",
            "oob_tcp_if_include",
            "lo",
        ];
        foreach (var command in new Func<string, object[]>[] { folder => [.. Sample, "--out", scratch[folder]], Policy })
        {
            Process ranks = null;
            try
            {
                ranks = Tool.Launch(launcher, new Dictionary<string, string>(), command("shared"));
            }
            catch (Win32Exception)
            {
                Assert.Ignore("Needs Open MPI's mpirun.");
            }

            var result = Tool.Finish(ranks);
            Assert.That(result.Status, Is.Zero, result.Error);
            Assert.That(result.Error.Split("of 3 is done"), Has.Length.EqualTo(3), "all ranks but the last leave the results to another");
            Tool.Succeed(command("alone"));
        }

        ResumeTests.AssertSameRun(scratch["shared"], scratch["alone"]);
        AssertSamePolicy(scratch);
    }

    private static void AssertSamePolicy(Scratch scratch)
    {
        string Draws(string folder) => File.ReadAllText(Path.Combine(scratch[folder], "policies", "quarter_off.csv"));
        Assert.That(Draws("shared"), Is.EqualTo(Draws("alone")));
    }
}
