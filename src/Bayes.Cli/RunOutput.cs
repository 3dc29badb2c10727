using System.Text.Json.Nodes;

namespace Bayes.Cli;

/// <summary>What <c>sample</c> and <c>summary</c> print.</summary>
internal static class RunOutput
{
    public static JsonObject ToJson(Summary summary, Run? run) =>
        new()
        {
            ["parameters"] = Json.Map(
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
            ),
            ["warnings"] = Json.Messages(summary.Warnings),
            ["notes"] = Json.Messages(summary.Notes),
            ["cache_audit"] = run?.Audit is not { } audit
                ? null
                : new JsonObject
                {
                    ["loglik_error_sd"] = Json.Number(audit.LoglikErrorSd),
                    ["largest_shift_in_sd"] = Json.Number(audit.LargestShiftInSd),
                    ["draws"] = audit.Draws,
                    ["passed"] = audit.Passed,
                    ["settings"] = Json.Texts(run.CacheSettings),
                },
            ["forecast"] = run?.Forecast is not { } forecast
                ? null
                : new JsonObject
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
                },
            ["chains"] = summary.Draws.Chains,
            ["draws"] = summary.Draws.PerChain,
            ["run"] = run is null
                ? null
                : new JsonObject
                {
                    ["folder"] = run.Folder,
                    ["seed"] = run.Options.Seed,
                    ["breakdowns"] = run.Breakdowns,
                    ["divergences"] = run.Draws.Divergences,
                    ["seconds"] = run.Seconds,
                    ["cpu_seconds"] = run.CpuSeconds,
                },
        };

    public static void Print(Terminal terminal, Summary summary, Run? run)
    {
        if (run is not null)
            terminal.Print($"{run.Title}\n{run.Description}\n\n{summary.ToTable()}\n{run.AuditStatement}");
        else
            terminal.Print(summary.ToTable());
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
}
