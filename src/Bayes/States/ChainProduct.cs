using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Applies the Kronecker product of the chains' matrices one factor at a time, without ever forming it.</summary>
/// <remarks>
/// <para>
/// Chain c has the transition matrix P_c of size n_c, stored row by row: P_c[i, j] is at i n_c + j. A vector is some whole rows of
/// the <see cref="StateLayout"/>, and in each row the cell (i_1, …, i_C) is at Σ_c i_c stride_c.
/// </para>
/// <para>
/// y = (P_1 ⊗ … ⊗ P_C) x is C passes of y[…, i, …] = Σ_j P_c[i, j] x[…, j, …], each along one chain's index. That takes Σ_c n_c
/// multiplications a cell, not Π_c n_c. It is the shuffle algorithm (Fernandes, Plateau and Stewart 1998).
/// </para>
/// </remarks>
internal sealed class ChainProduct
{
    /// <summary>About how many cells go through all the factors together, so that they stay in the cache.</summary>
    private const int ChunkCells = 1024;

    private readonly StateLayout layout;
    private readonly double[][] matrices;
    private readonly double[][] transposes;

    /// <summary>Two chunks, which hold the partial products in turn.</summary>
    private readonly double[][] buffers;
    private readonly int chunkLength;

    /// <summary>The chain that has one row of probabilities for all its levels, and keeps only that; -1 if there is none.</summary>
    private readonly int independent;

    public ChainProduct(StateLayout layout)
    {
        this.layout = layout;
        double[][] Squares() =>
            [.. layout.Exogenous.Select(state => new double[state.Grid!.Count * (state.Role is null ? state.Grid.Count : 1)])];
        independent = layout.Fresh is [] ? -1 : layout.Exogenous.Length - 1;
        matrices = Squares();
        transposes = Squares();
        chunkLength = layout.Width * Math.Max(1, ChunkCells / layout.Width);
        buffers = matrices.Length == 0 ? [] : [new double[chunkLength], new double[chunkLength]];
    }

    public double this[int chain, int from, int to]
    {
        get => matrices[chain][chain == independent ? to : from * Size(chain) + to];
        set
        {
            if (chain == independent)
            {
                matrices[chain][to] = value;
                return;
            }

            matrices[chain][from * Size(chain) + to] = value;
            transposes[chain][to * Size(chain) + from] = value;
        }
    }

    /// <summary>Replaces each cell of some whole rows by the expectation, from that cell, of next period's cell.</summary>
    /// <remarks>expected = (P_1 ⊗ … ⊗ P_C) values.</remarks>
    public void Expect(ReadOnlySpan<double> values, Span<double> expected) => Apply(matrices, transposes, values, expected, skipped: -1);

    /// <summary>The transpose of <see cref="Expect"/>: carries a distribution over cells one period on.</summary>
    /// <remarks>next = (P_1' ⊗ … ⊗ P_C') mass.</remarks>
    public void Advance(ReadOnlySpan<double> mass, Span<double> next) => Apply(transposes, matrices, mass, next, skipped: -1);

    /// <summary>Adds the derivative of the inner product of <paramref name="weights"/> and Expect(values) in one chain's matrix.</summary>
    /// <remarks>
    /// With w the weights, and z the values after every factor but chain c's, ∂(w'Expect(values))/∂P_c[i, j] = Σ w[…, i, …] z[…, j, …],
    /// summed over the rows and the other chains' indices. <paramref name="scratch"/> is overwritten by z, and
    /// <paramref name="matrixGradient"/> is laid out like P_c.
    /// </remarks>
    public void Differentiate(
        int chain,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> weights,
        Span<double> scratch,
        Span<double> matrixGradient
    )
    {
        Apply(matrices, transposes, values, scratch, skipped: chain);
        var size = Size(chain);
        var stride = layout.Strides[chain];
        for (var start = 0; start < values.Length; start += size * stride)
        {
            for (var from = 0; from < size; from++)
            {
                for (var to = 0; to < size; to++)
                    matrixGradient[from * size + to] += Simd.Dot(
                        weights.Slice(start + from * stride, stride),
                        scratch.Slice(start + to * stride, stride)
                    );
            }
        }
    }

    /// <summary>One factor whose cells lie a stride of at least one vector apart: lanes run over the offsets within a stride.</summary>
    /// <remarks>target[start + i stride + offset] = Σ_j P[i, j] source[start + j stride + offset], for four values of i at once.</remarks>
    [MethodImpl(Simd.Kernel)]
    private static void MultiplyStrided<T>(double[] matrix, int size, int stride, ReadOnlySpan<double> source, Span<double> target)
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
                    nint i0 = i;
                    nint i1 = Math.Min(i + 1, size - 1);
                    nint i2 = Math.Min(i + 2, size - 1);
                    nint i3 = Math.Min(i + 3, size - 1);
                    ref var row0 = ref Unsafe.Add(ref entries, i0 * size);
                    ref var row1 = ref Unsafe.Add(ref entries, i1 * size);
                    ref var row2 = ref Unsafe.Add(ref entries, i2 * size);
                    ref var row3 = ref Unsafe.Add(ref entries, i3 * size);
                    T sum0 = default;
                    T sum1 = default;
                    T sum2 = default;
                    T sum3 = default;
                    for (nint j = 0, index = offset; j < size; j++, index += stride)
                    {
                        var x = T.Load(ref from, (nuint)index);
                        sum0 = T.Fma(T.Of(Unsafe.Add(ref row0, j)), x, sum0);
                        sum1 = T.Fma(T.Of(Unsafe.Add(ref row1, j)), x, sum1);
                        sum2 = T.Fma(T.Of(Unsafe.Add(ref row2, j)), x, sum2);
                        sum3 = T.Fma(T.Of(Unsafe.Add(ref row3, j)), x, sum3);
                    }

