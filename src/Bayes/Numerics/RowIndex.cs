using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>
/// Numbers distinct tuples of values in the order first met. A hash table over one flat array, with no object for each tuple.
/// </summary>
internal sealed class RowIndex(int width)
{
    private double[] values = new double[8 * width];

    /// <summary>A tuple's number plus 1, or 0 if empty. Never more than half full.</summary>
    private int[] buckets = new int[16];

    public int Count { get; private set; }

    public ReadOnlySpan<double> this[int row] => values.AsSpan(row * width, width);

    /// <summary>The tuple's number, or -1.</summary>
    public int Find(ReadOnlySpan<double> tuple) => buckets[Bucket(tuple)] - 1;

    public int Add(ReadOnlySpan<double> tuple)
    {
        var bucket = Bucket(tuple);
        if (buckets[bucket] > 0)
            return buckets[bucket] - 1;

        tuple.CopyTo(values.AsSpan(Count * width));
        Count++;
        buckets[bucket] = Count;
        if (2 * Count == buckets.Length)
        {
            Array.Resize(ref values, checked(2 * Count * width));
            buckets = new int[2 * buckets.Length];
            for (var row = 0; row < Count; row++)
                buckets[Bucket(this[row])] = row + 1;
        }

        return Count - 1;
    }

    /// <summary>The tuple's bucket, or the empty one where it belongs, by linear probing. Adding 0.0 makes -0 hash as 0.</summary>
    private int Bucket(ReadOnlySpan<double> tuple)
    {
        var hash = 0UL;
        foreach (var value in tuple)
            hash = RandomStream.Scramble(hash + BitConverter.DoubleToUInt64Bits(value + 0.0) + 1);
        var bucket = (int)hash & (buckets.Length - 1);
        while (buckets[bucket] > 0 && !this[buckets[bucket] - 1].SequenceEqual(tuple))
            bucket = (bucket + 1) & (buckets.Length - 1);
        return bucket;
    }
}
