using Bayes.Input;
using Bayes.Mcmc;

namespace Bayes.Runs;

/// <summary>Policy draws that several processes work out, each leaving its part in the run folder for the last of them to merge.</summary>
internal sealed class PolicyShards(Run run, PolicyOptions options, Shard shard, CancellationToken cancellation)
{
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
        parts.ForEach(File.Delete);
        return true;
    }

    private static Archive Open(string part) =>
        Checkpoint.Open(part) ?? throw new InputException(new(part), "this part is damaged. Run its shard again.");

    /// <summary>The name covers everything that the draws depend on, so parts of different jobs cannot be mixed.</summary>
    private string PartFile(Policy policy, int number)
    {
        var job =
            $"{policy.Describe(run.Model.FirstPeriod)} {options with { Threads = null }} {run.Draws.Total} {RunRecord.ProgramVersion}";
        var hash = new SourceFile("", System.Text.Encoding.UTF8.GetBytes(job)).Hash[..16];
        return Path.Combine(run.RequireFolder(), "policies", $"{hash}-{number}-of-{shard.Count}.part");
    }
}
