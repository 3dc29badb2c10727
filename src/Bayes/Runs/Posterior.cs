using Bayes.Runs;

namespace Bayes;

/// <summary>The stages of a run, in order.</summary>
public enum SampleStage
{
    /// <summary>Building the state space and finding the mode.</summary>
    Preparing,

    /// <summary>Some chain is still adapting.</summary>
    WarmingUp,

    /// <summary>All chains are keeping draws.</summary>
    Sampling,

    /// <summary>Checking the chains against exact solves.</summary>
    Auditing,
}

/// <summary>How far a run has come.</summary>
/// <param name="Stage">What it is doing.</param>
/// <param name="Done">Iterations done, over all chains.</param>
/// <param name="Total">Iterations planned, over all chains.</param>
public readonly record struct SampleProgress(SampleStage Stage, long Done, long Total);

/// <summary>The main job: from a model and a panel to a posterior.</summary>
public static class Posterior
{
    /// <summary>Finds the mode, runs the chains in parallel, and audits them against exact solves.</summary>
    /// <param name="model">The model; its <see cref="Model.ParameterValues"/> start the search for the mode.</param>
    /// <param name="panel">The data.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="progress">Told a few times a second, from any thread, one report at a time.</param>
    /// <param name="cancellation">Stops the run, after a checkpoint if it has a folder.</param>
    /// <exception cref="InputException">The model, the data or an option is at fault.</exception>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static Run Sample(
        Model model,
        Panel panel,
        SampleOptions? options = null,
        IProgress<SampleProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        using var samplingLoop = new SamplingLoop(options ?? new(), null, progress, cancellation);
        return samplingLoop.Sample(model, panel)!;
    }

    /// <summary>
    /// Runs one share of the chains into <see cref="SampleOptions.Folder"/>, which other processes share. The process that
    /// finishes last audits the whole, and gets the run; the others get null. The draws are those of a single process.
    /// </summary>
    /// <exception cref="InputException">The model, the data or an option is at fault, or differs from another shard's.</exception>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static Run? SampleShard(
        Model model,
        Panel panel,
        SampleOptions options,
        Shard shard,
        IProgress<SampleProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        if (options.Folder is null || options.Force || options.UntilEss is not null)
            throw new InputException(
                "Shards need one `Folder` folder to share, and cannot use `Force` or `UntilEss`. "
                    + "To work alone under a scheduler, give `Shard = 1/1`."
            );
        using var samplingLoop = new SamplingLoop(options, shard.Checked(), progress, cancellation);
        return samplingLoop.Sample(model, panel);
    }

    /// <summary>The options with which the run in a folder was made, ready to resume it; null if there is no run there.</summary>
    public static SampleOptions? OptionsOf(string folder)
    {
        using var files = new RunFolder(folder);
        if (!files.HoldsRun)
            return null;
        return RunRecord.Read(files.RecordFile).Options with { Folder = folder, Resume = true };
    }
}
