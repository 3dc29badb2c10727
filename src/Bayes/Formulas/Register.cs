using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>Where a compiled formula keeps its values: for every row of the table, or for one block from an offset.</summary>
internal readonly record struct Register(double[] Values, bool SpansTable, int Offset = 0)
{
    private const int CacheLineBytes = 64;

    /// <summary>Full-width ones start on a cache line; otherwise every AVX-512 load and store would straddle two.</summary>
    public static Register Scratch(int width)
    {
        if (width < Block.Size)
            return new(new double[width], SpansTable: false);
        var values = GC.AllocateArray<double>(width + CacheLineBytes / sizeof(double) - 1, pinned: true);
        var paddingBytes = (int)(-Marshal.UnsafeAddrOfPinnedArrayElement(values, 0) & (CacheLineBytes - 1));
        return new(values, SpansTable: false, paddingBytes / sizeof(double));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Span<double> In(Block block) => Values.AsSpan(SpansTable ? block.Start : Offset, block.Count);
}
