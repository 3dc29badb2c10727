using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Bayes.Tests.Runs;

/// <summary>The example's batch script, and srun, on a private cluster of one node.</summary>
[Category("Long")]
public sealed class SlurmTests : IDisposable
{
    private const string Options = "--seed 1 --warmup 300 --draws 300 --periods 4";
    private const string Example = "\"$ROOT/examples/slurm/sample.sh\" \"$MODEL\"";
    private const string Cluster = "bash \"$ROOT/tests/Bayes.Tests/Runs/slurm-cluster.sh\"";
    private const int Patience = 240_000;
    private Scratch scratch;

    [OneTimeSetUp]
    public void StartCluster()
    {
        string[] programs = ["/usr/sbin/slurmctld", "/usr/sbin/slurmd", "/usr/sbin/munged", "/usr/bin/sbatch", "/usr/bin/script"];
        if (!programs.All(File.Exists))
            Assert.Ignore("Needs Debian's slurm-wlm and munge.");
        scratch = new();
        var host = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet";
        scratch.Write(
            "bayes",
            $"#!/bin/sh\necho $$ >\"task-$SLURM_ARRAY_TASK_ID.id\"\nexec '{host}' '{typeof(Cli.Program).Assembly.Location}' \"$@\"\n"
        );
        Shell($"chmod a+x . bayes && {Cluster} start cluster {FreePorts()}");
        Shell($"bayes sample \"$MODEL\" --out alone {Options}");
    }

    [OneTimeTearDown]
    public void Dispose()
    {
        if (scratch is null)
            return;
        Shell($"{Cluster} stop cluster");
        scratch.Dispose();
        scratch = null;
    }

    [TestCase("1-4")]
    [TestCase("0-2")]
    [TestCase("1-7:2")]
    [TestCase("1-6")]
    [TestCase("1-6%1")]
    public void Array_EqualsOneMachine_AndHasAReport(string array)
    {
        var folder = $"array-{array}";
        Shell($"sbatch --wait --array={array} {Example} {folder} {Options}");
        AssertFinished(folder, "alone");
    }

    [Test]
    public void TasksSubmittedAgain_RunTheirOwnChains()
    {
        Shell($"sbatch --wait --array=2,4 {Example} again {Options}", status: 2);
        Shell($"sbatch --wait --array=1-4 --wrap '[ $SLURM_ARRAY_TASK_ID = 1 ] && bash {Example} again {Options} || true'");
        Shell($"sbatch --wait --array=2,4 {Example} again {Options}");
        Assert.That(Shell("cd again && echo chain-*"), Is.EqualTo("chain-1.csv chain-2.csv chain-4.csv"));
        Shell($"sbatch --wait --array=3 {Example} again {Options}");
        AssertFinished("again", "alone");

        const string Policy = "--draws 20 --periods 6 --no-report";
        Shell($"cp -r alone policy && bayes policy policy {Policy}");
        Shell($"sbatch --wait --array=1-4 --wrap '[ $((SLURM_ARRAY_TASK_ID % 2)) = 0 ] || bayes policy again {Policy}'");
        Shell($"sbatch --wait --array=2,4 --wrap 'bayes policy again {Policy}'");
        Shell("cmp again/policies/quarter_off.csv policy/policies/quarter_off.csv");
    }

    [TestCase("ranks", "srun -n2", 1)]
    [TestCase("shell", "srun -n2 --pty bash rank-0.sh", 0)]
    [TestCase("shell-pmi", "srun -n2 --mpi=pmi2 --pty bash rank-0.sh", 0)]
    [TestCase("shell-ranks", "srun -n2 --pty bash rank-0.sh srun --overlap -n2", 1)]
    [TestCase("shell-batch", "srun -n2 --pty bash rank-0.sh sbatch --wait -n2 exec.sh", 0)]
    public void Srun_SharesTheChainsOnlyAmongRanksThatRunThem(string folder, string launcher, int otherShards)
    {
        scratch.Write("rank-0.sh", "[ $SLURM_PROCID != 0 ] || \"$@\"\nexit\n");
        scratch.Write("exec.sh", "#!/bin/sh\nexec \"$@\"\n");
        var output = Shell($"script -qec '{launcher} bayes sample \"$MODEL\" --out {folder} {Options} --no-report' /dev/null");
        Assert.That(output.Split("of 2 is done"), Has.Length.EqualTo(otherShards + 1), output);
        ResumeTests.AssertSameRun(scratch[folder], scratch["alone"]);
    }

    /// <summary>Slurm's shortest limit is a minute, so the tasks are paused until it comes. One gets no time to save its chain.</summary>
    [Test]
    public void KilledAtTheTimeLimit_ResumesToTheSameDraws()
    {
        const string Longer = "--seed 1 --chains 2 --warmup 300 --draws 3000 --thin 100 --periods 4";
        var job = Shell($"sbatch --parsable --time=1 --array=1-2 --output=limit-%a.out {Example} limit {Longer}");
        foreach (var task in new[] { 1, 2 })
            Assert.That(() => File.Exists(scratch[$"limit/checkpoints/chain-{task}.checkpoint"]), Is.True.After(Patience, 10));
        Shell("kill -STOP $(cat task-1.id task-2.id)");
        Shell("kill -KILL $(cat task-2.id)");
        Assert.That(() => Shell($"squeue --noheader --jobs={job}"), Is.Empty.After(Patience, 1000));
        Assert.That(File.ReadAllText(scratch["limit-1.out"]), Does.Contain("DUE TO TIME LIMIT").And.Contain("Interrupted"));
        Assert.That(scratch["limit/summary.csv"], Does.Not.Exist);

        Shell($"sbatch --wait --array=1-2 {Example} limit {Longer}");
        Shell($"bayes sample \"$MODEL\" --out unbroken {Longer} --no-report");
        AssertFinished("limit", "unbroken");
    }

    private static string FreePorts()
    {
        using var controller = new TcpListener(IPAddress.Loopback, 0);
        using var node = new TcpListener(IPAddress.Loopback, 0);
        controller.Start();
        node.Start();
        return $"{((IPEndPoint)controller.LocalEndpoint).Port} {((IPEndPoint)node.LocalEndpoint).Port}";
    }

    private void AssertFinished(string folder, string expected)
    {
        ResumeTests.AssertSameRun(scratch[folder], scratch[expected]);
        Assert.That(scratch[$"{folder}/report.html"], Does.Exist);
    }

    /// <summary>Runs a command that sees the private cluster and no other.</summary>
    private string Shell(string command, int status = 0)
    {
        var start = new ProcessStartInfo("timeout", [$"{Patience / 1000}", "bash", "-c", command])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = scratch.Folder,
        };
        foreach (var name in start.Environment.Keys.Where(name => name.Split('_')[0] is "SLURM" or "SBATCH" or "SRUN").ToList())
            start.Environment.Remove(name);
        start.Environment["SLURM_CONF"] = scratch["cluster/slurm.conf"];
        start.Environment["PATH"] = $"{scratch.Folder}:{start.Environment["PATH"]}";
        start.Environment["ROOT"] = Files.Root;
        start.Environment["MODEL"] = Files.Example("bus");
        var result = Tool.Finish(Process.Start(start));
        string Logs() => string.Concat(Directory.GetFiles(scratch.Folder, "*.out").Select(File.ReadAllText));
        Assert.That(result.Status, Is.EqualTo(status), () => $"{command}\n{result.Out}{result.Error}{Logs()}");
        return result.Out.Trim();
    }
}
