using System.Text.Json.Nodes;
using Bayes.Output;
using Bayes.Policies;
using Bayes.Runs;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes policy</c>: simulates counterfactual policies, or sweeps a parameter.</summary>
internal sealed class SimulatePolicy : CommandBase
{
    private readonly ModelInputs inputs;
    private readonly PolicyInputs policies;
    private readonly ShardInput shard;
    private readonly Func<PolicyOptions> options;
    private readonly Func<string?> sweep;
    private readonly Func<string?> output;
    private readonly Func<bool> byPeriod;
    private readonly Func<bool> noReport;

    public SimulatePolicy()
        : base("policy", "Simulate policies over a run's posterior or, given a model file, at fixed values.")
    {
        inputs = new(this, "RUN", "A run folder, or a model file.");
        policies = new(this);
        shard = new(this);
        sweep = Option<string>("--sweep", "name=from:to:steps", "Trace the response to a parameter over evenly spaced values.");
        var periods = Option<int?>("--periods", "N", "Default: all of a finite horizon, or 50.");
        var draws = Option<int?>("--draws", "N", "Posterior draws to use. Default: as many as the ESS justifies, up to 1,000.");
        var by = Option<string>("--by", "STATE", "Break the results down by a state.");
        var people = Option<int?>(
            "--people",
            "N",
            "Simulate N people with common random numbers, instead of carrying the population exactly."
        );
        var seed = Option<long?>("--seed", "S", "Seeds --people. Default: 1.");
        var equilibrium = OneOf<EquilibriumKind>("--equilibrium", "With prices: how far the policy is followed. Default: long-run.");
        var years = Option<int?>("--years", "N", "The years of a transition to show. Default: two lifetimes, or 50.");
        options = () =>
            new()
            {
                Periods = periods(),
                Draws = draws(),
                By = by(),
                People = people(),
                Equilibrium = equilibrium(),
                Years = years(),
                Seed = seed() ?? 1,
                Threads = Threads,
            };
        byPeriod = Flag("--by-period", "Print every period too.");
        output = Option<string>("--out", "FOLDER", "Save the draws and a page of plots here, instead of in the run.");
        noReport = Flag("--no-report", "Do not write the report again.");
    }

    protected override int Run(Terminal terminal)
    {
        var run = inputs.RunIfAny();
        var model = run?.Model ?? inputs.Model();
        var chosen = policies.Choose(model, sweeping: sweep() is not null);
        var range = sweep() is { } text ? ReadSweep(text) : null;
        if (range is null && chosen.Count == 0)
            throw new InputException(
                model.Source.Location,
                "the model has no [policies]. Give one with --change name=formula, --sweep or --file."
            );
        if (range is not null && chosen.Count != 1)
            throw new InputException(model.Source.Location, "--sweep builds on at most one policy. Pick it with --policy.");

        var folder = ChooseFolder(terminal, run);
        void SimulateAndReport(Func<Policy, PolicyEffects> simulate)
        {
            var curve = range is null ? null : ResponseCurve.Trace(range.Parameter, range.Values, simulate, chosen[0]);
            List<PolicyEffects> effects = curve is null ? [.. chosen.Select(simulate)] : [];
            List<string> warnings = [.. run?.Summary.Warnings.Select(warning => $"About the run: {warning}") ?? []];
            warnings.AddRange((curve?.Effects ?? effects).SelectMany(one => one.Warnings).Distinct());
            List<string> notes = [.. (curve?.Effects ?? effects).SelectMany(one => one.Notes).Distinct()];
            Print(terminal, effects, curve, warnings, notes);
            terminal.PrintRemarks(warnings, notes);
            Save(
                terminal,
                folder,
                run,
                model,
                curve is null
                    ? [.. effects.Select(one => (PolicyStore.Digest(one), (Action<TextWriter>)one.Write))]
                    : [(PolicyStore.Digest(curve), curve.Write)]
            );
        }

        var all = range is null ? chosen : [.. ResponseCurve.Policies(range.Parameter, range.Values, chosen[0])];
        if (run is null || PolicyShards.ShareOf(shard.Placement, run, options(), all, terminal.Cancellation) is not { } share)
        {
            var panel = run is null ? inputs.Starts(model) : null;
            SimulateAndReport(policy =>
                run is null
                    ? PolicyEffects.At(model, policy, options(), panel, terminal.Cancellation)
                    : PolicyOutput.Simulate(terminal, run, policy, options(), range?.Parameter)
            );
            return Program.Done;
        }

        var shards = new PolicyShards(run, options(), share, terminal.Cancellation);
        foreach (var policy in all)
            shards.Contribute(policy, null);
        return shards.TryMerge(all, SimulateAndReport) ? Program.Done : ShardInput.ReportDone(terminal, share, AsJson);
    }

