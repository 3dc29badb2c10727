using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Applies the Kronecker product of the chains' matrices one factor at a time, without ever forming it.</summary>
internal sealed class ChainProduct
{
    private readonly StateLayout layout;
    private readonly double[][] matrices;
    private readonly double[][] transposes;
    private readonly double[][] spare;
    private readonly int chunk;

    public ChainProduct(StateLayout layout)
    {
        this.layout = layout;
        double[][] Squares() => [.. layout.Exogenous.Select(state => new double[state.Grid!.Count * state.Grid.Count])];
        matrices = Squares();
        transposes = Squares();
        chunk = layout.Width * Math.Max(1, 1024 / layout.Width);
        spare = matrices.Length == 0 ? [] : [new double[chunk], new double[chunk]];
    }

    public double this[int chain, int from, int to]
    {
        get => matrices[chain][from * Size(chain) + to];
        set => matrices[chain][from * Size(chain) + to] = transposes[chain][to * Size(chain) + from] = value;
    }

    /// <summary>Replaces each cell of some whole rows by the expectation, from that cell, of next period's cell.</summary>
    public void Expect(ReadOnlySpan<double> values, Span<double> expected) => Apply(matrices, transposes, values, expected, skipped: -1);

    /// <summary>The transpose of <see cref="Expect"/>: carries a distribution over cells one period on.</summary>
    public void Advance(ReadOnlySpan<double> mass, Span<double> next) => Apply(transposes, matrices, mass, next, skipped: -1);

    /// <summary>Adds the derivative of the inner product of <paramref name="weights"/> and Expect(values) in one chain's matrix.</summary>
    public void Differentiate(
        int chain,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> weights,
        Span<double> scratch,
        Span<double> slopes
    )
    {
        Apply(matrices, transposes, values, scratch, chain);
        var size = Size(chain);
        var stride = layout.Strides[chain];
        for (var start = 0; start < values.Length; start += size * stride)
        {
            for (var from = 0; from < size; from++)
            {
                for (var to = 0; to < size; to++)
                    slopes[from * size + to] += Simd.Dot(
                        weights.Slice(start + from * stride, stride),
                        scratch.Slice(start + to * stride, stride)
                    );
            }
        }
    }

    /// <summary>One factor whose cells lie a stride of at least one vector apart.</summary>
    [MethodImpl(Simd.Kernel)]
    private static void Across<T>(double[] matrix, int size, int stride, ReadOnlySpan<double> source, Span<double> target)
        where T : struct, ILanes<T>
    {
        ref var entries = ref MemoryMarshal.GetArrayDataReference(matrix);
        for (var start = 0; start < source.Length; start += size * stride)
        {
            ref var from = ref MemoryMarshal.GetReference(source.Slice(start, size * stride));
            ref var to = ref MemoryMarshal.GetReference(target.Slice(start, size * stride));

            // The last vector of a run, and the last four outputs, overlap their neighbours instead of leaving a remainder.
            for (var run = 0; run < stride; run += T.Count)
            {
                var offset = Math.Min(run, stride - T.Count);
                for (var i = 0; i < size; i += 4)
                {
                    nint i0 = i,
                        i1 = Math.Min(i + 1, size - 1),
                        i2 = Math.Min(i + 2, size - 1),
                        i3 = Math.Min(i + 3, size - 1);
                    ref var r0 = ref Unsafe.Add(ref entries, i0 * size);
                    ref var r1 = ref Unsafe.Add(ref entries, i1 * size);
                    ref var r2 = ref Unsafe.Add(ref entries, i2 * size);
                    ref var r3 = ref Unsafe.Add(ref entries, i3 * size);
                    T s0 = default,
                        s1 = default,
                        s2 = default,
                        s3 = default;
                    for (nint j = 0, at = offset; j < size; j++, at += stride)
                    {
                        var x = T.Load(ref from, (nuint)at);
                        s0 = T.Fma(T.Of(Unsafe.Add(ref r0, j)), x, s0);
                        s1 = T.Fma(T.Of(Unsafe.Add(ref r1, j)), x, s1);
                        s2 = T.Fma(T.Of(Unsafe.Add(ref r2, j)), x, s2);
                        s3 = T.Fma(T.Of(Unsafe.Add(ref r3, j)), x, s3);
                    }

                    s0.Store(ref to, (nuint)(i0 * stride + offset));
                    s1.Store(ref to, (nuint)(i1 * stride + offset));
                    s2.Store(ref to, (nuint)(i2 * stride + offset));
                    s3.Store(ref to, (nuint)(i3 * stride + offset));
                }
            }
        }
    }

