using Bayes.Data;
using Bayes.Formulas;
using Bayes.Input;

namespace Bayes;

/// <summary>People's states and choices over time, checked against a model and sorted by person and period.</summary>
public sealed class Panel
{
    private readonly string? holdout;

    /// <summary>The model that it was read for, before that was bound to its covariates.</summary>
    private readonly Model requested;

    private Panel(PanelFile file, Model model, string? holdout, CancellationToken cancellation)
    {
        using var stage = SetupStage.Begin("Reading the data");
        var observations = new PanelReader(file, model).Read(holdout);
        cancellation.ThrowIfCancellationRequested();
        File = file;
        requested = model;
        if (model.HasCovariates)
        {
            Covariates = new(model, holdout is null ? observations : new PanelReader(file, model).Read(null));
            if (holdout is not null)
                Covariates.Complete(observations);
            observations.Notes.AddRange(Covariates.Notes);
            model = model.With(Covariates.Process);
        }

        Model = model;
        this.holdout = holdout;
        Observations = observations;
        LateEntry.Validate(model, observations);
        Histories =
            model.Rules.NeedsSplines || file.IsForStarts
                ? new(Rows, People) { States = States }
                : HistoryTracer.Trace(model, observations, cancellation);
        Spells = model.Rules.NeedsSplines && !file.IsForStarts ? new Spells(model, observations).Cut(Histories.Coverage) : [];
    }

    /// <summary>The number of people.</summary>
    public int People => Observations.PersonIds.Length;

    /// <summary>What a reader should know about how the rows were used.</summary>
    public IReadOnlyList<string> Notes => field ??= [.. PanelRemarks.Notes(this)];

    /// <summary>The number of person-periods.</summary>
    public int Rows => Observations.Choices.Length;

    /// <summary>Reasons not to trust a likelihood of these rows under the model.</summary>
    internal IReadOnlyList<string> Warnings => [.. Model.Warnings, .. PanelRemarks.Warnings(this)];

    internal PanelFile File { get; }

    internal SourceFile Source => File.Source;

    /// <summary>The model that it was checked against, bound to the covariates here. It is the one to solve.</summary>
    internal Model Model { get; }

    /// <summary>Null if the model has none.</summary>
    internal CovariatePaths? Covariates { get; }

    internal Observations Observations { get; }

    /// <summary>Only the states and the coverage, if the likelihood is simulated.</summary>
    internal Histories Histories { get; }

    /// <summary>Empty unless the likelihood is simulated.</summary>
    internal List<SpellPeriod[]> Spells { get; }

    /// <summary>By row: the weight of its term. Null with random coefficients, where it is a person's integral that is weighted.</summary>
    internal double[]? TermWeights => Model.RandomCoefficients is [] ? Observations.Weights : null;

    internal Table States => Observations.States;

    /// <summary>The gaps across which the likelihood includes the next state's probability, though it omits other moves.</summary>
    private HashSet<(string Person, int From, int To)> MarginalizedGaps =>
        [
            .. from row in Enumerable.Range(0, Model.IncludesMoves ? 0 : Rows)
            let person = Observations.Persons[row]
            where Observations.GapFollows(row) && Histories.Coverage[row + 1].Moves != CountedMoves.None
            select (Observations.PersonIds[person], Observations.Periods[row], Observations.Periods[row + 1]),
        ];

    /// <summary>Reads the panel that a model file names in <c>[data] file</c>.</summary>
    /// <exception cref="InputException">There is no such file, or it holds something that the model rules out.</exception>
    public static Panel Load(Model model) => Load(model, CancellationToken.None);

    /// <inheritdoc cref="Load(Model)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static Panel Load(Model model, CancellationToken cancellation)
    {
        var path = model.DataFile
            ?? throw new InputException(model.Data.Location, "the model names no data. Add [data] file = \"...\", or pass `DataFile`.");
        return Path.Exists(path)
            ? Load(path, model, cancellation)
            : throw new InputException(
                model.Data.Location,
                $"there is no data file '{path}'. Correct the name, pass `DataFile`, or make one with `SimulatedPanel.Draw`."
            );
    }

    /// <summary>Reads a panel whose columns are named as in the model's <c>[data]</c> table.</summary>
    /// <exception cref="InputException">The file cannot be read, or holds something that the model rules out.</exception>
    public static Panel Load(string path, Model model) => Load(path, model, CancellationToken.None);

    /// <inheritdoc cref="Load(string, Model)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static Panel Load(string path, Model model, CancellationToken cancellation) =>
        Read(SourceFile.Open(path), model, null, cancellation);

    /// <summary>
    /// Reads only what a simulation starts from: people, periods, covariates, and any states that have no <c>initial</c>. The file needs
    /// no choices or outcomes, and the result cannot be estimated on.
    /// </summary>
    /// <exception cref="InputException">The file cannot be read, or holds something that the model rules out.</exception>
    public static Panel LoadCovariates(string path, Model model) => Of(new(SourceFile.Open(path), model) { IsForStarts = true }, model);

    /// <summary>Leaves out the rows at which <paramref name="holdout"/> holds.</summary>
    internal static Panel Read(SourceFile source, Model model, string? holdout = null, CancellationToken cancellation = default) =>
        new(new(source, model), model, holdout, cancellation);

    /// <inheritdoc cref="Read"/>
    internal static Panel Of(PanelFile file, Model model, string? holdout = null, CancellationToken cancellation = default) =>
        new(file.For(model), model, holdout, cancellation);

    /// <summary>The rows to estimate on.</summary>
    /// <remarks>A forecast's score is the whole panel's log likelihood less theirs, so theirs must be a part of it.</remarks>
    internal Panel Without(string holdout, Model model)
    {
        var kept = Of(File, model, holdout);
        if (kept.MarginalizedGaps.IsSubsetOf(For(model).MarginalizedGaps))
            return kept;
        throw new InputException(
            "`Holdout` leaves gaps that must be summed out, so its forecast cannot be scored with the states' moves omitted. "
                + "Set [data] moves = \"include\", or hold out whole people or their last periods."
        );
    }

    /// <summary>The same file as another model reads it.</summary>
    internal Panel For(Model model, CancellationToken cancellation = default) =>
        ReferenceEquals(model, Model) || ReferenceEquals(model, requested) ? this : Of(File, model, holdout, cancellation);
}
