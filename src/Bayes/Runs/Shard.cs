using System.Globalization;
using Bayes.Input;
using Bayes.Runs;

namespace Bayes;

/// <summary>
/// One process's share of some work that several do together: the <paramref name="Number"/>th of <paramref name="Count"/>, from 1.
/// </summary>
public readonly record struct Shard(int Number, int Count)
{
    /// <summary>The share that Open MPI, MPICH, <c>srun</c> or a Slurm array gives this process; null if it is alone.</summary>
    /// <exception cref="InputException">The array has gaps, as in 2,4, so the variables do not tell the share.</exception>
    public static Shard? FromEnvironment() => From(Environment.GetEnvironmentVariable);

    /// <summary>Reads <c>K/N</c>.</summary>
    /// <exception cref="InputException">It is not of that form.</exception>
    public static Shard Parse(string text) =>
        text.Split('/') is [var left, var right] && ParseWhole(left) is { } number && ParseWhole(right) is { } count
            ? new Shard(number, count).Checked()
            : throw new InputException($"`Shard` takes K/N, as in 2/4, not {Wording.Quote(text)}.");

    internal static Shard? From(Func<string, string?> environment) => Placement.From(environment).Share;

    /// <summary>Whether an item, counted from 0, is this share's.</summary>
    internal bool Owns(int item) => item % Count == Number - 1;

    internal Shard Checked() =>
        Number >= 1 && Number <= Count
            ? this
            : throw new InputException($"There is no shard {Number} of {Count}. Give `Shard = K/N`, with K from 1 to N.");

    internal static int? ParseWhole(string? text) =>
        int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var value) ? value : null;
}
