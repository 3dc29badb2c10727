using System.Text.Json.Nodes;
using Bayes.Runs;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes report</c>: writes a run's report again.</summary>
internal sealed class WriteReport : CommandBase
{
    private readonly Func<string> folder;
    private readonly Func<int?> periods;

    public WriteReport()
        : base("report", "Write a run's report.html and its plots again.")
    {
        folder = Argument<string>("RUN", "A run folder.");
        periods = Option<int?>("--periods", "N", "For those of the model's policies that are not yet simulated.");
    }

    /// <summary>Simulates and saves the model's policies that the folder lacks. One that fails costs a warning, not the run.</summary>
    public static List<PolicyEffects> CompletePolicies(Terminal terminal, Run run, PolicyOptions options)
    {
        var saved = PolicyStore.Load(run.Folder).Select(digest => digest.Name).ToHashSet();
        var done = new List<PolicyEffects>();
        foreach (var policy in run.Model.Policies.Values.Where(policy => run.Audit is not null && !saved.Contains(policy.Name)))
        {
            try
            {
                done.Add(PolicyOutput.Simulate(terminal, run, policy, options));
                run.Save(done[^1]);
                terminal.PrintRemarks(done[^1].Warnings, done[^1].Notes);
            }
            catch (InputException problem)
            {
                terminal.PrintRemarks([$"Policy {policy.Name} could not be simulated. {problem.Message}"], []);
            }
        }

        return done;
    }

    protected override int Run(Terminal terminal)
    {
        var run = Bayes.Run.Open(folder());
        Destination.RequireFolder(folder(), "report.html");
        CompletePolicies(terminal, run, new() { Periods = periods(), Threads = Threads });
        var path = Report.Write(run, null, Threads, Flags.Translate, terminal.Cancellation);
        if (AsJson)
            terminal.Print(new JsonObject { ["report"] = path });
        else
            terminal.Print($"Report: {path}");
        return RunOutput.PrintRemarks(terminal, run.Summary, strict: false);
    }
}
