using Bayes.Runs;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes sample</c>: draws from the posterior, simulates the model's policies, and writes the report.</summary>
internal sealed class Sample : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly SamplingInputs sampling;
    private readonly ShardInput shard;
    private readonly Func<string?> holdout;
    private readonly Func<int?> periods;
    private readonly Func<string?> output;
    private readonly Func<bool> force;
    private readonly Func<bool> resume;
    private readonly Func<bool> noReport;
    private readonly Func<bool> strict;

    public Sample()
        : base("sample", "The main job: chains, summary, the model's policies, and report.html.")
    {
        inputs = new(this);
        sampling = new(this);
        shard = new(this);
        holdout = Option<string>(
            "--holdout",
            "FORMULA",
            "Keep the rows where this formula of columns holds out of estimation, and score their forecast."
        );
        periods = Option<int?>("--periods", "N", "How long to simulate the model's policies. Default: all of a finite horizon, or 50.");
        output = Option<string>("--out", "FOLDER", "The run folder. Default: a new one under chains/.");
        force = Flag("--force", "Replace an earlier run in --out.");
        resume = Flag("--resume", "Continue the run in --out, or lengthen it with a larger --draws.");
        noReport = Flag("--no-report", "Chains and summary only: no policies and no plots.");
        strict = Flag("--strict", "Exit with status 3 if a diagnostic fails.");
    }

    /// <summary>A name under chains/ that no earlier run has, nor another process starting in the same second.</summary>
    public static string FreshFolder(string subject)
    {
        var stem = string.Concat(subject.Take(40).Select(letter => char.IsLetterOrDigit(letter) ? letter : '-'));
        return Path.Combine("chains", $"{stem}-{DateTime.Now:yyyyMMdd-HHmmss}-{Random.Shared.Next(0x10000):x4}");
    }

    protected override int Run(Terminal terminal)
    {
        // Reading the model and the data leaves the other cores idle. A failure here will recur, and be reported, in the report itself.
        if (!noReport() && Threads != 1)
            _ = Task.Run(Reports.Figure.WarmUp);
        var model = inputs.Model(sampling.Likelihood);
        var panel = inputs.Panel(model);
        var placement = shard.Placement;
        var folder = output() ?? (resume() || placement.Share is not null ? null : FreshFolder(Subject(inputs.Path)));
        if (folder is not null && !noReport())
            Runs.DerivedFiles.RequireReplaceable(folder, "report.html", []);
        var resumed = resume() && folder is not null ? Posterior.OptionsOf(folder) : null;
        var options = sampling.Over(resumed ?? new()) with
        {
            Folder = folder,
            Force = force(),
            Resume = resume(),
            Threads = Threads,
            Holdout = holdout() ?? resumed?.Holdout,
        };

        if (placement.ShareOfChains(options, terminal.Cancellation) is not { } share)
            return Conclude(terminal, Draw(terminal, model, panel, options, null)!, folder);

        var run = Draw(terminal, model, panel, options, share);
        if (share.Number > options.Chains)
            return ShardInput.ReportDone(terminal, share, AsJson, $"It had no chain to run, since the run has only {options.Chains}.");

        // One shard at a time writes the report. If the last to finish was killed before it had, one that is run again does.
        using var files = new RunFolder(folder!);
        using var runLock = files.LockRun(terminal.Cancellation);
        var record = RunRecord.Read(files.RecordFile);
        if (record.Result is not null && !noReport() && !File.Exists(files.In("report.html")))
            run ??= Bayes.Run.Open(files.Path);
        return run is null ? ShardInput.ReportDone(terminal, share, AsJson, State(files, record)) : Conclude(terminal, run, folder);
    }

    private static string State(RunFolder folder, RunRecord record)
    {
        if (record.Result is not null)
            return $"The run is complete, and its results are in {folder.Path}.";
        var unfinished = Enumerable.Range(1, record.Options.Chains).Where(number => !Chain.IsComplete(folder, number, record.Options));
        var list = string.Join(", ", unfinished);
        return $"The last shard to finish gives the results.{(list == "" ? "" : $" Chains not yet finished: {list}.")}";
    }

    private int Conclude(Terminal terminal, Run run, string? folder)
    {
        if (!AsJson)
            RunOutput.Print(terminal, run.Summary, run);
        var status = RunOutput.PrintRemarks(terminal, run.Summary, strict());
        var effects = noReport() ? [] : WriteReport.CompletePolicies(terminal, run, new() { Periods = periods(), Threads = Threads });
        var report = noReport() ? null : Report.Write(run, null, Threads, Flags.Translate, terminal.Cancellation);
        if (AsJson)
        {
            var document = RunOutput.ToJson(run.Summary, run);
            PolicyOutput.AddTo(document, effects);
            terminal.Print(document);
            return status;
        }

        effects.ForEach(one => PolicyOutput.Print(terminal, one));
        terminal.Print($"\nRun folder: {folder}{(report is null ? "" : $"\nReport: {report}")}");
        return status;
    }

    /// <summary>The model file's name, or its folder's if the file is just called "model".</summary>
    private static string Subject(string modelPath)
    {
        var name = Path.GetFileNameWithoutExtension(modelPath);
        return name != "model" ? name : Path.GetFileName(Path.GetDirectoryName(Path.GetFullPath(modelPath))) ?? "run";
    }

    /// <summary>Null if other shards still have work to do.</summary>
    private static Run? Draw(Terminal terminal, Model model, Panel panel, SampleOptions options, Shard? shard)
    {
        try
        {
            return ProgressDisplay.Show(terminal, show =>
            {
                var progress = new SynchronousProgress<SampleProgress>(now =>
                {
                    terminal.HasWorkToSave = true;
                    show(StageLabel(now.Stage), now.Done, now.Total);
                });
                return shard is { } share
                    ? Posterior.SampleShard(model, panel, options, share, progress, terminal.Cancellation)
                    : Posterior.Sample(model, panel, options, progress, terminal.Cancellation);
            });
        }
        catch (OperationCanceledException)
        {
            terminal.PrintError($"Interrupted. To continue, run the same command with --out \"{options.Folder}\" --resume.");
            throw;
        }
        finally
        {
            terminal.HasWorkToSave = false;
        }
    }

    private static string StageLabel(SampleStage stage) =>
        stage switch
        {
            SampleStage.Preparing => "Finding the modes",
            SampleStage.WarmingUp => "Warming up",
            SampleStage.Sampling => "Sampling",
            _ => "Auditing",
        };
}
