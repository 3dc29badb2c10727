using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes evidence</c>: a run's marginal likelihood.</summary>
internal sealed class ShowEvidence : CommandBase
{
    private readonly Func<string> path;
    private readonly Func<bool> strict;

    public ShowEvidence()
        : base("evidence", "The log marginal likelihood of a run's model, and its error.")
    {
        path = Argument<string>("RUN", "A run folder.");
        strict = Flag("--strict", "Exit with status 3 if there is a warning.");
    }

    protected override int Run(Terminal terminal)
    {
        var evidence = Evidence.Of(Bayes.Run.Open(path(), terminal.Cancellation), Threads, terminal.Cancellation);
        if (AsJson)
            terminal.Print(
                new JsonObject
                {
                    ["log_marginal_likelihood"] = Json.Number(evidence.LogMarginalLikelihood),
                    ["se"] = Json.Number(evidence.StandardError),
                    ["warnings"] = Json.Messages(evidence.Warnings),
                    ["notes"] = Json.Messages(evidence.Notes),
                }
            );
        else
            terminal.Print(evidence.Statement);
        terminal.PrintRemarks(evidence.Warnings, evidence.Notes);
        return strict() && evidence.Warnings.Count > 0 ? Program.DiagnosticFailed : Program.Done;
    }
}
