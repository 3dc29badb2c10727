using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes loglik</c>: evaluates the log likelihood, and if asked its gradient.</summary>
internal sealed class Loglik : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly MethodInputs method;
    private readonly Func<bool> gradient;

    public Loglik()
        : base("loglik", "Print the log likelihood at the starting values, or at those given with --set.")
    {
        inputs = new(this);
        method = new(this, "full");
        gradient = Flag("--gradient", "Also print its exact gradient.");
    }

    public static string Moves(bool included) => included ? "with the states' moves included" : "with the states' moves omitted";

    protected override int Run(Terminal terminal)
    {
        var model = inputs.Model(method.Likelihood());
        var result = LogLikelihood.Evaluate(
            model,
            inputs.Panel(model),
            gradient(),
            method.Estimate() with
            {
                Threads = Threads,
            },
            terminal.Cancellation
        );
        if (AsJson)
        {
            var document = new JsonObject
            {
                ["loglik"] = result.Value,
                ["moves"] = result.IncludesMoves ? "include" : "omit",
                ["warnings"] = Json.Messages(result.Warnings),
                ["notes"] = Json.Messages(result.Notes),
            };
            if (result.Gradient is { } derivatives)
                document["gradient"] = Json.Map(derivatives, entry => entry.Key, entry => Json.Number(entry.Value));
            terminal.Print(document);
        }
        else
        {
            Cell[] Row(string name, int index) =>
                result.Gradient is null
                    ? [name, model.ParameterValues[index]]
                    : [name, model.ParameterValues[index], result.Gradient[name]];
            string[] header = gradient() ? ["parameter", "value", "gradient"] : ["parameter", "value"];
            var table = new TextTable(header, [.. model.ParameterNames.Select(Row)]);
            var basis = model.UsesMoments ? "from moments" : Moves(result.IncludesMoves);
            terminal.Print($"log likelihood {result.Value:F6}, {basis}\n\n{table.Render(TableFormat.Text)}");
        }

        terminal.PrintRemarks(result.Warnings, result.Notes);
        return Program.Done;
    }
}
