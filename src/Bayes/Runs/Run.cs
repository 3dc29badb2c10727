using Bayes.Analysis;
using Bayes.Diagnostics;
using Bayes.Inference;
using Bayes.Inference.RandomCoefficients;
using Bayes.Numerics;
using Bayes.Runs;
using static System.FormattableString;

namespace Bayes;

/// <summary>A sampled posterior, in memory or from a run folder.</summary>
public sealed partial class Run
{
    private readonly Lazy<Panel> panel;
    private readonly Lazy<PosteriorMode[]> modes;
    private Forecast? forecast;

    internal Run(RunRecord record, string? folder, Model model, Lazy<Panel> panel, Draws draws, IReadOnlyList<ParameterSummary> parameters)
    {
        Record = record;
        Folder = folder;
        Model = model;
        this.panel = panel;
        Draws = draws;
        Audit = record.Result?.ToAudit(draws, parameters);
        PriorSensitivity = Bayes.PriorSensitivity.Of(draws, parameters, model);
        modes = new(() => PosteriorMode.Of(draws, model, record.Mode.ToShape()));
        string[] warnings =
        [
            .. RunWarnings.Warnings(this, parameters),
            .. ChainWarnings.Warnings(draws, parameters, RunWarnings.Remedy(this, parameters)),
            .. Identification.Warnings(draws, parameters, model),
        ];
        string[] notes = [.. RunWarnings.Notes(this), .. ChainWarnings.Notes(draws), .. Bayes.PriorSensitivity.Notes(PriorSensitivity)];
        Summary = new(draws, parameters, warnings, notes);
    }

    /// <summary>The run's folder; null if it was kept in memory.</summary>
    public string? Folder { get; }

    /// <summary>The title of the model.</summary>
    public string Title => Record.Title;

    /// <summary>The model that was estimated.</summary>
    public Model Model { get; }

    /// <summary>The data that it was estimated on.</summary>
    public Panel Panel => panel.Value;

    /// <summary>The options used, whether given or chosen, with the seed.</summary>
    public SampleOptions Options => Record.Options;

    /// <summary>The kept draws.</summary>
    public Draws Draws { get; }

    /// <summary>Each parameter's posterior, and any warnings.</summary>
    public Summary Summary { get; }

    /// <summary>The posterior's modes, with the heaviest first. Relabellings of hidden types are one mode.</summary>
    public IReadOnlyList<PosteriorMode> Modes => modes.Value;

    /// <summary>What the run chose for itself, and why, in words.</summary>
    public IReadOnlyList<string> Choices => Record.Choices?.Statements ?? [];

    /// <summary>For each parameter and derived quantity with enough effective draws, how much it leans on the priors.</summary>
    public IReadOnlyDictionary<string, PriorSensitivity> PriorSensitivity { get; }

    /// <summary>The error of the method against exact solves; null until the run has finished.</summary>
    public Audit? Audit { get; }

    /// <summary>The score of the rows held out, worked out when first asked for; null if none were.</summary>
    public Forecast? Forecast => forecast ??= Forecast.Of(this, Options.Threads);

    /// <summary>The settings that each chain's cache tuned itself to, in words; empty for other methods.</summary>
    public IReadOnlyList<string> CacheSettings => [.. Record.Result?.Chains.Select(chain => chain.CacheSettings).OfType<string>() ?? []];

    /// <summary>The number of proposals rejected because the model broke down at them.</summary>
    public long Breakdowns => Record.Result?.Chains.Sum(chain => chain.Breakdowns) ?? 0;

    /// <summary>Elapsed time, from the state space to the audit.</summary>
    public double Seconds => Record.Seconds;

    /// <summary>The process's CPU time over the same span.</summary>
    public double CpuSeconds => Record.CpuSeconds;

    internal RunRecord Record { get; }

    internal PosteriorDraws PosteriorDraws =>
        Model.UsesOnlyPublishedMoments
            ? throw new InputException("This run rests on published moments, and has no rows to predict.")
            : new(Model.WithLikelihood(LikelihoodKind.Data).ByPaths(false), Panel, Draws, Options.Seed!.Value);

