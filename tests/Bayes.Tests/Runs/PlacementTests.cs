using Bayes.Runs;

namespace Bayes.Tests.Runs;

/// <summary>The variables here are those that Slurm 22.05 sets. <see cref="SlurmTests"/> runs under Slurm itself.</summary>
public class PlacementTests
{
    private const string Shell = "SLURM_PTY_PORT=36725 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4 SLURM_TASK_PID=0";
    private static readonly object[] Sample = ["sample", Files.Example("bus"), "--seed", 1, "--chains", 2, "--warmup", 100, "--draws", 50];

    [TestCase(Shell, "/dev/pts/0", null)]
    [TestCase(Shell, null, null)]
    [TestCase(Shell, "/dev/null", null, Description = "a batch job submitted from the shell")]
    [TestCase(Shell, "pipe:[7]", "1/4", Description = "srun inside the shell")]
    [TestCase("SLURM_PTY_PORT=36725 SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=4", null, "2/4")]
    [TestCase(Shell + " PMI_JOBID=29.0 PMI_RANK=0 PMI_SIZE=4", "/dev/pts/0", null)]
    [TestCase(Shell + " PMI_JOBID=29.0 PMI_RANK=0 PMI_SIZE=2 MPI_LOCALNRANKS=2", "/dev/pts/0", "1/2")]
    [TestCase(Shell + " OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=3", "/dev/pts/0", "1/3")]
    public void InteractiveShell_IsNoShard_ButWhatItLaunchesIs(string variables, string input, string share)
    {
        var environment = variables.Split(' ').Select(pair => pair.Split('=')).ToDictionary(pair => pair[0], pair => pair[1]);
        Assert.That(Placement.From(environment.GetValueOrDefault, _ => input).Share, Is.EqualTo(share is null ? null : Shard.Parse(share)));
    }

    [TestCase(null, "1-4", "1/4 2/4 3/4 4/4")]
    [TestCase(null, "0-3", "1/4 2/4 3/4 4/4")]
    [TestCase(null, "1-7:2", "1/4 2/4 3/4 4/4")]
    [TestCase(null, "10-11", "1/2 2/2")]
    [TestCase(null, "1", "alone")]
    [TestCase(null, "2,4", "refused refused")]
    [TestCase(null, "1,2,4", "refused refused refused")]
    [TestCase(null, "2-4:2", "refused refused")]
    [TestCase(null, "2-4", "refused refused refused")]
    [TestCase(null, "3", "refused")]
    [TestCase("1-4", "2,4", "2/4 4/4")]
    [TestCase("1-4", "2-4:2", "2/4 4/4")]
    [TestCase("1-4", "3", "3/4")]
    [TestCase("1-4", "1-2", "1/4 2/4")]
    [TestCase("1-4", "2-4", "2/4 3/4 4/4")]
    [TestCase("1-4", "0-3", "1/4 2/4 3/4 4/4")]
    [TestCase("1-4", "2,5", "refused refused")]
    [TestCase("0-3", "1,3", "2/4 4/4")]
    [TestCase("0-3", "1-3", "2/4 3/4 4/4")]
    [TestCase("1-7:2", "3,7", "2/4 4/4")]
    [TestCase("1-7:2", "1,2,7", "1/4 refused 4/4")]
    [TestCase("1-7:2", "1-3", "1/3 2/3 3/3")]
    [TestCase("1-2", "1-4", "1/4 2/4 3/4 4/4")]
    [TestCase("1-6", "4,6", "4/6 6/6")]
    public void ArrayTasks_KeepTheirChains_OrAreRefused(string first, string again, string shares)
    {
        using var scratch = new Scratch();
        var options = new SampleOptions { Folder = scratch["run"], Resume = true };
        string Share(Placement task)
        {
            try
            {
                return task.ShareOfChains(options) is { } share ? $"{share.Number}/{share.Count}" : "alone";
            }
            catch (InputException problem) when (problem.Message.Contains("part of a Slurm array"))
            {
                return "refused";
            }
        }

        if (first is not null)
        {
            Share(Tasks(first)[0]);
            scratch.Write("run/run.json", "");
        }

        Assert.That(string.Join(' ', Tasks(again).Select(Share)), Is.EqualTo(shares));
    }

