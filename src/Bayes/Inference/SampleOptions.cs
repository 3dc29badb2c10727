using System.Text.Json.Serialization;
using Bayes.Numerics;

namespace Bayes;

/// <summary>How the chains move.</summary>
public enum Sampler
{
    /// <summary>Metropolis-Hastings, mixing an independence proposal with a random walk.</summary>
    Mh,

    /// <summary>
    /// The No-U-Turn sampler, on exact gradients. It needs <see cref="EmaxMethod.Full"/> or <see cref="EmaxMethod.Ccp"/>.
    /// </summary>
    Nuts,
}

/// <summary>How to sample a posterior. What is set is obeyed, and a run chooses the rest.</summary>
/// <remarks>
/// Unless <see cref="Draws"/>, <see cref="Thin"/> or <see cref="UntilEss"/> is set, chains go on until they have converged.
/// <see cref="Run.Options"/> has what a run ended with, and <see cref="Run.Choices"/> has its reasons.
/// </remarks>
public sealed record SampleOptions
{
    /// <summary>Where Emax comes from.</summary>
    public EmaxMethod Method
    {
        get => GivenMethod ?? EmaxMethod.Ijc;
        init => GivenMethod = value;
    }

    /// <summary>The cache's smoother.</summary>
    public CacheKernel Kernel
    {
        get => GivenKernel ?? CacheKernel.Linear;
        init => GivenKernel = value;
    }

    /// <summary>For <see cref="EmaxMethod.Ccp"/>: 1 is two-step Hotz-Miller, and more is nested pseudo-likelihood.</summary>
    public int CcpIterations { get; init; } = 1;

    /// <summary>How the chains move.</summary>
    public Sampler Sampler
    {
        get => GivenSampler ?? Sampler.Mh;
        init => GivenSampler = value;
    }

    /// <summary>The mean acceptance that NUTS tunes its step size to. Raise it if steps diverge.</summary>
    public double TargetAcceptance { get; init; } = 0.8;

    /// <summary>The number of chains.</summary>
    public int Chains { get; init; } = 4;

    /// <summary>Kept draws for each chain.</summary>
    public int Draws
    {
        get => GivenDraws ?? 2000;
        init => GivenDraws = value;
    }

    /// <summary>Iterations of each chain spent on adaptation, and not kept.</summary>
    public int Warmup
    {
        get => GivenWarmup ?? 1000;
        init => GivenWarmup = value;
    }

    /// <summary>One iteration in this many is kept.</summary>
    public int Thin
    {
        get => GivenThin ?? 1;
        init => GivenThin = value;
    }

    /// <summary>Goes on past <see cref="Draws"/> until every parameter's bulk and tail ESS reach this.</summary>
    public int? UntilEss { get; init; }

    /// <summary>
    /// A formula over the data's columns. Rows where it holds are kept out of estimation, and scored in <see cref="Run.Forecast"/>.
    /// </summary>
    public string? Holdout { get; init; }

    /// <summary>Null for a fresh seed, which the run records. Draws depend on the seed and the chain's number alone.</summary>
    public long? Seed { get; init; }

    /// <summary>Null for all cores. It never changes a result.</summary>
    [JsonIgnore]
    public int? Threads { get; init; }

    /// <summary>The run folder to write as the chains grow; null to keep the run in memory.</summary>
    [JsonIgnore]
    public string? Folder { get; init; }

    /// <summary>Whether an earlier run in <see cref="Folder"/> may be replaced.</summary>
    [JsonIgnore]
    public bool Force { get; init; }

    /// <summary>
    /// Continues the run in <see cref="Folder"/>, or lengthens it to a larger <see cref="Draws"/>, or starts it if there is none.
    /// </summary>
    [JsonIgnore]
    public bool Resume { get; init; }

    /// <summary>Makes your own source of Emax for each chain, in place of <see cref="Method"/>. It is audited like the cache.</summary>
    [JsonIgnore]
    public Func<IEmaxSource>? EmaxSource { get; init; }

    internal EmaxMethod? GivenMethod { get; init; }

    internal CacheKernel? GivenKernel { get; init; }

    internal Sampler? GivenSampler { get; init; }

    internal int? GivenDraws { get; init; }

    internal int? GivenWarmup { get; init; }

    internal int? GivenThin { get; init; }

    /// <summary>The cost of a likelihood above which the cache emulates the whole posterior. Tests lower it.</summary>
    internal double MinEmulatedCost { get; init; } = Inference.Work.Costly;

    internal bool GivesMethod => GivenMethod is not null || GivenKernel is not null || EmaxSource is not null;

    internal bool GivesLength => (GivenDraws ?? GivenThin ?? UntilEss) is not null;

    internal bool UsesHotzMiller => Method == EmaxMethod.Ccp && EmaxSource is null;

    /// <summary>These options with none left open, as a run records them.</summary>
    internal SampleOptions Settled() =>
        this with
        {
            Method = Method,
            Kernel = Kernel,
            Sampler = Sampler,
            Draws = Draws,
            Warmup = Warmup,
            Thin = Thin,
        };

    internal ParallelOptions Parallel(CancellationToken cancellation) => Parallelism.Options(Threads, cancellation);

    internal void Validate()
    {
        (bool Holds, string Message)[] rules =
        [
            (Chains is >= 1 and <= 1000, "`Chains` must be from 1 to 1,000."),
            (Draws >= 1, "`Draws` must be at least 1."),
            ((long)Draws * Chains <= 100_000_000, "`Draws` times `Chains` must be at most 100 million. Use `Thin` for a longer run."),
            (Warmup >= 0, "`Warmup` cannot be negative."),
            (Thin >= 1, "`Thin` must be at least 1."),
            (UntilEss is null or >= 1, "`UntilEss` must be at least 1."),
            (CcpIterations >= 1, "`CcpIterations` must be at least 1."),
            (TargetAcceptance is > 0 and < 1, "`TargetAcceptance` must be between 0 and 1."),
            (CcpIterations == 1 || Method == EmaxMethod.Ccp, "`CcpIterations` applies only to `Method = Ccp`."),
            (Kernel == CacheKernel.Linear || Method == EmaxMethod.Ijc, "`Kernel` applies only to `Method = Ijc`."),
            (
                Sampler == Sampler.Mh || (Method != EmaxMethod.Ijc && EmaxSource is null),
                "`Sampler = Nuts` needs exact gradients, which the cache does not give. Add `Method = Full` or `Method = Ccp`."
            ),
            (!Resume || Folder is not null, "`Resume` needs `Folder`, to say which run."),
            (!Resume || !Force, "`Resume` keeps a run and `Force` replaces it. Use one."),
            (
                !Resume || EmaxSource is null,
                "A run with its own source of Emax cannot be resumed, since checkpoints do not hold that source's state."
            ),
        ];
        var broken = rules.Where(rule => !rule.Holds).Select(rule => rule.Message).ToList();
        if (broken.Count > 0)
            throw new InputException(string.Join('\n', broken));
    }
}
