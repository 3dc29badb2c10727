using System.Reflection;
using System.Text.Json;
using System.Text.Json.Serialization;
using Bayes.Inference;
using Bayes.Inference.Tuning;
using Bayes.Input;
using Bayes.Models;
using Bayes.Output;

namespace Bayes.Runs;

/// <summary>How one chain went.</summary>
internal sealed record ChainRecord(
    long Breakdowns,
    string? CacheSettings,
    bool CacheAbandoned,
    double WarmupSeconds,
    double SamplingSeconds
);

/// <summary>What is known only once all chains have finished.</summary>
/// <param name="Chains">One for each chain.</param>
/// <param name="AuditedDraws">Which draws were audited, counted from 0, chain after chain.</param>
/// <param name="AuditErrors">At each, the exact log likelihood minus the one used.</param>
/// <param name="Notes">What a reader must know about how the run was made. Some are shown as warnings.</param>
/// <param name="Integration">The error of any numerical integral in the likelihood.</param>
/// <param name="Approximations">The errors of any approximation to the exact solution.</param>
internal sealed record ResultRecord(
    ChainRecord[] Chains,
    int[] AuditedDraws,
    double[] AuditErrors,
    string[] Notes,
    Refinement? Integration = null,
    Refinement[]? Approximations = null
)
{
    internal IEnumerable<Refinement> Refinements => new[] { Integration }.OfType<Refinement>().Concat(Approximations ?? []);

    public Audit ToAudit(Draws draws, IReadOnlyList<ParameterSummary> parameters) =>
        new(draws.EstimatedNames, Array.ConvertAll(AuditedDraws, draws.Point), AuditErrors, [.. parameters.Select(one => one.Sd)]);
}

/// <summary>The content of <c>run.json</c>.</summary>
internal sealed record RunRecord
{
    public const int CurrentFormat = 1;
    public const int CurrentDataReading = 2;

    public static string ProgramVersion =>
        typeof(RunRecord).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()!.InformationalVersion;

    public required int Format { get; init; }

    public required string Program { get; init; }

    public required string Title { get; init; }

    public required SampleOptions Options { get; init; }

    /// <summary>The version of <see cref="Diagnostics.ChainLayout"/> that the chain files have; null for the first release's.</summary>
    public int? ChainLayout { get; init; }

    /// <summary>Whether Emax came from a program's own source, not from <see cref="SampleOptions.Method"/>.</summary>
    public bool OwnSource { get; init; }

    /// <summary>Parameter values given in place of the model file's.</summary>
    public required Dictionary<string, double> Set { get; init; }

    /// <summary>The number of integration nodes given in place of the model file's.</summary>
    public int? Nodes { get; init; }

    public EmaxSolver? Solver { get; init; }

    public int? Points { get; init; }

    public int? Paths { get; init; }

    /// <summary>The values whose behaviour placed the states that were solved, if Emax was interpolated.</summary>
    public double[]? Anchor { get; init; }

    /// <summary>The values at which each person's simulated paths were fitted to her, if they were.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public PathAnchor? PathAnchor { get; init; }

    /// <summary>How random coefficients were integrated out, if not on the plain grid.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public CoefficientRule? CoefficientRule { get; init; }

    /// <summary>The coordinates in which parameters with a hierarchical prior were sampled.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double[]? Centring { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public int Lookahead { get; init; }