    private static Sweep ReadSweep(string text)
    {
        var (name, range) = ModelInputs.Split("--sweep", text, "name=from:to:steps");
        var numbers = range.Split(':').Select(part => ModelInputs.Number("--sweep", part)).ToList();
        if (numbers is not [var first, var last, >= 2 and <= 1000 and var steps] || !double.IsInteger(steps))
            throw new InputException("--sweep takes name=from:to:steps, with 2 to 1,000 steps.");
        return new(name, [.. Enumerable.Range(0, (int)steps).Select(step => first + (last - first) * step / (steps - 1))]);
    }

    private void Print(Terminal terminal, List<PolicyEffects> effects, ResponseCurve? curve, List<string> warnings, List<string> notes)
    {
        if (AsJson)
        {
            var document = new JsonObject();
            PolicyOutput.AddTo(document, effects);
            document["sweep"] = curve is null ? null : PolicyOutput.ToJson(curve);
            document["warnings"] = Json.Messages(warnings);
            document["notes"] = Json.Messages(notes);
            terminal.Print(document);
        }
        else if (curve is not null)
        {
            terminal.Print($"Averages over {curve.Effects[0].Periods} periods\n\n{PolicyTables.Curve(curve).Render(TableFormat.Text)}");
        }
        else
        {
            effects.ForEach(one => PolicyOutput.Print(terminal, one, byPeriod()));
        }
    }

    /// <summary>Where to save; null for nowhere. The results for a run that is read-only are printed all the same.</summary>
    private string? ChooseFolder(Terminal terminal, Run? run)
    {
        if (run?.Folder is { } shared && shard.Placement.IsShared)
            OutputFile.RequireWritableFolder(shared);
        if (output() is { } folder)
        {
            Destination.RequireFolder(folder, noReport() ? null : "policies.html");
            using var files = new RunFolder(folder);
            if (files.Record is not null && (run?.Folder is null || !OutputFile.AreSame(run.Folder, folder)))
                throw new InputException(
                    new(folder),
                    "this folder holds another run, whose policies must be its own. Choose another --out."
                );
            return folder;
        }

        if (run?.Folder is null || OutputFile.Obstacle(run.Folder) is not { } cause)
            return run?.Folder;
        terminal.PrintRemarks(
            [$"Nothing will be saved, since {run.Folder} cannot be written to: {cause}. Give --out to save elsewhere."],
            []
        );
        return null;
    }

    private void Save(
        Terminal terminal,
        string? folder,
        Run? run,
        Model model,
        List<(PolicyDigest Digest, Action<TextWriter> Draws)> results
    )
    {
        if (folder is null)
            return;
        foreach (var (digest, draws) in results)
            terminal.PrintError($"Draws: {PolicyStore.Save(folder, digest, draws)}");
        if (!noReport() && output() is not null)
            terminal.PrintError($"Plots: {Report.WritePolicies(model.Title, results.Select(result => result.Digest), folder)}");
        else if (!noReport() && File.Exists(Path.Combine(folder, "report.html")))
            terminal.PrintError($"Report: {Report.Write(run!, null, Threads, Flags.Translate, terminal.Cancellation)}");
    }

    /// <summary>A parameter and the evenly spaced values that it is to take.</summary>
    private sealed record Sweep(string Parameter, double[] Values);
}