    [Test]
    public void ShardWithNoChains_EndsWellAndWritesNothing()
    {
        using var scratch = new Scratch();
        Assert.That(Tool.Succeed([.. Sample, "--out", scratch["run"], "--shard", "3/4"]).Error, Does.Contain("no chain to run"));
        Assert.That(scratch["run"], Does.Not.Exist);
    }

    [Test]
    public void ShardRunAgain_LeavesTheConclusionToAnother_OrWritesAMissingReport()
    {
        using var scratch = new Scratch();
        object[] Command(string shard) => [.. Sample, "--out", scratch["run"], "--resume", "--periods", 2, "--shard", shard];
        Assert.That(Tool.Succeed(Command("1/2")).Error, Does.Contain("Chains not yet finished: 2."));
        using (var concluding = new RunFolder(scratch["run"]))
        {
            concluding.Lock([1, 2]);
            Assert.That(Tool.Succeed(Command("1/2")).Out, Is.Empty);
            Assert.That(Tool.Run(Command("2/2")).Error, Does.Contain("another process is writing"));
        }

        Tool.Succeed([.. Command("2/2"), "--no-report"]);
        Tool.Succeed(Command("1/2"));
        Assert.That(scratch["run/report.html"], Does.Exist);
        Assert.That(Tool.Succeed(Command("2/2")).Error, Does.Contain("The run is complete"));
    }

    [Test]
    public void PolicyTasks_KeepTheirDrawsUntilTheMerge_EvenIfOneHasNone()
    {
        using var scratch = new Scratch();
        Tool.Succeed([.. Sample, "--out", scratch["run"], "--no-report"]);
        var run = Run.Open(scratch["run"]);
        var options = new PolicyOptions { Draws = 3, Periods = 2 };
        Policy[] policies = [.. run.Model.Policies.Values];
        bool Merges(Placement task)
        {
            var shards = new PolicyShards(run, options, PolicyShards.ShareOf(task, run, options, policies)!.Value, default);
            shards.Contribute(policies[0], null);
            return shards.TryMerge(policies, merged => merged(policies[0]));
        }

        Assert.That(Files.Refusal(() => Merges(Tasks("2,4")[0])), Does.Contain("part of a Slurm array"));
        Assert.That(Merges(Tasks("1-4")[0]) || Merges(Tasks("1-4")[2]), Is.False);
        Assert.That(Tasks("2,4").Select(Merges).ToList(), Is.EqualTo([false, true]));
        Assert.That(Tasks("1-2").Select(Merges).ToList(), Is.EqualTo([false, true]));
    }

    /// <summary>The tasks that <c>sbatch --array</c> starts. A list has a step of 1, whatever its gaps.</summary>
    private static List<Placement> Tasks(string array)
    {
        var numbers = array.Split(',', '-', ':').Select(int.Parse).ToArray();
        var step = array.Contains(':') ? numbers[2] : 1;
        int[] ids = array.Contains('-') ? [.. Enumerable.Sequence(numbers[0], numbers[1], step)] : numbers;
        string Variable(string name, int id) =>
            name switch
            {
                "SLURM_ARRAY_TASK_ID" => $"{id}",
                "SLURM_ARRAY_TASK_MIN" => $"{ids[0]}",
                "SLURM_ARRAY_TASK_MAX" => $"{ids[^1]}",
                "SLURM_ARRAY_TASK_STEP" => $"{step}",
                "SLURM_ARRAY_TASK_COUNT" => $"{ids.Length}",
                _ => null,
            };
        return [.. ids.Select(id => Placement.From(name => Variable(name, id)))];
    }
}
