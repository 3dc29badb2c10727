using System.Text.Json.Nodes;
using Bayes.Output;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes simulate</c>: writes a panel simulated from a model or from a run.</summary>
internal sealed class Simulate : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly PolicyInputs policies;
    private readonly Func<int?> people;
    private readonly Func<int?> periods;
    private readonly Func<long?> seed;
    private readonly Func<string?> output;
    private readonly Func<bool> force;

    public Simulate()
        : base("simulate", "Write a simulated panel that sample reads as it is.")
    {
        inputs = new(this, "MODEL", "A model file, or a run folder to simulate from its draws.");
        policies = new(this);
        people = Option<int?>("--people", "N", "Default: 1000.");
        periods = Option<int?>("--periods", "N", "Default: all of a finite horizon, or 50.");
        seed = Option<long?>("--seed", "S", "Default: a fresh seed, which is printed.");
        output = Option<string>("--out", "FILE", "The CSV file to write.");
        force = Flag("--force", "Replace the file if it exists.");
    }

    protected override int Run(Terminal terminal)
    {
        var file = output() ?? throw new InputException("simulate needs --out FILE.");
        var run = inputs.RunIfAny();
        var model = run?.Model ?? inputs.Model();
        var data = inputs.DataPath ?? (run is null && model.StartsFromData ? model.DataFile : null);
        Destination.RequireFile(file, [inputs.Path, data, policies.Path], AsJson);
        if (OutputFile.WouldReplace(file) && !force())
            throw new InputException(new(file), "this file exists. Replace it with --force, or choose another name.");

        var policy = ChoosePolicy(model);
        var options = new SimulateOptions
        {
            People = people() ?? 1000,
            Periods = periods(),
            Seed = seed(),
            Policy = policy,
        };
        var panel = run?.SimulatePanel(options, terminal.Cancellation)
            ?? SimulatedPanel.Draw(model, options, inputs.Starts(model), terminal.Cancellation);
        panel.Save(file);
        if (AsJson)
            terminal.Print(
                new JsonObject
                {
                    ["file"] = file,
                    ["people"] = options.People,
                    ["rows"] = panel.Rows,
                    ["seed"] = panel.Seed,
                    ["warnings"] = Json.Messages(panel.Warnings),
                    ["notes"] = Json.Messages(panel.Notes),
                }
            );
        else
            Destination.Announce(
                terminal,
                file,
                $"Wrote {options.People:N0} people in {panel.Rows:N0} rows to {file}, with seed {panel.Seed}."
            );
        terminal.PrintRemarks(panel.Warnings, panel.Notes);
        return Program.Done;
    }

    private Policy? ChoosePolicy(Model model)
    {
        if (!policies.AnyGiven)
            return null;
        return policies.Choose(model) is [var only] ? only : throw new InputException("simulate takes one policy. Pick it with --policy.");
    }
}
