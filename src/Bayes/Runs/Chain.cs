using System.Diagnostics;
using Bayes.Diagnostics;
using Bayes.Inference;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Mcmc.Priors;

namespace Bayes.Runs;

/// <summary>One chain of a run: it steps the sampler, keeps draws, and writes its file and checkpoints.</summary>
internal sealed class Chain : IDisposable
{
    private readonly SamplerSetup setup;
    private readonly ParameterSpace priors;
    private readonly ChainSampler chainSampler;
    private readonly RandomStream random;
    private readonly RunFolder? folder;
    private readonly ChainWriter? writer;
    private readonly List<double>[] columns;
    private readonly double[] draw;
    private readonly double[] position;
    private readonly int number;
    private readonly Stopwatch sinceCheckpoint = Stopwatch.StartNew();
    private TimeSpan checkpointEvery = TimeSpan.FromSeconds(0.5);
    private SampleOptions options;
    private ChainCounters tally;
    private bool started;

    public Chain(int number, SamplerSetup setup, RunRecord record, RunFolder? folder)
    {
        this.number = number;
        this.setup = setup;
        this.folder = folder;
        options = record.Options;
        priors = setup.Estimation.Model.Priors;
        chainSampler = setup.NewChainSampler();
        random = new(options.Seed!.Value, number);
        Names = ["lp__", .. chainSampler.Sampler.StatisticNames, Draws.LoglikColumn, .. setup.Estimation.Model.ParameterNames];
        columns = [.. Names.Select(_ => new List<double>())];
        draw = new double[Names.Count];
        position = new double[priors.Dimension];
        writer = folder is null ? null : new(folder.ChainFile(number));
    }

    public IReadOnlyList<string> Names { get; }

    public long Iteration => tally.Iteration;

    public long Iterations => options.Warmup + (long)options.Draws * options.Thin;

    public bool Finished => started && Iteration >= Iterations;

    /// <summary>Whether a checkpoint from another version was continued with a fresh warm-up.</summary>
    public bool WarmedUpAgain { get; private set; }

    public ChainRecord Record =>
        new(
            chainSampler.Counter.Breakdowns,
            chainSampler.Cache?.Settings,
            chainSampler.Cache is { UsesExactSolves: true },
            tally.WarmupSeconds,
            tally.SamplingSeconds
        );

    /// <summary>Whether a chain's checkpoint is at the end of a run.</summary>
    public static bool IsComplete(RunFolder folder, int number, SampleOptions options)
    {
        var tally = default(ChainCounters);
        Checkpoint.Open(folder.CheckpointFile(number))?.Value(ref tally);
        return tally.Iteration >= options.Warmup + (long)options.Draws * options.Thin;
    }

    public double[][] Columns() => Array.ConvertAll(columns, column => column.ToArray());

    public void Lengthen(SampleOptions longer)
    {
        options = longer;
        writer?.Begin(tally.FileLength, number, options, Names);
    }

    /// <summary>Runs for about so long, or to the end. Where the slices fall changes no draw.</summary>
    public void Advance(TimeSpan slice, CancellationToken cancellation)
    {
        if (!started)
            Start();
        var clock = Stopwatch.StartNew();
        var counted = 0.0;
        while (!Finished && clock.Elapsed < slice && !cancellation.IsCancellationRequested)
        {
            if (Iteration == options.Warmup)
            {
                tally.WarmupSeconds += counted = clock.Elapsed.TotalSeconds;
                writer?.EndWarmup(chainSampler.Sampler);
            }

            chainSampler.Sampler.Transition(random);
            if (++tally.Iteration > options.Warmup && (Iteration - options.Warmup) % options.Thin == 0)
                Keep();
        }

        (Iteration > options.Warmup ? ref tally.SamplingSeconds : ref tally.WarmupSeconds) += clock.Elapsed.TotalSeconds - counted;
        writer?.Flush(durable: false);
        if (Finished || sinceCheckpoint.Elapsed > checkpointEvery)
            Save();
        if (Finished)
            writer?.End(tally.WarmupSeconds, tally.SamplingSeconds);
    }

    public void Save()
    {
        if (writer is null || !started)
            return;
        sinceCheckpoint.Restart();

        // The draws reach the disk before the checkpoint that counts them.
        tally.FileLength = writer.Flush(durable: true);
        chainSampler.Sampler.Position.CopyTo(position);
        Checkpoint.Save(folder!.CheckpointFile(number), archive =>
        {
            PersistPortable(archive);
            chainSampler.Sampler.Persist(archive);
        });

        // Saving takes at most a hundredth of the time.
        checkpointEvery = TimeSpan.FromSeconds(Math.Max(0.5, 100 * sinceCheckpoint.Elapsed.TotalSeconds));
        sinceCheckpoint.Restart();
    }

    public void Dispose() => writer?.Dispose();

    /// <summary>Returns whether the sampler's own state, which follows, is in this version's form.</summary>
    private bool PersistPortable(Archive archive)
    {
        var ours = RandomStream.Scramble(Checkpoint.Version) ^ setup.Estimation.Problem.Signature;
        var signature = ours;
        archive.Value(ref tally);
        random.Persist(archive);
        archive.Values<double>(position);
        archive.Value(ref signature);
        return signature == ours;
    }

    private void Start()
    {
        if (!Restore())
            setup.StartOverdispersed(chainSampler.Sampler, random);
        writer?.Begin(tally.FileLength, number, options, Names);
        started = true;
    }

    /// <summary>False if there is nothing usable to continue from. Starting again then gives the same draws, so none is lost.</summary>
    private bool Restore()
    {
        if (folder is null || Checkpoint.Open(folder.CheckpointFile(number)) is not { } archive)
            return false;
        var fresh = new RandomStream(options.Seed!.Value, number);
        var exact = PersistPortable(archive);
        var kept = Math.Max(0, Iteration - options.Warmup) / options.Thin;
        var saved = writer!.Length < tally.FileLength ? null : SavedDraws();
        if (saved?[0].Length != kept || (!exact && kept == 0))
        {
            tally = default;
            random.CopyFrom(fresh);
            return false;
        }

        foreach (var (column, values) in columns.Zip(saved))
            column.AddRange(values);
        if (exact)
        {
            chainSampler.Sampler.Persist(archive);
            return true;
        }

        WarmedUpAgain = chainSampler.Sampler.Start(position) ? true : throw setup.Estimation.Problem.Explain(priors.Constrain(position));
        for (var iteration = 0; iteration < options.Warmup; iteration++)
            chainSampler.Sampler.Transition(random);
        return true;
    }

    private double[][] SavedDraws()
    {
        var source = SourceFile.Read(folder!.ChainFile(number));
        return ChainReader.ReadFile(source with { Bytes = source.Bytes[..(int)tally.FileLength] }).Chains[0];
    }

    private void Keep()
    {
        var sampler = chainSampler.Sampler;
        var values = draw.AsSpan(draw.Length - priors.Size);
        draw[0] = sampler.DensityLn;
        sampler.Statistics.CopyTo(draw.AsSpan(1));
        draw[^(priors.Size + 1)] = sampler.DensityLn - priors.Constrain(sampler.Position, values) - priors.DensityLn(values, []);
        for (var i = 0; i < draw.Length; i++)
            columns[i].Add(draw[i]);
        writer?.Add(draw);
    }

    private struct ChainCounters
    {
        public long Iteration;
        public long FileLength;
        public double WarmupSeconds;
        public double SamplingSeconds;
    }
}
