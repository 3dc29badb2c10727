using System.Collections.Concurrent;
using System.Diagnostics;
using Bayes.Estimation;
using Bayes.Mcmc;

namespace Bayes.Runs;

/// <summary>One process's work on a run, from its start or a checkpoint to its end or an interruption.</summary>
internal sealed class Sitting(SampleOptions asked, IProgress<SampleProgress>? progress, CancellationToken cancellation) : IDisposable
{
    /// <summary>--until-ess gives up here, since a chain that needs more is not going to get there.</summary>
    private const int LongestChain = 1_000_000;

    private readonly Stopwatch clock = Stopwatch.StartNew();
    private readonly TimeSpan cpuAtStart = Environment.CpuUsage.TotalTime;
    private readonly RunFolder? folder = asked.Folder is null ? null : new(asked.Folder);
    private readonly List<Chain> chains = [];

    public Run Sample(Model model, Panel panel)
    {
        asked.Validate();
        var parallel = asked.Parallel(cancellation);
        progress?.Report(new(SampleStage.Preparing, 0, 0));
        var (record, preparation) = Prepare(model, panel);
        chains.AddRange(Enumerable.Range(1, record.Options.Chains).Select(number => new Chain(number, preparation, record, folder)));

        Draws draws;
        try
        {
            while (NextLength(draws = RunChains(parallel), record.Options) is { } longer)
            {
                record = record with { Options = record.Options with { Draws = longer } };
                folder?.Store(record, preparation.Study);
                chains.ForEach(chain => chain.Lengthen(record.Options));
            }
        }
        catch (OperationCanceledException)
        {
            chains.Where(chain => !chain.Finished).ToList().ForEach(chain => chain.Save());
            folder?.Store(Timed(record), preparation.Study);
            throw;
        }

        Report(SampleStage.Auditing);
        var result = Conclude(preparation, record, draws, parallel);
        var summaries = Summary.Compute(draws, parallel);
        var run = new Run(Timed(record with { Result = result }), folder?.Path, preparation.Study.Model, new(preparation.Study.Panel), draws, summaries);
        if (folder is not null)
        {
            Input.AtomicFile.WriteText(folder.In("summary.csv"), writer => writer.Write(run.Summary.ToTable(TableFormat.Csv)));
            if (preparation.Study.Unknowns.Count > 0)
                Input.AtomicFile.WriteText(folder.In("people.csv"), writer => writer.Write(People.Of(run, preparation.Study, parallel).ToTable().Render(TableFormat.Csv)));
            run.Record.Write(folder.RecordFile);
        }

        return run;
    }

    public void Dispose()
    {
        chains.ForEach(chain => chain.Dispose());
        folder?.Dispose();
    }

    /// <summary>The chain length that should reach the ESS asked for; null if no more is needed, or more would not help.</summary>
    private int? NextLength(Draws draws, SampleOptions options)
    {
        if (options.UntilEss is not { } wanted || options.Draws >= LongestChain)
            return null;
        var least = Summary.Compute(draws, asked.Parallel(cancellation)).Min(parameter => Math.Min(parameter.EssBulk, parameter.EssTail));
        var growth = least > 0 ? Math.Clamp(1.05 * wanted / least, 1.1, 4) : 4;
        return least >= wanted ? null : (int)Math.Min(LongestChain, Math.Ceiling(options.Draws * growth / 100) * 100);
    }

    /// <summary>Nothing on disk changes until the model, the data and the start have all proved sound.</summary>
    private (RunRecord Record, Preparation Preparation) Prepare(Model model, Panel panel)
    {
        var numbers = Enumerable.Range(1, asked.Chains);
        RunRecord? record = null;
        if (asked.Resume && folder!.HoldsRun)
        {
            Resumption.Continue(RunRecord.Read(folder.RecordFile), folder, model, panel, asked);
            folder.Lock(numbers);
            var earlier = RunRecord.Read(folder.RecordFile);
            record = Resumption.Continue(earlier, folder, model, panel, asked);
            model = model.Given.Count == earlier.Set.Count && model.NodesGiven == earlier.Nodes ? model : Model.Read(model.Source, earlier.Set, earlier.Nodes);
        }
        else
        {
            folder?.RequireFree(asked.Force);
        }

        var known = record is null ? null : Ellipsoid.From(record.Mode.Centre, record.Mode.Covariance);
        var preparation = new Preparation(new(model, asked.Holdout is null ? panel : Panel.Read(panel.Source, model, asked.Holdout)), asked, known, record?.CacheAim ?? Preparation.CacheAim(asked), asked.Parallel(cancellation));
        folder?.Lock(numbers);
        if (record is null)
        {
            folder?.RequireFree(asked.Force);
            folder?.Clear();
        }
        else if (record.Options != RunRecord.Read(folder!.RecordFile).Options)
        {
            folder.ClearDerived();
        }

        record = (record ?? NewRecord(preparation)) with { Result = null };
        folder?.Store(record, preparation.Study);
        return (record, preparation);
    }

