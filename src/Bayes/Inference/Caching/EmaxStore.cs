using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Mcmc;

namespace Bayes.Inference.Caching;

/// <summary>
/// Past value functions, oldest first. Reading them is bound by memory, so each is kept in single precision as its
/// difference from the solution at the mode, and only at the slots that will be read.
/// </summary>
/// <param name="anchor">The solution at the mode.</param>
/// <param name="slots">The slots to keep; null for all from <paramref name="first"/> on.</param>
/// <param name="first">Slots before this are always zero.</param>
/// <param name="dimension">The number of coordinates of a place.</param>
internal sealed class EmaxStore(double[] anchor, int[]? slots, int first, int dimension) : IResumable
{
    private const int Chunk = 2048;
    private readonly List<(double[] Place, float[] Excess)> entries = [];

    public int Count => entries.Count;

    /// <summary>Values in an entry.</summary>
    public int Length { get; } = slots?.Length ?? anchor.Length - first;

    public double[] Coordinates(int entry) => entries[entry].Place;

    public EmaxStore EmptyCopy() => new(anchor, slots, first, dimension);

    /// <summary>A store that shares the oldest entries with this one.</summary>
    public EmaxStore First(int count)
    {
        var part = EmptyCopy();
        part.entries.AddRange(entries.Take(count));
        return part;
    }

    /// <summary>Adds blank entries, for threads to <see cref="Set"/>.</summary>
    public void Reserve(int count)
    {
        while (Count < count)
            entries.Add(NewEntry());
    }

    public EmaxStore Copy()
    {
        var copy = EmptyCopy();
        copy.entries.AddRange(entries.Select(entry => ((double[])entry.Place.Clone(), (float[])entry.Excess.Clone())));
        return copy;
    }

    /// <summary>Adds an entry, in place of the oldest if the window is full.</summary>
    public void Add(ReadOnlySpan<double> place, double[] emax, int window)
    {
        var entry = Count >= window ? entries[0] : NewEntry();
        entries.RemoveRange(0, Math.Max(0, Count + 1 - window));
        entries.Add(entry);
        Set(Count - 1, place, emax);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Set(int index, ReadOnlySpan<double> place, double[] emax)
    {
        var entry = entries[index];
        place.CopyTo(entry.Place);
        var done = 0;
        if (slots is null)
        {
            var values = MemoryMarshal.Cast<double, Vector<double>>(emax.AsSpan(first));
            var origin = MemoryMarshal.Cast<double, Vector<double>>(anchor.AsSpan(first));
            for (var i = 0; i + 1 < values.Length; i += 2, done += Vector<float>.Count)
                Vector.Narrow(values[i] - origin[i], values[i + 1] - origin[i + 1]).CopyTo(entry.Excess, done);
        }

        for (var i = done; i < Length; i++)
            entry.Excess[i] = (float)(emax[Slot(i)] - anchor[Slot(i)]);
    }

    /// <summary>Writes the anchor plus one or two weighted sums of the entries' differences from it, in a single pass over them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void WeightedSum(ReadOnlySpan<double> weights, double[] emax, ReadOnlySpan<double> otherWeights, double[]? otherEmax)
    {
        Span<int> used = stackalloc int[Count + 3];
        Span<float> left = stackalloc float[Count + 3];
        Span<float> right = stackalloc float[Count + 3];
        var count = 0;
        for (var entry = 0; entry < Count; entry++)
        {
            used[count] = entry;
            left[count] = (float)weights[entry];
            right[count] = otherEmax is null ? 0 : (float)otherWeights[entry];
            count += left[count] != 0 || right[count] != 0 ? 1 : 0;
        }

        for (; count % 4 != 0; count++)
        {
            used[count] = used[0];
            left[count] = 0;
            right[count] = 0;
        }

        var padded = Padded(Length);
        Span<float> sums = stackalloc float[2 * Math.Min(Chunk, padded)];
        for (var start = 0; start < padded; start += Chunk)
        {
            var length = Math.Min(Chunk, padded - start);
            sums.Clear();
            for (var k = 0; k < count; k += 4)
                AddFour(used.Slice(k, 4), left[k..], right[k..], start, sums[..length], sums.Slice(length, length));
            Unpack(sums[..Math.Min(length, Length - start)], start, emax);
            if (otherEmax is not null)
                Unpack(sums.Slice(length, Math.Min(length, Length - start)), start, otherEmax);
        }
    }

    public void Persist(Archive archive)
    {
        var count = Count;
        archive.Value(ref count);
        entries.RemoveRange(0, Math.Max(0, Count - count));
        Reserve(count);
        foreach (var (place, excess) in entries)
        {
            archive.Values<double>(place);
            archive.Values(excess.AsSpan(0, Length));
        }
    }

    private static int Padded(int length) => (length + 15) / 16 * 16;

    private (double[] Place, float[] Excess) NewEntry() => (new double[dimension], new float[Padded(Length)]);

    private int Slot(int index) => slots is null ? first + index : slots[index];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddFour(
        ReadOnlySpan<int> used,
        ReadOnlySpan<float> left,
        ReadOnlySpan<float> right,
        int start,
        Span<float> leftSums,
        Span<float> rightSums
    )
    {
        ref var e0 = ref entries[used[0]].Excess[start];
        ref var e1 = ref entries[used[1]].Excess[start];
        ref var e2 = ref entries[used[2]].Excess[start];
        ref var e3 = ref entries[used[3]].Excess[start];
        ref var a = ref leftSums[0];
        ref var b = ref rightSums[0];
        Vector<float> a0 = new(left[0]),
            a1 = new(left[1]),
            a2 = new(left[2]),
            a3 = new(left[3]);
        Vector<float> b0 = new(right[0]),
            b1 = new(right[1]),
            b2 = new(right[2]),
            b3 = new(right[3]);
        for (nuint i = 0; i < (nuint)leftSums.Length; i += (nuint)Vector<float>.Count)
        {
            Vector<float> x0 = Vector.LoadUnsafe(ref e0, i),
                x1 = Vector.LoadUnsafe(ref e1, i),
                x2 = Vector.LoadUnsafe(ref e2, i),
                x3 = Vector.LoadUnsafe(ref e3, i);
            Fma(a3, x3, Fma(a2, x2, Fma(a1, x1, Fma(a0, x0, Vector.LoadUnsafe(ref a, i))))).StoreUnsafe(ref a, i);
            Fma(b3, x3, Fma(b2, x2, Fma(b1, x1, Fma(b0, x0, Vector.LoadUnsafe(ref b, i))))).StoreUnsafe(ref b, i);
        }

        static Vector<float> Fma(Vector<float> x, Vector<float> y, Vector<float> sum) => Vector.MultiplyAddEstimate(x, y, sum);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Unpack(ReadOnlySpan<float> excess, int start, double[] emax)
    {
        var done = 0;
        if (slots is null)
        {
            emax.AsSpan(0, start == 0 ? first : 0).Clear();
            var origin = MemoryMarshal.Cast<double, Vector<double>>(anchor.AsSpan(first + start));
            var values = MemoryMarshal.Cast<double, Vector<double>>(emax.AsSpan(first + start));
            for (var i = 0; done + Vector<float>.Count <= excess.Length; i += 2, done += Vector<float>.Count)
            {
                Vector.Widen(new Vector<float>(excess[done..]), out var low, out var high);
                values[i] = origin[i] + low;
                values[i + 1] = origin[i + 1] + high;
            }
        }

        for (var i = done; i < excess.Length; i++)
            emax[Slot(start + i)] = anchor[Slot(start + i)] + excess[i];
    }
}
