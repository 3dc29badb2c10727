using System.Globalization;
using Bayes.Input;

namespace Bayes.Cli;

/// <summary>The model, its data and its parameter values, as every command that takes a model names them.</summary>
internal sealed class ModelInputs(CommandBase command, string name = "MODEL", string description = "The model file.")
{
    private readonly Func<string> path = command.Argument<string>(name, description);
    private readonly Func<string?> data = command.Option<string>("--data", "FILE", "The panel, instead of the model's [data] file.");
    private readonly Func<string[]?> settings = command.Option<string[]>(
        "--set",
        "name=value",
        "A parameter's value: the point to evaluate at, or the start. Repeatable."
    );

    private readonly Func<int?> nodes = command.Option<int?>(
        "--nodes",
        "N",
        "The nodes in each integral over shocks, continuous events or random coefficients."
    );
    private readonly Func<EmaxSolver?> solver = command.OneOf<EmaxSolver>(
        "--solver",
        "How Emax is solved. Default: auto, which is exact where the states can be listed."
    );
    private readonly Func<int?> points = command.Option<int?>("--points", "N", "The states solved in each period, where not all are.");

    private readonly Func<int?> paths = command.Option<int?>(
        "--paths",
        "N",
        "The paths for each person, where the likelihood or the moments are simulated."
    );

    public string Path => path();

    public string? DataPath => data();

    private SolverOptions SolverOptions => new(nodes(), solver(), points(), paths());

    public static (string Name, string Value) Split(string option, string assignment, string form) =>
        assignment.Split('=', 2) is [var key, var value]
            ? (key.Trim(), value.Trim())
            : throw new InputException($"{option} takes {form}, not {Wording.Quote(assignment)}.");

    public static double Number(string option, string text) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) && double.IsFinite(value)
            ? value
            : throw new InputException($"{option} needs a number, written with a decimal point, not {Wording.Quote(text)}.");

    /// <summary>For commands that take either a run folder or a model file.</summary>
    public Run? RunIfAny()
    {
        if (!Directory.Exists(Path))
            return null;
        if (data() is not null || SolverOptions != new SolverOptions() || settings() is [_, ..])
            throw new InputException(
                "A run has its own data and parameter values, so it takes no --data, --set or option of the solver. "
                    + "To change a parameter as a policy, use --change."
            );
        return Run.Open(Path);
    }

    public Model Model(LikelihoodKind? likelihood = null)
    {
        var values = new Dictionary<string, double>();
        foreach (var (key, text) in (settings() ?? []).Select(assignment => Split("--set", assignment, "name=value")))
            values[key] = Number($"--set {key}", text);
        var model = Bayes.Model.Load(Path).With(values);
        var options = SolverOptions with { Likelihood = likelihood };
        model = options == model.RequestedOptions ? model : model.With(options);
        return model is { UsesMoments: true, Moments: not [], DataFile: null } && data() is null ? model.WithPublishedMoments() : model;
    }

    public Panel Panel(Model model) =>
        model.UsesOnlyPublishedMoments ? SimulatedPanel.StandIn(model)
        : data() is { } file ? Bayes.Panel.Load(file, model)
        : Bayes.Panel.Load(model);

    /// <summary>What a simulation takes from the data; null if that is nothing, or there are none.</summary>
    public Panel? Starts(Model model)
    {
        if (model.HasCovariates && (data() ?? (File.Exists(model.DataFile) ? model.DataFile : null)) is { } file)
            return Bayes.Panel.LoadCovariates(file, model);
        return model.StartsFromData ? PanelIfAny(model) : null;
    }

    /// <summary>For commands that work before any data exist.</summary>
    public Panel? PanelIfAny(Model model) => data() is not null || File.Exists(model.DataFile) ? Panel(model) : null;
}
