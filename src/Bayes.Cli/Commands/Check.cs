using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes check</c>: validates a model and its data, and reports their size and cost.</summary>
internal sealed class Check : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly Func<bool> strict;

    public Check()
        : base("check", "Read a model and its data; print sizes, memory, the time of one solve, and what looks unidentified.")
    {
        inputs = new(this);
        strict = Flag("--strict", "Exit with status 3 if there is a warning.");
    }

    protected override int Run(Terminal terminal)
    {
        var model = inputs.Model();
        var panel = inputs.PanelIfAny(model);
        var check = ModelCheck.Run(model, panel, terminal.Cancellation);
        if (AsJson)
            terminal.Print(ToJson(model, panel, check).With(check.Markets));
        else
            terminal.Print(Describe(model, panel, check));
        if (!AsJson)
            terminal.Print(check.Markets);
        var where = model.DataFile is { } file ? $" at {file}" : "";
        var notes = panel is null ? [$"There are no data{where}, so only the model was checked.", .. check.Notes] : check.Notes;
        terminal.PrintRemarks(check.Warnings, notes);
        return strict() && check.Warnings.Count > 0 ? Program.DiagnosticFailed : Program.Done;
    }

    private static JsonObject ToJson(Model model, Panel? panel, ModelCheck check) =>
        new()
        {
            ["title"] = model.Title,
            ["parameters"] = Json.Texts(model.ParameterNames),
            ["states"] = check.States,
            ["people"] = panel?.People,
            ["rows"] = panel?.Rows,
            ["observed_states"] = check.ObservedStates,
            ["solver"] = check.Solver,
            ["approximate"] = check.IsApproximate,
            ["notes"] = Json.Messages(check.Notes),
            ["integration"] = new JsonObject
            {
                ["method"] = check.Integration,
                ["loglik_change"] = Json.Number(check.IntegrationChange),
                ["emax_change"] = Json.Number(check.EmaxChange),
            },
            ["solve_seconds"] = check.SolveSeconds,
            ["memory_bytes"] = check.MemoryBytes,
            ["loglik"] = Json.Number(check.LogLikelihood),
            ["moves"] = check.IncludesMoves ? "include" : "omit",
            ["warnings"] = Json.Messages(check.Warnings),
        };

    /// <summary>A further line on what doubling the nodes changes, if it changes anything.</summary>
    private static string DescribeDoubling(ModelCheck check)
    {
        const string Lead = "\n            doubling them moves";
        if (check is { EmaxChange: 0 or double.NaN, IntegrationChange: 0 or double.NaN })
            return "";
        if (double.IsNaN(check.EmaxChange))
            return $"{Lead} the log likelihood by {check.IntegrationChange:G2}";
        var likelihood = double.IsNaN(check.IntegrationChange) ? "" : $", and the log likelihood by {check.IntegrationChange:G2}";
        return $"{Lead} Emax by {check.EmaxChange:0.#e0} of its size{likelihood}";
    }

    private static string Describe(Model model, Panel? panel, ModelCheck check) =>
        panel is null ? DescribeModel(model, check) : $"{DescribeModel(model, check)}\n{DescribeData(model, panel, check)}";

    private static string DescribeModel(Model model, ModelCheck check) =>
        $"""
            {model.Title}
            horizon     {(model.LastPeriod is { } last ? $"periods {model.FirstPeriod} to {last}" : "infinite")}
            parameters  {model.ParameterNames.Count} estimated
            states      {check.States:N0} {(check.IsApproximate ? "solved, which stand for the rest" : "reachable")}
            shocks      {check.Integration}{DescribeDoubling(check)}
            one solve   {check.SolveSeconds * 1000:0.###} ms, by {check.Solver}
            memory      about {Math.Ceiling(check.MemoryBytes / 1e6):N0} MB for four chains
            """;

    private static string DescribeData(Model model, Panel panel, ModelCheck check) =>
        $"""
            data        {panel.People:N0} people, {panel.Rows:N0} rows, {check.ObservedStates:N0} distinct states
            choices     {string.Join(", ", model.ChoiceNames.Zip(check.ChoiceCounts, (name, count) => $"{name} {count:N0}"))}
            loglik      {check.LogLikelihood:F4} at the start, {Loglik.Moves(check.IncludesMoves)}
            """;
}
