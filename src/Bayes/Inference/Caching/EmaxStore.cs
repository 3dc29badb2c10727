using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Mcmc;

namespace Bayes.Inference.Caching;

/// <summary>
/// Past value functions, oldest first. Reading them is bound by memory, so each is kept in single precision as its
/// difference from the solution at the mode, and only at the slots that will be read.
/// </summary>
/// <remarks>
/// Entry k is a point's coordinates and Dₖ = Vₖ - V₀, where V₀ is the anchor. Element i of Dₖ belongs to slot <see cref="Slot"/>(i),
/// and zeros pad it to a whole number of vectors. A weighted sum is V₀ + Σₖ wₖ Dₖ, which is Σₖ wₖ Vₖ if the weights sum to one.
/// </remarks>
/// <param name="anchor">The solution at the mode.</param>
/// <param name="slots">The slots to keep; null for all from <paramref name="first"/> on.</param>
/// <param name="first">Slots before this are always zero.</param>
/// <param name="dimension">The number of coordinates of an entry.</param>
internal sealed class EmaxStore(double[] anchor, int[]? slots, int first, int dimension) : IResumable
{
    /// <summary>Values summed at a time, so that the running sums stay in the processor's cache.</summary>
    private const int Chunk = 2048;

    /// <summary>The floats in the widest vector.</summary>
    private const int Alignment = 16;

    private readonly List<(double[] Coordinates, float[] Difference)> entries = [];

    public int Count => entries.Count;

    /// <summary>Values in an entry.</summary>
    public int Length { get; } = slots?.Length ?? anchor.Length - first;

    public double[] Coordinates(int entry) => entries[entry].Coordinates;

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
        copy.entries.AddRange(entries.Select(entry => ((double[])entry.Coordinates.Clone(), (float[])entry.Difference.Clone())));
        return copy;
    }

    /// <summary>Adds an entry, in place of the oldest if the window is full.</summary>
    public void Add(ReadOnlySpan<double> coordinates, double[] emax, int window)
    {
        var entry = Count >= window ? entries[0] : NewEntry();
        entries.RemoveRange(0, Math.Max(0, Count + 1 - window));
        entries.Add(entry);
        Set(Count - 1, coordinates, emax);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Set(int index, ReadOnlySpan<double> coordinates, double[] emax)
    {
        var entry = entries[index];
        coordinates.CopyTo(entry.Coordinates);
        var done = 0;
        if (slots is null)
        {
            var values = MemoryMarshal.Cast<double, Vector<double>>(emax.AsSpan(first));
            var origin = MemoryMarshal.Cast<double, Vector<double>>(anchor.AsSpan(first));
            for (var i = 0; i + 1 < values.Length; i += 2, done += Vector<float>.Count)
                Vector.Narrow(values[i] - origin[i], values[i + 1] - origin[i + 1]).CopyTo(entry.Difference, done);
        }

        for (var i = done; i < Length; i++)
            entry.Difference[i] = (float)(emax[Slot(i)] - anchor[Slot(i)]);
    }

    /// <summary>Writes the anchor plus one or two weighted sums of the entries' differences from it, in a single pass over them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void WeightedSum(ReadOnlySpan<double> weights, double[] emax, ReadOnlySpan<double> otherWeights, double[]? otherEmax)
    {
        // The entries that have weight in either sum are listed, and padded with zero weights to a multiple of four.
        Span<int> used = stackalloc int[Count + 3];
        Span<float> usedWeights = stackalloc float[Count + 3];
        Span<float> otherUsedWeights = stackalloc float[Count + 3];
        var count = 0;
        for (var entry = 0; entry < Count; entry++)
        {
            used[count] = entry;
            usedWeights[count] = (float)weights[entry];
            otherUsedWeights[count] = otherEmax is null ? 0 : (float)otherWeights[entry];
            count += usedWeights[count] != 0 || otherUsedWeights[count] != 0 ? 1 : 0;
        }

        for (; count % 4 != 0; count++)
        {
            used[count] = used[0];
            usedWeights[count] = 0;
            otherUsedWeights[count] = 0;
        }

        var padded = Padded(Length);
        Span<float> sums = stackalloc float[2 * Math.Min(Chunk, padded)];
        for (var start = 0; start < padded; start += Chunk)
        {
            var length = Math.Min(Chunk, padded - start);
            sums.Clear();
            for (var k = 0; k < count; k += 4)
                AddFour(used.Slice(k, 4), usedWeights[k..], otherUsedWeights[k..], start, sums[..length], sums.Slice(length, length));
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
        foreach (var (coordinates, difference) in entries)
        {
            archive.Values<double>(coordinates);
            archive.Values(difference.AsSpan(0, Length));
        }
    }

    private static int Padded(int length) => (length + Alignment - 1) / Alignment * Alignment;

    private (double[] Coordinates, float[] Difference) NewEntry() => (new double[dimension], new float[Padded(Length)]);

    /// <summary>Where an entry's element lies in a whole solution.</summary>
    private int Slot(int index) => slots is null ? first + index : slots[index];

    /// <summary>Adds one chunk of four entries to both sums.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddFour(
        ReadOnlySpan<int> used,
        ReadOnlySpan<float> usedWeights,
        ReadOnlySpan<float> otherUsedWeights,
        int start,
        Span<float> sums,
        Span<float> otherSums
    )
    {
        ref var e0 = ref entries[used[0]].Difference[start];
        ref var e1 = ref entries[used[1]].Difference[start];
        ref var e2 = ref entries[used[2]].Difference[start];
        ref var e3 = ref entries[used[3]].Difference[start];
        ref var a = ref sums[0];
        ref var b = ref otherSums[0];
        Vector<float> a0 = new(usedWeights[0]),
            a1 = new(usedWeights[1]),
            a2 = new(usedWeights[2]),
            a3 = new(usedWeights[3]);
        Vector<float> b0 = new(otherUsedWeights[0]),
            b1 = new(otherUsedWeights[1]),
            b2 = new(otherUsedWeights[2]),
            b3 = new(otherUsedWeights[3]);
        for (nuint i = 0; i < (nuint)sums.Length; i += (nuint)Vector<float>.Count)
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

    /// <summary>Writes the anchor plus one chunk of a sum, in double precision, to the slots that the chunk stands for.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Unpack(ReadOnlySpan<float> difference, int start, double[] emax)
    {
        var done = 0;
        if (slots is null)
        {
            emax.AsSpan(0, start == 0 ? first : 0).Clear();
            var origin = MemoryMarshal.Cast<double, Vector<double>>(anchor.AsSpan(first + start));
            var values = MemoryMarshal.Cast<double, Vector<double>>(emax.AsSpan(first + start));
            for (var i = 0; done + Vector<float>.Count <= difference.Length; i += 2, done += Vector<float>.Count)
            {
                Vector.Widen(new Vector<float>(difference[done..]), out var low, out var high);
                values[i] = origin[i] + low;
                values[i + 1] = origin[i + 1] + high;
            }
        }

        for (var i = done; i < difference.Length; i++)
            emax[Slot(start + i)] = anchor[Slot(start + i)] + difference[i];
    }
}