    /// <summary>Whether Emax was solved at some states only.</summary>
    public bool Approximate { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public LikelihoodKind? Likelihood { get; init; }

    /// <summary>Whether the copy of the data only stands in for published moments.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool WithoutPanel { get; init; }

    internal SolverOptions SolverOptions
    {
        get =>
            new(Nodes, Solver, Points, Paths, Anchor, CoefficientRule)
            {
                Centring = Centring,
                PathAnchor = PathAnchor,
                Lookahead = Lookahead,
                Likelihood = Likelihood,
                WithoutPanel = WithoutPanel,
            };
        init
        {
            (Nodes, Solver, Points, Paths, Anchor, CoefficientRule) = value;
            (Centring, Lookahead, Likelihood, WithoutPanel) = (value.Centring, value.Lookahead, value.Likelihood, value.WithoutPanel);
            PathAnchor = value.PathAnchor;
        }
    }

    public required string ModelSha256 { get; init; }

    public required string DataSha256 { get; init; }

    /// <summary>The name of the folder's copy of the data.</summary>
    public required string DataFile { get; init; }

    /// <summary>Null if the model has no tables.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public TableCopy[]? Tables { get; init; }

    /// <summary>The version of the rules by which the data were read; null for the first release's.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public int? DataReading { get; init; }

    public required bool IncludesMoves { get; init; }

    /// <summary>The target for the cache's error, which a resumed run keeps.</summary>
    public required double CacheAim { get; init; }

    public required ModeRecord Mode { get; init; }

    /// <summary>What the chains added to the likelihood, if anything.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public TaylorCorrection[]? Corrections { get; init; }

    /// <summary>Null for a run of the first release, which chose nothing.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public Choices? Choices { get; init; }

    /// <summary>Elapsed time, over all processes that ended in order.</summary>
    public double Seconds { get; init; }

    public double CpuSeconds { get; init; }

    /// <summary>Null while the run is unfinished.</summary>
    public ResultRecord? Result { get; init; }

    public static RunRecord Read(string path)
    {
        try
        {
            using var document = JsonDocument.Parse(SourceFile.Read(path).Text());
            var format = document.RootElement.GetProperty("format").GetInt32();
            if (format != CurrentFormat)
                throw new InputException(
                    new(path),
                    $"this run folder is in format {format}, but this version of Bayes reads format {CurrentFormat}. "
                        + "Install a newer Bayes."
                );
            var record = document.Deserialize(RunJson.Default.RunRecord)!;
            record.Options.Validate();
            record.Mode.ToShape();
            return Path.GetFileName(record.DataFile) == record.DataFile && record.Options.Seed is not null
                ? record
                : throw new JsonException();
        }
        catch (Exception error) when (error is JsonException or KeyNotFoundException or InvalidOperationException or FormatException)
        {
            throw new InputException(
                new(path, (int)((error as JsonException)?.LineNumber + 1 ?? 0)),
                "this is not a run's record, or it is damaged. `Summary.OfFiles` can still read the chain files, given by name."
            );
        }
    }

    /// <summary>The plan with which the run began, as it now stands.</summary>
    public SamplingPlan Plan(EstimationProblem estimation) =>
        new(estimation.With(Corrections ?? []), null, Mode.ToShape(), Options, Choices, Mode.Warnings);

    public void Write(string path) =>
        AtomicFile.WriteBytes(path, [.. JsonSerializer.SerializeToUtf8Bytes(this, RunJson.Default.RunRecord), (byte)'\n'], durable: true);
}

/// <summary>How a run's record and its policies' digests are written as JSON.</summary>
[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    WriteIndented = true,
    NewLine = "\n",
    RespectNullableAnnotations = true,
    RespectRequiredConstructorParameters = true,
    NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
    Converters = [
        typeof(LowerCase<EmaxMethod>),
        typeof(LowerCase<CacheKernel>),
        typeof(LowerCase<Sampler>),
        typeof(LowerCase<EmaxSolver>),
        typeof(LowerCase<LikelihoodKind>),
    ]
)]
[JsonSerializable(typeof(RunRecord))]
[JsonSerializable(typeof(PolicyDigest))]
internal sealed partial class RunJson : JsonSerializerContext;

/// <summary>Spells an option in <c>run.json</c> as the command line does.</summary>
internal sealed class LowerCase<T>() : JsonStringEnumConverter<T>(JsonNamingPolicy.KebabCaseLower, allowIntegerValues: false)
    where T : struct, Enum;
