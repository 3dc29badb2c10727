namespace Bayes.Inference.RandomCoefficients;

/// <summary>Lays out one array of everyone's own Emax, at the slots that her terms read. Shared between threads.</summary>
/// <remarks>
/// Where people read much the same slots, each has an entry for all that are needed, which SIMD fills. With covariates they read slots
/// of their own, and that would grow as the square of the people, so each then has entries for hers alone.
/// </remarks>
internal sealed class PersonSlots
{
    /// <summary>Filling all the entries of a vector costs about as much as filling one alone.</summary>
    private const int MaxEntriesPerRead = 8;

    /// <summary>By person: positions in <see cref="Needed"/>, in increasing order.</summary>
    private readonly int[][] positions;
    private readonly int[] starts;

    /// <param name="people">How many there are.</param>
    /// <param name="needed">The slots that the likelihood reads, in increasing order.</param>
    /// <param name="reads">Who reads which, in any order and with repeats.</param>
    public PersonSlots(int people, int[] needed, IEnumerable<(int Person, int Slot)> reads)
    {
        Needed = needed;
        var byPerson = reads.ToLookup(read => read.Person, read => Array.BinarySearch(needed, read.Slot));
        positions = [.. Enumerable.Range(0, people).Select(person => byPerson[person].Distinct().Order().ToArray())];
        IsDense = (long)people * needed.Length <= MaxEntriesPerRead * positions.Sum(own => (long)own.Length);
        starts = new int[people + 1];
        for (var person = 0; person < people; person++)
            starts[person + 1] = starts[person] + (IsDense ? needed.Length : positions[person].Length);
        Reads =
        [
            .. positions.Select(
                (own, person) => own.Select((position, k) => (starts[person] + (IsDense ? position : k), position)).ToArray()
            ),
        ];
    }

    public int[] Needed { get; }

    /// <summary>Whether everyone has an entry for each needed slot, in their order.</summary>
    public bool IsDense { get; }

    /// <summary>The length of the array.</summary>
    public int Size => starts[^1];

    /// <summary>By person: each entry that she reads, and its slot's position in <see cref="Needed"/>.</summary>
    public (int Entry, int Position)[][] Reads { get; }

    /// <summary>The entry for a slot that she reads.</summary>
    public int EntryOf(int person, int slot) =>
        Reads[person][Array.BinarySearch(positions[person], Array.BinarySearch(Needed, slot))].Entry;
}
