namespace Bayes.Runs;

/// <summary>Where a scheduler has placed this process: its rank under mpirun or srun, and its task in a Slurm array.</summary>
internal sealed record Placement(Shard? Rank, SlurmArray? Array = null, int Task = 0)
{
    /// <summary>The share if all the array's tasks were submitted together; null if the process is alone.</summary>
    public Shard? Share => ShareIn(Array);

    /// <summary>Whether other processes may have shares of the same work.</summary>
    public bool IsShared => Array is { Count: > 1 } || Share is not null;

    public static Placement FromEnvironment() => From(Environment.GetEnvironmentVariable);

    /// <param name="environment">The value of a variable.</param>
    /// <param name="standardInput">What a process reads from, by its id. Null asks the system.</param>
    public static Placement From(Func<string, string?> environment, Func<int, string?>? standardInput = null)
    {
        int? Read(string name) => Shard.ParseWhole(environment(name));
        Shard? Ranked(string rankName, string sizeName) =>
            Read(rankName) is { } rank && Read(sizeName) is { } size && size > 1 ? new(rank + 1, size) : null;

        // The shell of srun --pty is rank 0 of its step, and hands the step's variables to all that it starts, later jobs included.
        var inherited =
            environment("SLURM_PTY_PORT") is not null
            && Read("SLURM_PROCID") is null or 0
            && !(Read("SLURM_TASK_PID") is { } process && IsRank(process, (standardInput ?? StandardInput)(process)));

        // Both srun and MPICH set the PMI variables, but only MPICH sets MPI_LOCALNRANKS.
        var inheritedPmi = inherited && environment("PMI_JOBID") is not null && environment("MPI_LOCALNRANKS") is null;

        // Inside a batch script SLURM_NTASKS is set even where srun is not used, so the step's own count is what matters.
        var rank = Ranked("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
            ?? (inheritedPmi ? null : Ranked("PMI_RANK", "PMI_SIZE"))
            ?? (inherited ? null : Ranked("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"));
        if (Read("SLURM_ARRAY_TASK_ID") is not { } task || Read("SLURM_ARRAY_TASK_COUNT") is not (> 0 and var count))
            return new(rank);
        var min = Read("SLURM_ARRAY_TASK_MIN") ?? (count == 1 ? task : 0);
        var step = Math.Max(1, Read("SLURM_ARRAY_TASK_STEP") ?? 1);
        return new(rank, new(min, Read("SLURM_ARRAY_TASK_MAX") ?? min + (count - 1) * step, step, count), task);
    }

    /// <summary>
    /// The share of a run's chains. Slurm does not say which array a few resubmitted tasks came from, so the folder remembers it.
    /// </summary>
    public Shard? ShareOfChains(SampleOptions options, CancellationToken cancellation = default)
    {
        if (Array is null || options.Folder is null || options.Force)
            return Share;
        using var folder = new RunFolder(options.Folder);
        folder.RequireFree(force: true);
        var file = ArrayFile(folder, "chains");
        if (folder.HoldsRun && Earlier(file) is { } whole)
            return ShareIn(whole);

        // Tasks 2-4 may be meant as those chains or as three shares of all of them.
        if (options.Resume && Array.Min > 1 && Array.Min <= options.Chains)
            throw SlurmArray.UnknownShare(Task);
        return Begin(folder, file, cancellation);
    }

    /// <summary>The share of some other work on a run, whose array is remembered in <paramref name="file"/>.</summary>
    public Shard? ShareOfJob(RunFolder folder, string file, CancellationToken cancellation) =>
        Earlier(file) is { } whole ? ShareIn(whole) : Begin(folder, file, cancellation);

    public static string ArrayFile(RunFolder folder, string job) => folder.In("checkpoints", $"{job}.array");

    /// <summary>The array that began the work, if this one is part of it.</summary>
    private SlurmArray? Earlier(string file) =>
        Array is not null && SlurmArray.Read(file) is { } whole && Array.IsPartOf(whole) ? whole : null;

    private Shard? Begin(RunFolder folder, string file, CancellationToken cancellation)
    {
        var share = Share;
        if (Array is { Count: > 1 })
        {
            using var runLock = folder.LockRun(cancellation);
            Array.Write(file);
        }

        return share;
    }

    /// <summary>Task j of J, with rank r of R, is shard (j - 1) R + r of J R.</summary>
    private Shard? ShareIn(SlurmArray? whole)
    {
        if (whole is not { Count: > 1 })
            return Rank?.Checked();
        var task = whole.ShareOf(Task);
        var rank = Rank?.Checked() ?? new(1, 1);
        return new Shard((task.Number - 1) * rank.Count + rank.Number, task.Count * rank.Count).Checked();
    }

    /// <summary>
    /// Whether the process that Slurm started is one of several that run this command. srun feeds its ranks through pipes, whereas
    /// a batch script reads /dev/null. One that reads a terminal is a shell, unless it is this very process.
    /// </summary>
    private static bool IsRank(int process, string? input) =>
        input is not null
        && (
            input.StartsWith("pipe:", StringComparison.Ordinal)
            || (process == Environment.ProcessId && input.StartsWith("/dev/pts/", StringComparison.Ordinal))
        );

    private static string? StandardInput(int process)
    {
        try
        {
            return new FileInfo(FormattableString.Invariant($"/proc/{process}/fd/0")).LinkTarget;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }
}
