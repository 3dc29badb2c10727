using Bayes.Input;
using Bayes.Mcmc;

namespace Bayes.Runs;

/// <summary>Policy draws that several processes work out, each leaving its part in the run folder for the last of them to merge.</summary>
internal sealed class PolicyShards(Run run, PolicyOptions options, Shard shard, CancellationToken cancellation)
{
    /// <summary>This process's share of the draws; null if it does them all. Tasks of an array keep theirs until the merge.</summary>
    public static Shard? ShareOf(
        Placement placement,
        Run run,
        PolicyOptions options,
        IReadOnlyList<Policy> policies,
        CancellationToken cancellation = default
    )
    {
        using var folder = new RunFolder(run.RequireFolder());
        return placement.ShareOfJob(folder, ArrayFile(folder, run, options, policies), cancellation);
    }

    /// <summary>Works out this process's draws of a policy, unless an earlier attempt left them.</summary>
    public void Contribute(Policy policy, IProgress<int>? progress)
    {
        if (Checkpoint.Open(PartFile(policy, shard.Number)) is not null)
            return;
        var simulation = run.NewSimulation(policy, options, cancellation);
        simulation.Run(shard.Owns, progress);
        Checkpoint.Save(PartFile(policy, shard.Number), archive => simulation.Persist(archive, shard.Owns));
    }

    /// <summary>
    /// If every part of every policy is there, hands the merged results to <paramref name="use"/> and then removes the parts.
    /// </summary>
    public bool TryMerge(IReadOnlyList<Policy> policies, Action<Func<Policy, PolicyEffects>> use)
    {
        using var folder = new RunFolder(run.RequireFolder());
        using var runLock = folder.LockRun(cancellation);
        var parts = policies.SelectMany(policy => Enumerable.Range(1, shard.Count).Select(number => PartFile(policy, number))).ToList();
        if (!parts.All(File.Exists))
            return false;
        use(policy =>
        {
            var simulation = run.NewSimulation(policy, options, cancellation);
            foreach (var other in Enumerable.Range(1, shard.Count).Select(number => shard with { Number = number }))
                simulation.Persist(Open(PartFile(policy, other.Number)), other.Owns);
            return new(simulation);
        });
        File.Delete(ArrayFile(folder, run, options, policies));
        parts.ForEach(File.Delete);
        return true;
    }

    private static Archive Open(string part) =>
        Checkpoint.Open(part) ?? throw new InputException(new(part), "this part is damaged. Run its shard again.");

    private static string ArrayFile(RunFolder folder, Run run, PolicyOptions options, IReadOnlyList<Policy> policies) =>
        Placement.ArrayFile(folder, Hash(string.Join('\n', policies.Select(policy => Job(run, options, policy)))));

    private string PartFile(Policy policy, int number) =>
        Path.Combine(run.RequireFolder(), "policies", $"{Hash(Job(run, options, policy))}-{number}-of-{shard.Count}.part");

    /// <summary>Everything that the draws depend on. Files are named by it, so parts of different jobs cannot be mixed.</summary>
    private static string Job(Run run, PolicyOptions options, Policy policy) =>
        $"{policy.Describe(run.Model.FirstPeriod)} {options with { Threads = null }} {run.Draws.Total} {RunRecord.ProgramVersion}";

    private static string Hash(string text) => new SourceFile("", System.Text.Encoding.UTF8.GetBytes(text)).Hash[..16];
}
