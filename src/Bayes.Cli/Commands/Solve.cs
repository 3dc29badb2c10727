using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes solve</c>: prints Emax, the choice probabilities and the controls at each state.</summary>
internal sealed class Solve : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly Func<string?> where;

    public Solve()
        : base("solve", "Print Emax and the choice probabilities by state.")
    {
        inputs = new(this);
        where = Option<string>("--where", "FORMULA", "List only the states at which this holds.");
    }

    protected override int Run(Terminal terminal)
    {
        var model = inputs.Model();
        var states = Solution.Solve(model, inputs.PanelIfAny(model), where(), terminal.Cancellation);
        string[] resultColumns =
        [
            .. model.LastPeriod is null ? [] : new[] { "period" },
            "emax",
            .. model.ChoiceNames.Select(choice => $"p_{choice}"),
            .. model.ControlNames,
        ];
        string[] header = [.. model.StateNames.Select(name => resultColumns.Contains(name) ? $"state.{name}" : name), .. resultColumns];
        var rows = states.Select(state =>
            (double[])
                [
                    .. state.Values,
                    .. state.Period is { } period ? new double[] { period } : [],
                    state.Emax,
                    .. state.Probabilities,
                    .. state.Controls,
                ]
        );
        JsonArray Records() => new([.. rows.Select(row => Json.Record([.. header.Zip(row)]))]);
        if (AsJson)
            terminal.Print(new JsonObject { ["states"] = Records() }.With(states.Markets));
        else
            terminal.Print(
                new TextTable(
                    header,
                    [.. rows.Select(row => row.Select((value, column) => header[column] == "emax" ? new Cell(value, 4) : value).ToArray())]
                )
            );
        if (!AsJson)
            terminal.Print(states.Markets);
        terminal.PrintRemarks(states.Warnings, states.Count == 0 ? ["No reachable state passes --where.", .. states.Notes] : states.Notes);
        return Program.Done;
    }
}
