using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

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
        var model = inputs.Model();
        var result = LogLikelihood.Evaluate(model, inputs.Panel(model), gradient(), method.Estimate(), terminal.Cancellation);
        if (AsJson)
        {
            var document = new JsonObject
            {
                ["loglik"] = result.Value,
                ["moves"] = result.IncludesMoves ? "include" : "omit",
                ["notes"] = Json.Messages(result.Notes),
            };
            if (result.Gradient is { } slopes)
                document["gradient"] = Json.Map(slopes, slope => slope.Key, slope => Json.Number(slope.Value));
            terminal.Print(document);
        }
        else
        {
            var table = new TextTable(
                ["parameter", "value", .. gradient() ? (string[])["gradient"] : []],
                [
                    .. model.ParameterNames.Select(
                        (name, i) =>
                            (Cell[])[name, model.ParameterValues[i], .. result.Gradient is { } slopes ? new Cell[] { slopes[name] } : []]
                    ),
                ]
            );
            terminal.Print($"log likelihood {result.Value:F6}, {Moves(result.IncludesMoves)}\n\n{table.Render(TableFormat.Text)}");
        }

        terminal.PrintRemarks([], result.Notes);
        return Program.Done;
    }
}