    /// <summary>The factor whose cells are adjacent, at least one vector of them: lanes run over the outputs.</summary>
    [MethodImpl(Simd.Kernel)]
    private static void Along<T>(double[] transpose, int size, ReadOnlySpan<double> source, Span<double> target)
        where T : struct, ILanes<T>
    {
        ref var entries = ref MemoryMarshal.GetArrayDataReference(transpose);
        ref var from = ref MemoryMarshal.GetReference(source);
        ref var to = ref MemoryMarshal.GetReference(target[..source.Length]);
        nint last = source.Length - size;
        for (nint start = 0; start <= last; start += 4 * size)
        {
            nint g0 = start,
                g1 = Math.Min(start + size, last),
                g2 = Math.Min(start + 2 * size, last),
                g3 = Math.Min(start + 3 * size, last);
            for (var run = 0; run < size; run += T.Count)
            {
                nint offset = Math.Min(run, size - T.Count);
                T s0 = default,
                    s1 = default,
                    s2 = default,
                    s3 = default;
                for (nint j = 0, at = offset; j < size; j++, at += size)
                {
                    var column = T.Load(ref entries, (nuint)at);
                    s0 = T.Fma(T.Of(Unsafe.Add(ref from, g0 + j)), column, s0);
                    s1 = T.Fma(T.Of(Unsafe.Add(ref from, g1 + j)), column, s1);
                    s2 = T.Fma(T.Of(Unsafe.Add(ref from, g2 + j)), column, s2);
                    s3 = T.Fma(T.Of(Unsafe.Add(ref from, g3 + j)), column, s3);
                }

                s0.Store(ref to, (nuint)(g0 + offset));
                s1.Store(ref to, (nuint)(g1 + offset));
                s2.Store(ref to, (nuint)(g2 + offset));
                s3.Store(ref to, (nuint)(g3 + offset));
            }
        }
    }

    private static void Plain(double[] matrix, int size, int stride, ReadOnlySpan<double> source, Span<double> target)
    {
        for (var start = 0; start < source.Length; start += size * stride)
        {
            for (var offset = start; offset < start + stride; offset++)
            {
                for (var i = 0; i < size; i++)
                {
                    var sum = 0.0;
                    for (var j = 0; j < size; j++)
                        sum += matrix[i * size + j] * source[offset + j * stride];
                    target[offset + i * stride] = sum;
                }
            }
        }
    }

    private int Size(int chain) => layout.Exogenous[chain].Grid!.Count;

    /// <summary>The source and the target must not overlap.</summary>
    private void Apply(double[][] factors, double[][] flipped, ReadOnlySpan<double> source, Span<double> target, int skipped)
    {
        var count = factors.Length - (skipped < 0 ? 0 : 1);
        if (count == 0)
        {
            source.CopyTo(target);
            return;
        }

        for (var start = 0; start < source.Length; start += chunk)
        {
            var length = Math.Min(chunk, source.Length - start);
            var from = source.Slice(start, length);
            for (int chain = 0, done = 0; chain < factors.Length; chain++)
            {
                if (chain == skipped)
                    continue;
                var to = ++done == count ? target.Slice(start, length) : spare[done % 2].AsSpan(0, length);
                var size = Size(chain);
                var stride = layout.Strides[chain];
                if (Simd.IsWide && stride >= WideLanes.Count)
                    Across<WideLanes>(factors[chain], size, stride, from, to);
                else if (stride >= NativeLanes.Count)
                    Across<NativeLanes>(factors[chain], size, stride, from, to);
                else if (Simd.IsWide && stride == 1 && size >= WideLanes.Count)
                    Along<WideLanes>(flipped[chain], size, from, to);
                else if (stride == 1 && size >= NativeLanes.Count)
                    Along<NativeLanes>(flipped[chain], size, from, to);
                else
                    Plain(factors[chain], size, stride, from, to);
                from = to;
            }
        }
    }
}
