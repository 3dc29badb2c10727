using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>A data file as one model file finds its table. Columns once read are kept, so the disk is not needed again.</summary>
internal sealed class PanelFile
{
    private readonly SourceFile modelSource;

    /// <param name="source">The file.</param>
    /// <param name="model">Names its columns.</param>
    /// <param name="isAsFirstReleased">See <see cref="IsAsFirstReleased"/>.</param>
    public PanelFile(SourceFile source, Model model, bool isAsFirstReleased = false)
    {
        using var stage = SetupStage.Begin("Reading the data");
        Source = source;
        IsAsFirstReleased = isAsFirstReleased;
        modelSource = model.Source;
        string[] expected =
        [
            model.Data.Person,
            model.Data.Period,
            model.Data.Choice,
            .. model.Choices.Options.Select(option => option.Name),
            .. model.States.Select(state => state.Column).OfType<string>(),
            .. model.Declaration.Covariates.Select(covariate => covariate.Name),
        ];
        Table = DataFile.Open(source, new(expected));
        Table.ConsultsAllColumns = isAsFirstReleased;
        Computed = new(this, model);
    }

    public SourceFile Source { get; }

    public DataTable Table { get; }

    public ComputedColumns Computed { get; }

    /// <summary>
    /// Whether it belongs to a run of the first release, and must be read as it was then. What could mean two things is then a warning,
    /// and Stata's weeks, months and quarters are plain numbers.
    /// </summary>
    public bool IsAsFirstReleased { get; }

    /// <summary>Whether only people, periods, covariates and the states without an <c>initial</c> are read, to simulate from.</summary>
    public bool IsForStarts { get; init; }

    public PanelFile For(Model model) =>
        model.Source.Hash == modelSource.Hash ? this : new(Source, model, IsAsFirstReleased) { IsForStarts = IsForStarts };
}
