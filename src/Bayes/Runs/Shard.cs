using System.Globalization;
using Bayes.Input;

namespace Bayes;

/// <summary>
/// One process's share of some work that several do together: the <paramref name="Number"/>th of <paramref name="Count"/>, from 1.
/// </summary>
public readonly record struct Shard(int Number, int Count)
{
    /// <summary>The share that Open MPI, MPICH, <c>srun</c> or a Slurm array gives this process; null if it is alone.</summary>
    public static Shard? FromEnvironment() => From(Environment.GetEnvironmentVariable);

    /// <summary>Reads <c>K/N</c>.</summary>
    /// <exception cref="InputException">It is not of that form.</exception>
    public static Shard Parse(string text) =>
        text.Split('/') is [var left, var right] && ParseWhole(left) is { } number && ParseWhole(right) is { } count
            ? new Shard(number, count).Checked()
            : throw new InputException($"`Shard` takes K/N, as in 2/4, not {Wording.Quote(text)}.");

    internal static Shard? From(Func<string, string?> environment)
    {
        int? Read(string name) => ParseWhole(environment(name));
        Shard? Ranked(string rankName, string sizeName) =>
            Read(rankName) is { } rank && Read(sizeName) is { } size && size > 1 ? new(rank + 1, size) : null;

        // Inside a batch script SLURM_NTASKS is set even where srun is not used, so the step's own count is what matters.
        var task = Ranked("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
            ?? Ranked("PMI_RANK", "PMI_SIZE")
            ?? Ranked("SLURM_PROCID", "SLURM_STEP_NUM_TASKS");
        if (Read("SLURM_ARRAY_TASK_ID") is not { } id || Read("SLURM_ARRAY_TASK_COUNT") is not { } jobs || jobs <= 1)
            return task;
        var job = (id - (Read("SLURM_ARRAY_TASK_MIN") ?? 0)) / Math.Max(1, Read("SLURM_ARRAY_TASK_STEP") ?? 1);
        var inner = task ?? new(1, 1);
        return new Shard(job * inner.Count + inner.Number, jobs * inner.Count).Checked();
    }

    /// <summary>Whether an item, counted from 0, is this share's.</summary>
    internal bool Owns(int item) => item % Count == Number - 1;

    internal Shard Checked() =>
        Number >= 1 && Number <= Count
            ? this
            : throw new InputException($"There is no shard {Number} of {Count}. Give `Shard = K/N`, with K from 1 to N.");

    private static int? ParseWhole(string? text) =>
        int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var value) ? value : null;
}
