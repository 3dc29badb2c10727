using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Numerics;

/// <summary>Linear algebra on four small problems at once, one in each SIMD lane. Matrices are square and row-major.</summary>
/// <remarks>
/// Many problems go in groups of four, with the last group padded. Their vectors are laid out by group and then entry. The width is fixed,
/// so that sums across problems have the same order on every processor.
/// </remarks>
internal static class SmallMatrices
{
    public const int Width = 4;

    public static int Groups(int problems) => (problems + Width - 1) / Width;

    /// <summary>One problem's entry, in vectors of some size that are laid out by group.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ref double Entry(Four[] vectors, int size, int problem, int entry) =>
        ref Unsafe.Add(ref Unsafe.As<Four, double>(ref vectors[problem / Width * size + entry]), problem % Width);

    public static Span<double> Flat(Four[] vectors) => MemoryMarshal.Cast<Four, double>(vectors.AsSpan());

    /// <summary>The inner product over the length of the first argument.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Four Dot(ReadOnlySpan<Four> left, ReadOnlySpan<Four> right)
    {
        var sum = Four.Zero;
        for (var i = 0; i < left.Length; i++)
            sum += left[i] * right[i];
        return sum;
    }

    /// <summary>Replaces the lower triangle of S by R, with R R' = S. A lane that is not positive definite gets NaN.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Factor(Span<Four> matrix, int size)
    {
        for (var i = 0; i < size; i++)
        {
            var row = matrix.Slice(i * size, i + 1);
            for (var j = 0; j < i; j++)
                row[j] = (row[j] - Dot(row[..j], matrix[(j * size)..])) / matrix[j * size + j];
            row[i] = Vector256.Sqrt(row[i] - Dot(row[..i], row));
        }
    }

    /// <summary>Replaces R̄ by the adjoint of the lower triangle of S: <see cref="Factor"/> in reverse.</summary>
    /// <remarks>
    /// S̄ᵢⱼ = R̄ᵢⱼ / Rⱼⱼ, halved on the diagonal. Then R̄ᵢₖ loses S̄ᵢⱼ Rⱼₖ, and R̄ⱼₖ loses S̄ᵢⱼ Rᵢₖ, for the entries that Rᵢⱼ read.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void FactorReverse(ReadOnlySpan<Four> root, Span<Four> adjoints, int size)
    {
        for (var i = size - 1; i >= 0; i--)
        {
            for (var j = i; j >= 0; j--)
            {
                var adjoint = adjoints[i * size + j] / root[j * size + j] * (i == j ? 0.5 : 1);
                adjoints[i * size + j] = adjoint;
                if (j < i)
                    adjoints[j * size + j] -= adjoint * root[i * size + j];
                for (var k = 0; k < j; k++)
                {
                    adjoints[i * size + k] -= adjoint * root[j * size + k];
                    adjoints[j * size + k] -= adjoint * root[i * size + k];
                }
            }
        }
    }

    /// <summary>Replaces x by R⁻¹x, for a lower triangular R.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void SolveLower(ReadOnlySpan<Four> root, Span<Four> x)
    {
        for (var i = 0; i < x.Length; i++)
            x[i] = (x[i] - Dot(x[..i], root[(i * x.Length)..])) / root[i * x.Length + i];
    }

    /// <summary>Replaces x by R'⁻¹x, going by columns of R', which are contiguous.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void SolveUpper(ReadOnlySpan<Four> root, Span<Four> x)
    {
        for (var i = x.Length - 1; i >= 0; i--)
        {
            var row = root.Slice(i * x.Length, i + 1);
            var value = x[i] / row[i];
            x[i] = value;
            for (var j = 0; j < i; j++)
                x[j] -= row[j] * value;
        }
    }

    /// <summary>Subtracts x y' from a lower triangle.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void SubtractOuter(ReadOnlySpan<Four> x, ReadOnlySpan<Four> y, Span<Four> lower)
    {
        for (var i = 0; i < x.Length; i++)
        {
            var row = lower.Slice(i * x.Length, i + 1);
            for (var j = 0; j < row.Length; j++)
                row[j] -= x[i] * y[j];
        }
    }
}