                    sum0.Store(ref to, (nuint)(i0 * stride + offset));
                    sum1.Store(ref to, (nuint)(i1 * stride + offset));
                    sum2.Store(ref to, (nuint)(i2 * stride + offset));
                    sum3.Store(ref to, (nuint)(i3 * stride + offset));
                }
            }
        }
    }

    /// <summary>The factor whose cells are adjacent, at least one vector of them: lanes run over the outputs.</summary>
    /// <remarks>target[start + i] = Σ_j P'[j, i] source[start + j], for four starts at once. The last ones overlap, as above.</remarks>
    [MethodImpl(Simd.Kernel)]
    private static void MultiplyContiguous<T>(double[] transpose, int size, ReadOnlySpan<double> source, Span<double> target)
        where T : struct, ILanes<T>
    {
        ref var entries = ref MemoryMarshal.GetArrayDataReference(transpose);
        ref var from = ref MemoryMarshal.GetReference(source);
        ref var to = ref MemoryMarshal.GetReference(target[..source.Length]);
        nint last = source.Length - size;
        for (nint start = 0; start <= last; start += 4 * size)
        {
            var start0 = start;
            var start1 = Math.Min(start + size, last);
            var start2 = Math.Min(start + 2 * size, last);
            var start3 = Math.Min(start + 3 * size, last);
            for (var run = 0; run < size; run += T.Count)
            {
                nint offset = Math.Min(run, size - T.Count);
                T sum0 = default;
                T sum1 = default;
                T sum2 = default;
                T sum3 = default;
                for (nint j = 0, index = offset; j < size; j++, index += size)
                {
                    var column = T.Load(ref entries, (nuint)index);
                    sum0 = T.Fma(T.Of(Unsafe.Add(ref from, start0 + j)), column, sum0);
                    sum1 = T.Fma(T.Of(Unsafe.Add(ref from, start1 + j)), column, sum1);
                    sum2 = T.Fma(T.Of(Unsafe.Add(ref from, start2 + j)), column, sum2);
                    sum3 = T.Fma(T.Of(Unsafe.Add(ref from, start3 + j)), column, sum3);
                }

                sum0.Store(ref to, (nuint)(start0 + offset));
                sum1.Store(ref to, (nuint)(start1 + offset));
                sum2.Store(ref to, (nuint)(start2 + offset));
                sum3.Store(ref to, (nuint)(start3 + offset));
            }
        }
    }

    private static void MultiplyScalar(double[] matrix, int size, int stride, ReadOnlySpan<double> source, Span<double> target)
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

    /// <summary>The factor whose rows are all p: target[i] = Σ_j p_j source[j] or, if transposed, target[j] = p_j Σ_i source[i].</summary>
    private static void MultiplyIndependent(double[] row, bool transposed, int stride, ReadOnlySpan<double> source, Span<double> target)
    {
        for (var start = 0; start < source.Length; start += row.Length * stride)
        {
            if (stride == 1 && !transposed)
            {
                target.Slice(start, row.Length).Fill(Simd.Dot(row, source.Slice(start, row.Length)));
                continue;
            }

            for (var offset = start; offset < start + stride; offset++)
            {
                var sum = 0.0;
                for (var i = 0; i < row.Length; i++)
                    sum += (transposed ? 1 : row[i]) * source[offset + i * stride];
                for (var i = 0; i < row.Length; i++)
                    target[offset + i * stride] = (transposed ? row[i] : 1) * sum;
            }
        }
    }

    private int Size(int chain) => layout.Exogenous[chain].Grid!.Count;

    /// <summary>Multiplies by every factor but the skipped one, if any. The source and the target must not overlap.</summary>
    private void Apply(double[][] factors, double[][] transposedFactors, ReadOnlySpan<double> source, Span<double> target, int skipped)
    {
        var count = factors.Length - (skipped < 0 ? 0 : 1);
        if (count == 0)
        {
            source.CopyTo(target);
            return;
        }

        for (var start = 0; start < source.Length; start += chunkLength)
        {
            var length = Math.Min(chunkLength, source.Length - start);
            var from = source.Slice(start, length);
            var done = 0;
            for (var chain = 0; chain < factors.Length; chain++)
            {
                if (chain == skipped)
                    continue;
                done++;
                var to = done == count ? target.Slice(start, length) : buffers[done % 2].AsSpan(0, length);
                var size = Size(chain);
                var stride = layout.Strides[chain];
                if (chain == independent)
                    MultiplyIndependent(matrices[chain], transposed: factors == transposes, stride, from, to);
                else if (Simd.IsWide && stride >= WideLanes.Count)
                    MultiplyStrided<WideLanes>(factors[chain], size, stride, from, to);
                else if (stride >= NativeLanes.Count)
                    MultiplyStrided<NativeLanes>(factors[chain], size, stride, from, to);
                else if (Simd.IsWide && stride == 1 && size >= WideLanes.Count)
                    MultiplyContiguous<WideLanes>(transposedFactors[chain], size, from, to);
                else if (stride == 1 && size >= NativeLanes.Count)
                    MultiplyContiguous<NativeLanes>(transposedFactors[chain], size, from, to);
                else
                    MultiplyScalar(factors[chain], size, stride, from, to);
                from = to;
            }
        }
    }
}
