using System.Text.Json.Nodes;

namespace Bayes.Cli;

/// <summary>What <c>sample</c> and <c>summary</c> print.</summary>
internal static class RunOutput
{
    public static JsonObject ToJson(Summary summary, Run? run) =>
        new()
        {
            ["parameters"] = ParametersToJson(summary),
            ["modes"] = run is null ? null : new JsonArray([.. run.Modes.Select(ModeToJson)]),
            ["prior_sensitivity"] = run is null ? null : Json.Map(run.PriorSensitivity, one => one.Key, SensitivityToJson),
            ["warnings"] = Json.Messages(summary.Warnings),
            ["notes"] = Json.Messages(summary.Notes),
            ["cache_audit"] = AuditToJson(run),
            ["forecast"] = ForecastToJson(run),
            ["chains"] = summary.Draws.Chains,
            ["draws"] = summary.Draws.PerChain,
            ["run"] = run is null ? null : RunToJson(run),
        };

    public static void Print(Terminal terminal, Summary summary, Run? run)
    {
        if (run is not null)
            terminal.Print(string.Join('\n', [run.Title, run.Description, .. run.Choices, ""]));
        terminal.Print(run is null ? summary.ToTable() : $"{summary.ToTable()}{ModesTable(run)}\n{run.AuditStatement}");
        if (run?.Forecast is not { } forecast)
            return;
        var shares = new TextTable(
            ["choice", "observed", "predicted"],
            [.. forecast.Shares().Select(share => new Cell[] { share.Choice, new(share.Observed, 4), new(share.Predicted, 4) })]
        );
        terminal.Print($"\n{forecast.Statement}\n\n{shares.Render(TableFormat.Text)}");
    }

    public static int PrintRemarks(Terminal terminal, Summary summary, bool strict)
    {
        terminal.PrintRemarks(summary.Warnings, summary.Notes);
        return strict && summary.Warnings.Count > 0 ? Program.DiagnosticFailed : Program.Done;
    }

    private static string ModesTable(Run run) =>
        run.Modes.Count == 1 ? "" : $"\n{PosteriorMode.ToTable(run.Modes, run.Summary).Render(TableFormat.Text)}";

    private static JsonObject ModeToJson(PosteriorMode mode) =>
        new() { ["weight"] = mode.Weight, ["parameters"] = Json.Map(mode.Means, mean => mean.Key, mean => Json.Number(mean.Value)) };

    private static JsonObject SensitivityToJson(KeyValuePair<string, PriorSensitivity> one) =>
        Json.Record(("mean_shift_in_sd", one.Value.MeanShiftInSd), ("sd_change", one.Value.SdChange));

    private static JsonObject ParametersToJson(Summary summary) =>
        Json.Map(
            summary.Parameters,
            row => row.Name,
            row =>
                Json.Record(
                    ("mean", row.Mean),
                    ("sd", row.Sd),
                    ("q5", row.Q5),
                    ("q50", row.Q50),
                    ("q95", row.Q95),
                    ("mcse_mean", row.McseMean),
                    ("rhat", row.Rhat),
                    ("ess_bulk", row.EssBulk),
                    ("ess_tail", row.EssTail)
                )
        );

    private static JsonObject? AuditToJson(Run? run)
    {
        if (run?.Audit is not { } audit)
            return null;
        return new()
        {
            ["loglik_error_sd"] = Json.Number(audit.LoglikErrorSd),
            ["largest_shift_in_sd"] = Json.Number(audit.LargestShiftInSd),
            ["draws"] = audit.Draws,
            ["passed"] = audit.Passed,
            ["settings"] = Json.Texts(run.CacheSettings),
        };
    }

    private static JsonObject? ForecastToJson(Run? run)
    {
        if (run?.Forecast is not { } forecast)
            return null;
        return new()
        {
            ["rows"] = forecast.Rows,
            ["people"] = forecast.People,
            ["log_score"] = Json.Number(forecast.LogScore),
            ["se"] = Json.Number(forecast.StandardError),
            ["shares"] = Json.Map(
                forecast.Shares(),
                share => share.Choice,
                share => Json.Record(("observed", share.Observed), ("predicted", share.Predicted))
            ),
        };
    }

    private static JsonObject RunToJson(Run run) =>
        new()
        {
            ["folder"] = run.Folder,
            ["seed"] = run.Options.Seed,
            ["method"] = run.Options.Method.ToString().ToLowerInvariant(),
            ["sampler"] = run.Options.Sampler.ToString().ToLowerInvariant(),
            ["warmup"] = run.Options.Warmup,
            ["thin"] = run.Options.Thin,
            ["choices"] = Json.Texts(run.Choices),
            ["breakdowns"] = run.Breakdowns,
            ["divergences"] = run.Draws.Divergences,
            ["seconds"] = run.Seconds,
            ["cpu_seconds"] = run.CpuSeconds,
        };
}
