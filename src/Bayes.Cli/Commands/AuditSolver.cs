using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes audit</c>: compares a run's interpolated Emax with exact solutions.</summary>
internal sealed class AuditSolver : CommandBase
{
    private readonly Func<string> path;
    private readonly Func<int?> draws;
    private readonly Func<bool> strict;

    public AuditSolver()
        : base("audit", "Hold a run's interpolated Emax against exact solves of the whole model.")
    {
        path = Argument<string>("RUN", "A run folder.");
        draws = Option<int?>("--draws", "N", "How many draws to solve exactly. Default: 12.");
        strict = Flag("--strict", "Exit with status 3 if the audit fails.");
    }

    protected override int Run(Terminal terminal)
    {
        var run = Bayes.Run.Open(path());
        var count = draws() ?? 12;
        var audit = ProgressDisplay.Show(terminal, report =>
        {
            report("Solving exactly", 0, count);
            return run.AuditSolver(
                count,
                Threads,
                new SynchronousProgress<int>(done => report("Solving exactly", done, count)),
                terminal.Cancellation
            );
        });
        if (AsJson)
            terminal.Print(
                new JsonObject
                {
                    ["loglik_error_mean"] = Json.Number(audit.Errors.Average()),
                    ["loglik_error_sd"] = Json.Number(audit.LoglikErrorSd),
                    ["largest_shift_in_sd"] = Json.Number(audit.LargestShiftInSd),
                    ["largest_shift_parameter"] = audit.LargestShiftParameter,
                    ["draws"] = audit.Draws,
                    ["passed"] = audit.Passed,
                }
            );
        else
            terminal.Print(
                $"Audit against {audit.Draws} exact solves: {audit.Finding} "
                    + $"The mean error, which moves no estimate, is {audit.Errors.Average():G3}."
            );
        terminal.PrintRemarks([], audit.Reservation is { } reservation ? [reservation] : []);
        return strict() && !audit.Passed ? Program.DiagnosticFailed : Program.Done;
    }
}
