using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes calibrate</c>: simulation-based calibration of the sampler on a model.</summary>
internal sealed class Calibrate : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly SamplingInputs sampling;
    private readonly Func<CalibrateOptions> options;
    private readonly Func<string?> output;
    private readonly Func<bool> noReport;
    private readonly Func<bool> strict;

    public Calibrate()
        : base(
            "calibrate",
            "Draw from the prior, simulate, estimate, and test whether the truth is recovered. "
                + "Each posterior has 2 chains of 1,000 draws by default."
        )
    {
        inputs = new(this);
        var replications = Option<int?>("--replications", "N", "Default: 200.");
        var people = Option<int?>("--people", "N", "People in each simulated panel. Default: 200.");
        var periods = Option<int?>("--periods", "N", "Default: all of a finite horizon, or 50.");
        sampling = new(this);
        var defaults = new CalibrateOptions();
        options = () =>
            new()
            {
                Replications = replications() ?? defaults.Replications,
                People = people() ?? defaults.People,
                Periods = periods(),
                Sampling = sampling.Over(defaults.Sampling) with { Threads = Threads },
            };
        output = Option<string>("--out", "FOLDER", "Where to write calibration.html. Default: a new folder under chains/.");
        noReport = Flag("--no-report", "The table only.");
        strict = Flag("--strict", "Exit with status 3 if there is a warning.");
    }

    protected override int Run(Terminal terminal)
    {
        var model = inputs.Model(sampling.Likelihood);
        var panel = inputs.Starts(model);
        var folder = output() ?? Sample.FreshFolder("calibration");
        if (!noReport())
            Destination.RequireFolder(folder, "calibration.html");
        var result = ProgressDisplay.Show(terminal, show =>
            Calibration.Run(
                model,
                options(),
                panel,
                new SynchronousProgress<int>(done => show("Replicating", done, options().Replications)),
                terminal.Cancellation
            )
        );
        var page = noReport() ? null : Report.WriteCalibration(result, folder, Flags.Translate);
        if (AsJson)
            terminal.Print(ToJson(result, page));
        else
            terminal.Print($"{result.Statement}\n\n{result.ToTable().Render(TableFormat.Text)}{(page is null ? "" : $"\nReport: {page}")}");
        terminal.PrintRemarks(result.Warnings, result.Notes);
        return strict() && result.Warnings.Count > 0 ? Program.DiagnosticFailed : Program.Done;
    }

    private static JsonObject ToJson(Calibration result, string? page) =>
        new()
        {
            ["passed"] = result.Passed,
            ["quantities"] = Json.Map(
                result.Quantities,
                quantity => quantity.Name,
                quantity => new JsonObject
                {
                    ["coverage"] = quantity.Coverage,
                    ["p_value"] = quantity.PValue,
                    ["ranks"] = Json.Numbers(quantity.Ranks.Select(rank => (double)rank)),
                }
            ),
            ["seed"] = result.Seed,
            ["warnings"] = Json.Messages(result.Warnings),
            ["notes"] = Json.Messages(result.Notes),
            ["report"] = page,
        };
}