    /// <summary>The method and the sampler, as the command line spells them.</summary>
    internal string MethodName =>
        Options switch
        {
            _ when Record.OwnSource => "own source",
            { Kernel: CacheKernel.Constant } => "ijc, constant kernel",
            { CcpIterations: > 1 } => $"ccp, {Options.CcpIterations} iterations",
            _ => Options.Method.ToString().ToLowerInvariant(),
        } + (Options.Sampler == Sampler.Nuts ? ", nuts" : "") + (Model.UsesMoments ? ", on moments" : "");

    internal string Description =>
        Invariant($"Method {MethodName}: {Draws.Chains} {(Draws.Chains == 1 ? "chain" : "chains")} of {Draws.PerChain:N0} draws ")
        + (Options.Thin > 1 ? Invariant($"(one in {Options.Thin:N0} kept) ") : "")
        + Invariant($"after {Options.Warmup:N0} of warm-up, seed {Options.Seed}, {Seconds:F1} s");

    internal string AuditStatement
    {
        get
        {
            if (Audit is not { } audit)
                return "Not audited yet.";
            if (Draws.Has(Gibbs.AuditColumn) && (Model.SamplesCoefficients || Model.Rules.Discount.Is(0)))
                return "Nothing was cached: every draw was accepted by its exact likelihood.";
            var kind = Options.Method == EmaxMethod.Ijc ? "Cache audit" : "Audit";
            var solves = Record.Approximate ? "full solves of the approximated model" : "exact solves";
            return Invariant($"{kind} against {audit.Draws} {solves}: {audit.Finding}");
        }
    }

    /// <summary>The problem that the chains sampled.</summary>
    internal EstimationProblem NewEstimation(CancellationToken cancellation) =>
        new EstimationProblem(Model.ByPaths(false), Panel, cancellation).With(Record.Corrections ?? []);

    /// <summary>Opens a run folder, finished or not.</summary>
    /// <exception cref="InputException">It is not a run folder, or has no draws yet.</exception>
    public static Run Open(string folder) => Open(folder, CancellationToken.None);

    /// <inheritdoc cref="Open(string)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static Run Open(string folder, CancellationToken cancellation)
    {
        using var files = new RunFolder(folder);
        if (!files.HoldsRun)
            throw new InputException(
                new(folder),
                Path.Exists(folder) ? "this is not a run folder: it has no run.json." : "there is no such run folder."
            );
        var record = RunRecord.Read(files.RecordFile);
        var modelFile = RunFolder.ReadCopy(files.ModelFile, record.ModelSha256);
        var model = Model.Read(modelFile, record.Set, record.SolverOptions, table => TableCopies.Open(record, files, table));
        var paths = Enumerable.Range(1, record.Options.Chains).Select(files.ChainFile).ToList();
        if (record.Result is null && paths.Any(path => new FileInfo(path) is not { Exists: true, Length: > 0 }))
            throw new InputException(new(folder), "this run has no draws yet. It may still be warming up.");

        var draws = ChainReader.Read(paths, cancellation, model.Derived.Names.Count);
        if (!draws.ParameterNames.SequenceEqual([.. model.ParameterNames, .. model.Derived.Names]))
            throw new InputException(new(paths[0]), "the columns are not the parameters of the run's model.");
        var isComplete =
            draws.PerChain == record.Options.Draws && record.Result?.AuditedDraws.All(draw => draw >= 0 && draw < draws.Total) == true;
        var panel = new Lazy<Panel>(() =>
        {
            var data = RunFolder.ReadCopy(files.In(record.DataFile), record.DataSha256);
            return Panel.Of(new(data, model, isAsFirstReleased: record.DataReading is null), model, record.Options.Holdout);
        });
        return new(
            isComplete ? record : record with { Result = null },
            folder,
            model,
            panel,
            draws,
            Summary.Compute(draws, Parallelism.Options(null, cancellation))
        );
    }
}
