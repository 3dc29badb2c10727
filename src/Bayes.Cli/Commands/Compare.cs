using System.CommandLine;
using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes compare</c>: puts several runs side by side.</summary>
internal sealed class Compare : CommandBase
{
    private readonly Func<string[]> folders;
    private readonly Func<string?> output;
    private readonly Func<bool> noReport;

    public Compare()
        : base("compare", "Put runs side by side: posteriors, speed, predictive fit and Bayes factors.")
    {
        folders = Argument<string[]>("RUN", "Run folders; the first is the reference.", ArgumentArity.OneOrMore);
        output = Option<string>("--out", "FOLDER", "Where to write compare.html. Default: a new folder under chains/.");
        noReport = Flag("--no-report", "Tables only.");
    }

    protected override int Run(Terminal terminal)
    {
        var folder = output() ?? Sample.FreshFolder("compare");
        if (!noReport())
            Destination.RequireFolder(folder, "compare.html");
        var comparison = RunComparison.Of([.. folders().Select(Bayes.Run.Open)], Threads, terminal.Cancellation);
        var page = noReport() ? null : Report.WriteComparison(comparison, folder, Flags.Translate);
        if (AsJson)
            terminal.Print(
                new JsonObject
                {
                    ["runs"] = Json.Map(comparison.Runs, run => run.Label, ToJson),
                    ["warnings"] = Json.Messages(comparison.Warnings),
                    ["notes"] = Json.Messages(comparison.Notes),
                    ["report"] = page,
                }
            );
        else
            terminal.Print(Describe(comparison, page));
        terminal.PrintRemarks(comparison.Warnings, comparison.Notes);
        return Program.Done;
    }

    private static string Describe(RunComparison comparison, string? page)
    {
        TextTable[] all = [comparison.Posteriors(), comparison.Performance(), comparison.BayesFactors()];
        var tables = string.Join('\n', all.Select(table => table.Render(TableFormat.Text)));
        return page is null ? tables : $"{tables}\nReport: {page}";
    }

    private static JsonObject ToJson(ComparedRun compared)
    {
        var document = RunOutput.ToJson(compared.Run.Summary, compared.Run);
        document["shift_in_sd"] = Json.Map(compared.ShiftsInSd, shift => shift.Key, shift => Json.Number(shift.Value));
        document["ess_per_second"] = Json.Number(compared.EssPerSecond);
        document["loo"] = compared.Loo is not { } loo
            ? null
            : Json.Record(
                ("elpd", loo.Elpd),
                ("se", loo.StandardError),
                ("p_loo", loo.EffectiveParameters),
                ("elpd_difference", compared.ElpdDifference),
                ("se_difference", compared.ElpdDifferenceError),
                ("largest_pareto_k", loo.ParetoK.Max()),
                ("unreliable", loo.Unreliable)
            );
        document["evidence"] = compared.Evidence is not { } evidence
            ? null
            : Json.Record(
                ("log_marginal_likelihood", evidence.LogMarginalLikelihood),
                ("se", evidence.StandardError),
                ("log_bayes_factor", compared.LogBayesFactor),
                ("se_log_bayes_factor", compared.LogBayesFactorError)
            );
        return document;
    }
}
