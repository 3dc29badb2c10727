namespace Bayes.Cli;

/// <summary>This process's share of the work: as given, or as the scheduler that started it says.</summary>
internal sealed class ShardInput(CommandBase command)
{
    private readonly Func<string?> text = command.Option<string>(
        "--shard",
        "K/N",
        "Do the Kth of N shares of the work. Default: from mpirun, srun or a Slurm array; 1/1 does it all."
    );

    /// <summary>Null if this process does all the work.</summary>
    public Shard? Value
    {
        get
        {
            var shard = text() is { } given ? Shard.Parse(given) : Shard.FromEnvironment();
            return shard is { Count: > 1 } ? shard : null;
        }
    }

    /// <summary>What a process says when others still have work to do.</summary>
    public static int ReportDone(Terminal terminal, Shard shard, bool asJson)
    {
        terminal.PrintError($"Shard {shard.Number} of {shard.Count} is done. The last shard to finish gives the results.");
        if (asJson)
            terminal.Print(Json.Record(("shard", shard.Number), ("shards", shard.Count)));
        return Program.Done;
    }
}
