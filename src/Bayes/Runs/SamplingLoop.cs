using System.Collections.Concurrent;
using System.Diagnostics;
using Bayes.Inference;
using Bayes.Inference.Tuning;
using Bayes.Numerics;
using Bayes.Output;

namespace Bayes.Runs;

/// <summary>One process's work on a run, from its start or a checkpoint to its end or an interruption.</summary>
internal sealed class SamplingLoop(
    SampleOptions requested,
    Shard? shard,
    IProgress<SampleProgress>? progress,
    CancellationToken cancellation
) : IDisposable
{
    /// <summary>Chains that should be this many times longer are worth a better proposal.</summary>
    private const double SlowMixing = 3;

    /// <summary>How long a chain runs before it gives its thread to another.</summary>
    private static readonly TimeSpan TimeSlice = TimeSpan.FromSeconds(0.1);

    /// <summary>How long an interrupted process waits for its turn to record its time.</summary>
    private static readonly TimeSpan InterruptedWait = TimeSpan.FromSeconds(3);

    private readonly Stopwatch clock = Stopwatch.StartNew();
    private readonly TimeSpan cpuAtStart = Environment.CpuUsage.TotalTime;
    private readonly RunFolder? folder = requested.Folder is null ? null : new(requested.Folder);
    private readonly List<Chain> chains = [];

    private IEnumerable<int> AllChains => Enumerable.Range(1, requested.Chains);

    private IEnumerable<int> OwnChains => AllChains.Where(number => shard?.Owns(number - 1) ?? true);

    /// <summary>Null if this is a shard, and it is not the one to conclude the run.</summary>
    public Run? Sample(Model model, Panel panel)
    {
        requested.Validate();
        if (shard is not null && HasNothingToDo(model, panel))
            return null;
        var parallel = requested.Parallel(cancellation);
        using var threads = new ThreadBudget(parallel);
        progress?.Report(new(SampleStage.Preparing, 0, 0));
        var (record, setup) = Prepare(model, panel);
        chains.AddRange(OwnChains.Select(number => new Chain(number, setup, record, folder)));

        Draws draws;
        ParameterSummary[] summaries;
        try
        {
            if (shard is not null)
            {
                Advance(parallel);
                if (TakeOver(setup) is not { } shared)
                    return null;
                record = shared;
            }

            (record, draws, summaries) = Conclude(record, ref setup, parallel);
        }
        catch (OperationCanceledException)
        {
            chains.Where(chain => !chain.Finished).ToList().ForEach(chain => chain.Save());
            using var patience = new CancellationTokenSource(InterruptedWait);
            using var runLock = folder?.LockRun(patience.Token);
            folder?.Store(Timed(RunRecord.Read(folder.RecordFile)), setup.Estimation);
            throw;
        }

        var run = new Run(Timed(record), folder?.Path, setup.Estimation.Model, new(setup.Estimation.Panel), draws, summaries);
        if (folder is not null)
        {
            AtomicFile.WriteText(folder.In("summary.csv"), writer => writer.Write(run.Summary.ToTable(TableFormat.Csv)));
            if (setup.Estimation is { Moments: null, LatentQuantities.Count: > 0 })
                AtomicFile.WriteText(folder.In("people.csv"), writer =>
                    writer.Write(People.Of(run.Draws, setup.Estimation, parallel).ToTable().Render(TableFormat.Csv))
                );
            run.Record.Write(folder.RecordFile);
        }

        return run;
    }

    public void Dispose()
    {
        chains.ForEach(chain => chain.Dispose());
        folder?.Dispose();
    }

    /// <summary>Whether this shard has no chains, or has complete ones that another shard has taken to conclude the run.</summary>
    private bool HasNothingToDo(Model model, Panel panel)
    {
        if (!OwnChains.Any())
            return true;
        if (EarlierRecord(model, panel) is not { } earlier || !OwnChains.All(number => Chain.IsComplete(folder!, number, earlier.Options)))
            return false;
        using var runLock = folder!.LockRun(cancellation);
        if (folder.TryLock(OwnChains))
            return false;
        folder.Dispose();
        return true;
    }

    /// <summary>
    /// Gives up this shard's chains and, if all the others are complete and given up too, takes every one. Shards do this
    /// in turn, so exactly one of them gets the record back.
    /// </summary>
    private RunRecord? TakeOver(SamplerSetup setup)
    {
        using var runLock = folder!.LockRun(cancellation);
        Dispose();
        chains.Clear();
        var record = RunRecord.Read(folder.RecordFile);
        if (record.Result is null && AllChains.All(number => Chain.IsComplete(folder, number, record.Options)) && folder.TryLock(AllChains))
        {
            chains.AddRange(AllChains.Select(number => new Chain(number, setup, record, folder)));
            return record;
        }

        folder.Dispose();
        if (record.Result is null)
            (Timed(record) with { Seconds = record.Seconds }).Write(folder.RecordFile);
        return null;
    }

    /// <summary>Runs all the chains, and goes on or starts again until nothing that is left open would improve them.</summary>
    /// <remarks>Each decision follows from the record and the draws, so a resumed run comes to the same ones.</remarks>
    private (RunRecord, Draws, ParameterSummary[]) Conclude(RunRecord record, ref SamplerSetup setup, ParallelOptions parallel)
    {
        while (true)
        {
            Advance(parallel);
            var draws = new Draws(chains[0].Names, [.. chains.Select(chain => chain.Columns())], chains[0].DerivedCount);
            var summaries = Summary.Compute(draws, parallel);
            var estimated = summaries[..draws.EstimatedNames.Count];
            var plan = setup.Plan with { Options = record.Options, Choices = record.Choices };
            var rule = record.Choices?.Length;
            if (rule?.Shortfall(estimated) > SlowMixing && plan.WithFittedProposal(parallel) is { } fitted)
            {
                (record, setup) = Restart(record, fitted, parallel);
            }
            else if (draws.Divergences > 0 && rule is not null && plan.WithShorterSteps() is { } careful)
            {
                (record, setup) = Restart(record, careful, parallel);
            }
            else if ((rule?.Next(record.Options, estimated) ?? LengthRule.UntilEss(record.Options, estimated)) is { } longer)
            {
                record = record with { Options = longer };
                folder?.Store(record, setup.Estimation);
                chains.ForEach(chain => chain.Lengthen(longer));
            }
            else
            {
                Report(SampleStage.Auditing);
                var result = RunAudit.Measure(setup, record, chains, draws, parallel);
                var hasFailed = result.ToAudit(draws, summaries) is { Passed: false, Draws: > 1 };
                if (!hasFailed || plan.AfterFailedAudit() is not { } exact)
                    return (record with { Result = result }, draws, summaries);
                (record, setup) = Restart(record, exact, parallel);
            }
        }
    }

    /// <remarks>The checkpoints go before the record changes, so a process that dies in between comes to this point again.</remarks>
    private (RunRecord, SamplerSetup) Restart(RunRecord record, SamplingPlan plan, ParallelOptions parallel)
    {
        var setup = new SamplerSetup(plan, record.CacheAim, parallel);
        var next = record with { Options = plan.Options, Mode = ModeRecord.Of(plan.Shape, plan.Warnings), Choices = plan.Choices };
        chains.ForEach(chain => chain.Dispose());
        chains.Clear();
        folder?.DeleteCheckpoints(AllChains);
        folder?.Store(next, setup.Estimation);
        chains.AddRange(AllChains.Select(number => new Chain(number, setup, next, folder)));
        return (next, setup);
    }

    /// <summary>Nothing on disk changes until the model, the data and the start have all proved valid.</summary>
    private (RunRecord Record, SamplerSetup Setup) Prepare(Model model, Panel panel)
    {
        var earlier = EarlierRecord(model, panel);
        if (earlier is not null)
        {
            folder!.Lock(OwnChains);
            if (model.Overrides.Count != earlier.Set.Count || model.RequestedOptions != earlier.SolverOptions)
                model = model.With(earlier.Set, earlier.SolverOptions);
        }

        if (requested.Holdout is not null && model.UsesMoments)
            throw new InputException("`Holdout` scores rows by their likelihood, so it cannot be used with `Likelihood = Moments`.");
        var keptRows = requested.Holdout is null ? panel : panel.Without(requested.Holdout, model);
        var estimation = new EstimationProblem(model.ByPaths(requested.Method == EmaxMethod.Path), keptRows, cancellation);
        var parallel = requested.Parallel(cancellation);
        var plan = earlier?.Plan(estimation).Resumed(parallel) ?? SamplingPlan.Make(estimation, requested, parallel);
        var setup = new SamplerSetup(plan, earlier?.CacheAim ?? SamplerSetup.CacheErrorTarget(requested), parallel);

        // Another process may have begun the run meanwhile.
        using var runLock = folder?.LockRun(cancellation);
        folder?.Lock(OwnChains);
        var record = EarlierRecord(model, panel);
        if (record is null)
        {
            record = NewRecord(setup);
            folder?.Clear(record, setup.Estimation);
        }
        else if (record.Options != RunRecord.Read(folder!.RecordFile).Options)
        {
            folder.ClearDerived();
            record = record with { Result = null };
        }

        if (shard is null)
            record = record with { Result = null };
        folder?.Store(record, setup.Estimation);
        return (record, setup);
    }

    /// <summary>The run to go on with: one being resumed, or one that other shards have begun. Null if a new one may start.</summary>
    private RunRecord? EarlierRecord(Model model, Panel panel)
    {
        if (folder is null)
            return null;
        var joins = requested.Resume || (shard is not null && !OwnChains.Any(number => File.Exists(folder.ChainFile(number))));
        folder.RequireFree(requested.Force || joins);
        return joins && folder.HoldsRun ? Resumption.Continue(RunRecord.Read(folder.RecordFile), folder, model, panel, requested) : null;
    }

    private RunRecord NewRecord(SamplerSetup setup)
    {
        var model = setup.Estimation.Model;
        var data = setup.Estimation.Panel.Source;
        var extension = Path.GetExtension(data.Path).ToLowerInvariant();
        var isPlainExtension = extension.Length is > 1 and < 10 && extension[1..].All(char.IsAsciiLetterOrDigit);
        return new()
        {
            Format = RunRecord.CurrentFormat,
            Program = RunRecord.ProgramVersion,
            Title = model.Title,
            Options = setup.Plan.Options with { Seed = requested.Seed ?? Random.Shared.Next() },
            OwnSource = requested.EmaxSource is not null,
            Set = new(model.Overrides),
            SolverOptions = model.RequestedOptions,
            Approximate = setup.Estimation.Problem.IsApproximate,
            ModelSha256 = model.Source.Hash,
            DataSha256 = data.Hash,
            DataFile = "data" + (isPlainExtension ? extension : ".csv"),
            DataReading = setup.Estimation.Panel.File.IsAsFirstReleased ? null : RunRecord.CurrentDataReading,
            ChainLayout = Diagnostics.ChainLayout.Current,
            Tables = TableCopies.Of(model),
            IncludesMoves = model.IncludesMoves,
            CacheAim = SamplerSetup.CacheErrorTarget(requested),
            Mode = ModeRecord.Of(setup.Plan.Shape, setup.Plan.Warnings),
            Corrections = setup.Estimation.Corrections is [] ? null : setup.Estimation.Corrections,
            Choices = setup.Plan.Choices,
        };
    }

    /// <summary>Chains take turns on the threads, so that all of them grow together however few cores there are.</summary>
    private void Advance(ParallelOptions parallel)
    {
        var waiting = new ConcurrentQueue<Chain>(chains);
        var failed = false;
        Parallelism.For(Math.Min(chains.Count, parallel.MaxDegreeOfParallelism), parallel, _ =>
        {
            while (!Volatile.Read(ref failed) && !cancellation.IsCancellationRequested && waiting.TryDequeue(out var chain))
            {
                try
                {
                    chain.Advance(TimeSlice, cancellation);
                }
                catch
                {
                    Volatile.Write(ref failed, true);
                    throw;
                }

                if (!chain.Finished)
                    waiting.Enqueue(chain);
                Report(chains.Any(other => other.IsWarmingUp) ? SampleStage.WarmingUp : SampleStage.Sampling);
            }
        });
    }

    /// <summary>Adds this process's time to a record's.</summary>
    private RunRecord Timed(RunRecord record) =>
        record with
        {
            Seconds = record.Seconds + clock.Elapsed.TotalSeconds,
            CpuSeconds = record.CpuSeconds + (Environment.CpuUsage.TotalTime - cpuAtStart).TotalSeconds,
        };

    private void Report(SampleStage stage)
    {
        lock (chains)
            progress?.Report(new(stage, chains.Sum(chain => chain.Iteration), chains.Sum(chain => chain.Iterations)));
    }
}