    private RunRecord NewRecord(Preparation preparation)
    {
        var (model, data) = (preparation.Study.Model, preparation.Study.Panel.Source);
        var extension = Path.GetExtension(data.Path).ToLowerInvariant();
        return new()
        {
            Format = RunRecord.CurrentFormat,
            Program = RunRecord.ProgramVersion,
            Title = model.Title,
            Options = asked with { Seed = asked.Seed ?? Random.Shared.Next() },
            OwnSource = asked.EmaxSource is not null,
            Set = new(model.Given),
            Nodes = model.NodesGiven,
            ModelSha256 = model.Source.Hash,
            DataSha256 = data.Hash,
            DataFile = "data" + (extension.Length is > 1 and < 10 && extension[1..].All(char.IsAsciiLetterOrDigit) ? extension : ".csv"),
            IncludesMoves = model.IncludesMoves,
            CacheAim = Preparation.CacheAim(asked),
            Mode = new(preparation.Laplace.Centre, preparation.Laplace.Covariance, [.. preparation.Warnings]),
        };
    }

    /// <summary>Chains take turns on the threads, so that all of them grow together however few cores there are.</summary>
    private Draws RunChains(ParallelOptions parallel)
    {
        var waiting = new ConcurrentQueue<Chain>(chains);
        var failed = false;
        Parallelism.For(Math.Min(chains.Count, parallel.MaxDegreeOfParallelism), parallel, _ =>
        {
            while (!Volatile.Read(ref failed) && !cancellation.IsCancellationRequested && waiting.TryDequeue(out var chain))
            {
                try
                {
                    chain.Advance(TimeSpan.FromSeconds(0.1), cancellation);
                }
                catch
                {
                    Volatile.Write(ref failed, true);
                    throw;
                }

                if (!chain.Finished)
                    waiting.Enqueue(chain);
                Report(chains.Any(other => other.Iteration < asked.Warmup) ? SampleStage.WarmingUp : SampleStage.Sampling);
            }
        });
        return new(chains[0].Names, [.. chains.Select(chain => chain.Columns())]);
    }

    private ResultRecord Conclude(Preparation preparation, RunRecord record, Draws draws, ParallelOptions parallel)
    {
        // People's own values are not kept, so a chain that samples them audits itself as it goes.
        var recorded = draws.Has(Estimation.Personal.Gibbs.AuditColumn) ? draws[Estimation.Personal.Gibbs.AuditColumn] : null;
        var audited = recorded is null ? draws.Spread(Audit.DrawsWanted) : [.. Enumerable.Range(0, draws.Total).Where(draw => !double.IsNaN(recorded[draw]))];
        var errors = new double[audited.Length];
        Parallelism.For(audited.Length, parallel, preparation.NewExactLikelihood, (k, exact) =>
            errors[k] = recorded?[audited[k]] ?? exact.Evaluate(draws.Point(audited[k])) - draws.At(Chain.LoglikColumn, audited[k]));

        var notes = preparation.Study.Notes(record.Options.Method == EmaxMethod.Ccp && !record.OwnSource);
        var integration = preparation.Study.Model.Rules.Shocks.Nodes == 0 || recorded is not null ? null : IntegrationError.Measure(preparation.Study, Array.ConvertAll(draws.Spread(8), draws.Point), parallel);
        if (chains.Any(chain => chain.Retuned))
            notes.Add("The checkpoints came from another version of Bayes, so the chains kept their draws and warmed up again before going on.");
        return new([.. chains.Select(chain => chain.Record)], audited, errors, [.. notes], integration);
    }

    private RunRecord Timed(RunRecord record) => record with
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
