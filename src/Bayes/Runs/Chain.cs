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
    private const double MinCheckpointSeconds = 0.5;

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
    private TimeSpan checkpointInterval = TimeSpan.FromSeconds(MinCheckpointSeconds);
    private SampleOptions options;
    private ChainCounters counters;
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
        var model = setup.Estimation.Model;
        Names = ["lp__", .. chainSampler.Sampler.StatisticNames, Draws.LoglikColumn, .. model.ParameterNames, .. model.Derived.Names];
        columns = [.. Names.Select(_ => new List<double>())];
        draw = new double[Names.Count];
        position = new double[priors.Dimension];
        writer = folder is null ? null : new(folder.ChainFile(number), Names, isExpanded: record.ChainLayout is not null);
    }

    public IReadOnlyList<string> Names { get; }

    /// <summary>How many of <see cref="Names"/>, at its end, are derived quantities.</summary>
    public int DerivedCount => setup.Estimation.Model.Derived.Names.Count;

    public long Iteration => counters.Iteration;

    public long Iterations => options.Warmup + (long)options.Draws * options.Thin;

    public bool IsWarmingUp => Iteration < options.Warmup;

    public bool Finished => started && Iteration >= Iterations;

    /// <summary>Whether a checkpoint from another version was continued with a fresh warm-up.</summary>
    public bool WarmedUpAgain { get; private set; }

    public ChainRecord Record =>
        new(
            chainSampler.Counter.Breakdowns,
            chainSampler.Cache?.Settings,
            chainSampler.Cache is { UsesExactSolves: true },
            counters.WarmupSeconds,
            counters.SamplingSeconds
        );

    /// <summary>Whether a chain's checkpoint is at the end of a run.</summary>
    public static bool IsComplete(RunFolder folder, int number, SampleOptions options)
    {
        var counters = default(ChainCounters);
        Checkpoint.Open(folder.CheckpointFile(number))?.Value(ref counters);
        return counters.Iteration >= options.Warmup + (long)options.Draws * options.Thin;
    }

    public double[][] Columns() => Array.ConvertAll(columns, column => column.ToArray());

    /// <summary>Goes on to more draws, or to a multiple of the thinning, just as if it had begun with them.</summary>
    /// <remarks>If the process dies while it rewrites the file, the checkpoint no longer matches, and the chain starts over.</remarks>
    public void Lengthen(SampleOptions longer)
    {
        var factor = longer.Thin / options.Thin;
        options = longer;
        writer?.Begin(factor == 1 ? counters.FileLength : 0, number, options);
        if (factor == 1)
            return;

        for (var i = 0; i < columns.Length; i++)
            columns[i] = [.. columns[i].Where((_, row) => (row + 1) % factor == 0)];
        writer?.EndWarmup(chainSampler.Sampler);
        for (var row = 0; row < columns[0].Count; row++)
            writer?.Add(Array.ConvertAll(columns, column => column[row]));
        Save();
    }

    /// <summary>Runs for about so long, or to the end. Where the slices fall changes no draw.</summary>
    public void Advance(TimeSpan slice, CancellationToken cancellation)
    {
        if (!started)
            Start();
        var clock = Stopwatch.StartNew();
        var warmupSecondsInSlice = 0.0;
        while (!Finished && clock.Elapsed < slice && !cancellation.IsCancellationRequested)
        {
            if (Iteration == options.Warmup)
            {
                warmupSecondsInSlice = clock.Elapsed.TotalSeconds;
                counters.WarmupSeconds += warmupSecondsInSlice;
                writer?.EndWarmup(chainSampler.Sampler);
            }

            chainSampler.Sampler.Transition(random);
            counters.Iteration++;
            if (Iteration > options.Warmup && (Iteration - options.Warmup) % options.Thin == 0)
                KeepDraw();
        }

        var seconds = clock.Elapsed.TotalSeconds - warmupSecondsInSlice;
        if (Iteration > options.Warmup)
            counters.SamplingSeconds += seconds;
        else
            counters.WarmupSeconds += seconds;

        writer?.Flush(durable: false);
        if (Finished || sinceCheckpoint.Elapsed > checkpointInterval)
            Save();
        if (Finished)
            writer?.End(counters.WarmupSeconds, counters.SamplingSeconds);
    }

    public void Save()
    {
        if (writer is null || !started)
            return;
        sinceCheckpoint.Restart();

        // The draws reach the disk before the checkpoint that counts them.
        counters.FileLength = writer.Flush(durable: true);
        chainSampler.Sampler.Position.CopyTo(position);
        Checkpoint.Save(folder!.CheckpointFile(number), archive =>
        {
            PersistPortable(archive);
            chainSampler.Sampler.Persist(archive);
        });

        // Saving takes at most a hundredth of the time.
        checkpointInterval = TimeSpan.FromSeconds(Math.Max(MinCheckpointSeconds, 100 * sinceCheckpoint.Elapsed.TotalSeconds));
        sinceCheckpoint.Restart();
    }

    public void Dispose() => writer?.Dispose();

    /// <summary>Returns whether the sampler's own state, which follows, is in this version's form.</summary>
    private bool PersistPortable(Archive archive)
    {
        var currentSignature = RandomStream.Scramble(Checkpoint.Version) ^ setup.Estimation.Problem.Signature;
        var signature = currentSignature;
        archive.Value(ref counters);
        random.Persist(archive);
        archive.Values<double>(position);
        archive.Value(ref signature);
        return signature == currentSignature;
    }

    private void Start()
    {
        if (!Restore())
            setup.StartOverdispersed(chainSampler.Sampler, random);
        writer?.Begin(counters.FileLength, number, options);
        started = true;
    }

    /// <summary>False if there is nothing usable to continue from. Starting again then gives the same draws, so none is lost.</summary>
    private bool Restore()
    {
        if (folder is null || Checkpoint.Open(folder.CheckpointFile(number)) is not { } archive)
            return false;
        var fresh = new RandomStream(options.Seed!.Value, number);
        var signatureMatches = PersistPortable(archive);
        var kept = Math.Max(0, Iteration - options.Warmup) / options.Thin;
        var saved = writer!.Length < counters.FileLength ? null : SavedDraws();
        if (saved?[0].Length != kept || (!signatureMatches && kept == 0))
        {
            counters = default;
            random.CopyFrom(fresh);
            return false;
        }

        foreach (var (column, values) in columns.Zip(saved))
            column.AddRange(values);
        if (signatureMatches)
        {
            chainSampler.Sampler.Persist(archive);
            return true;
        }

        if (!chainSampler.Sampler.Start(position))
            throw setup.Estimation.ScenarioProblem.Explain(priors.Constrain(position));
        WarmedUpAgain = true;
        for (var iteration = 0; iteration < options.Warmup; iteration++)
            chainSampler.Sampler.Transition(random);
        return true;
    }

    private double[][] SavedDraws()
    {
        var source = SourceFile.Read(folder!.ChainFile(number));
        return ChainReader.ReadFile(new(source.Path, source.First((int)counters.FileLength))).Chains[0];
    }

    /// <summary>Appends the sampler's state as a row of <see cref="Names"/>.</summary>
    /// <remarks>
    /// The sampler's log density is in the unconstrained u, so the log likelihood is that less log |det ∂θ/∂u| and the log prior of θ.
    /// </remarks>
    private void KeepDraw()
    {
        var sampler = chainSampler.Sampler;
        var derived = setup.Estimation.Model.Derived;
        var firstValue = draw.Length - derived.Names.Count - priors.Size;
        var values = draw.AsSpan(firstValue, priors.Size);
        draw[0] = sampler.DensityLn;
        sampler.Statistics.CopyTo(draw.AsSpan(1));
        var jacobianLn = priors.Constrain(sampler.Position, values);
        draw[firstValue - 1] = sampler.DensityLn - jacobianLn - priors.DensityLn(values, []);
        derived.At(values).CopyTo(draw, firstValue + priors.Size);
        for (var i = 0; i < draw.Length; i++)
            columns[i].Add(draw[i]);
        writer?.Add(draw);
    }

    /// <summary>How far a chain has come. Checkpoints store its bytes, so its fields must keep their order and types.</summary>
    private struct ChainCounters
    {
        public long Iteration;
        public long FileLength;
        public double WarmupSeconds;
        public double SamplingSeconds;
    }
}
