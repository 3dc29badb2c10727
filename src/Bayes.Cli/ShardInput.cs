using Bayes.Runs;

namespace Bayes.Cli;

/// <summary>This process's share of the work: as given, or as the scheduler that started it says.</summary>
internal sealed class ShardInput(CommandBase command)
{
    private readonly Func<string?> text = command.Option<string>(
        "--shard",
        "K/N",
        "Do the Kth of N shares of the work. Default: from mpirun, srun or a Slurm array; 1/1 does it all."
    );

    /// <summary>A share that is given overrides all that the scheduler says.</summary>
    public Placement Placement =>
        text() is { } given ? new(Shard.Parse(given) is { Count: > 1 } shard ? shard : null) : Placement.FromEnvironment();

    /// <summary>What a process says when others still have work to do.</summary>
    public static int ReportDone(Terminal terminal, Shard shard, bool asJson, string? state = null)
    {
        terminal.PrintError($"Shard {shard.Number} of {shard.Count} is done. {state ?? "The last shard to finish gives the results."}");
        if (asJson)
            terminal.Print(Json.Record(("shard", shard.Number), ("shards", shard.Count)));
        return Program.Done;
    }
}
