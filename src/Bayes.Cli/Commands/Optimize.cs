using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes optimize</c>: finds the posterior mode or the maximum likelihood estimate.</summary>
internal sealed class Optimize : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly MethodInputs method;
    private readonly Func<bool> mle;
    private readonly Func<bool> strict;

    public Optimize()
        : base("optimize", "Find the posterior mode, or the maximum likelihood estimate, with standard errors.")
    {
        inputs = new(this);
        method = new(this, "full");
        mle = Flag("--mle", "Leave out the priors, keeping only their bounds.");
        strict = Flag("--strict", "Exit with status 3 if there is a warning.");
    }

    protected override int Run(Terminal terminal)
    {
        var model = inputs.Model(method.Likelihood());
        var result = PointEstimate.Find(
            model,
            inputs.Panel(model),
            method.Estimate() with
            {
                MaximumLikelihood = mle(),
                Threads = Threads,
            },
            terminal.Cancellation
        );
        if (AsJson)
        {
            terminal.Print(
                new JsonObject
                {
                    ["loglik"] = result.LogLikelihood,
                    ["parameters"] = Json.Map(
                        result.Parameters,
                        row => row.Key,
                        row =>
                            Json.Record(
                                ("estimate", row.Value.Estimate),
                                ("se", row.Value.StandardError),
                                ("robust_se", row.Value.RobustStandardError)
                            )
                    ),
                    ["warnings"] = Json.Messages(result.Warnings),
                    ["notes"] = Json.Messages(result.Notes),
                }
            );
        }
        else
        {
            static Cell[] Row(string name, ParameterEstimate row) =>
                [
                    name,
                    Cell.RoundedBy(row.Estimate, row.StandardError, 4),
                    Cell.RoundedBy(row.StandardError, row.StandardError, 4),
                    Cell.RoundedBy(row.RobustStandardError, row.StandardError, 4),
                ];
            string[] header = ["parameter", "estimate", "se", "robust_se"];
            var table = new TextTable(header, [.. result.Parameters.Select(row => Row(row.Key, row.Value))]);
            var estimator = mle() ? "Maximum likelihood" : "Posterior mode";
            terminal.Print($"{estimator}: log likelihood {result.LogLikelihood:F6}\n\n{table.Render(TableFormat.Text)}");
        }

        terminal.PrintRemarks(result.Warnings, result.Notes);
        return strict() && result.Warnings.Count > 0 ? Program.DiagnosticFailed : Program.Done;
    }
}
