using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using static Bayes.Numerics.Operations;

namespace Bayes.Numerics;

/// <summary>
/// Arithmetic over spans, and the few reductions that solvers need. The result may be one of the inputs.
/// Sums run in a fixed order, so they do not depend on where an array happens to lie in memory.
/// </summary>
internal static class Simd
{
    /// <summary>For a loop over lanes: fully optimised from its first call, and compiled apart from its callers.</summary>
    public const MethodImplOptions Kernel = MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining;

    public static bool IsWide => Vector512.IsHardwareAccelerated;

    public static void Add(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Addition>(a, b, b, result);

    public static void Subtract(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Subtraction>(a, b, b, result);

    public static void Multiply(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) =>
        Map<Multiplication>(a, b, b, result);

    public static void Divide(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Division>(a, b, b, result);

    public static void Max(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Maximum>(a, b, b, result);

    /// <summary>a * b + c.</summary>
    public static void MultiplyAdd(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result) =>
        Map<FusedMultiplyAdd>(a, b, c, result);

    /// <summary>a * b + c, where a zero in a cancels even an infinite b.</summary>
    public static void AbsorbingMultiplyAdd(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result) =>
        Map<AbsorbingMultiplyAdd>(a, b, c, result);

    /// <summary>Adds a multiple of x to the total.</summary>
    public static void AddMultiple(double multiple, ReadOnlySpan<double> x, Span<double> total)
    {
        if (IsWide)
            AddMultiple<WideLanes>(multiple, x, total);
        else
            AddMultiple<NativeLanes>(multiple, x, total);
    }

    public static double Dot(ReadOnlySpan<double> a, ReadOnlySpan<double> b) => Fold<FusedMultiplyAdd, Addition>(a, b, 0);

    public static double Sum(ReadOnlySpan<double> values) => Fold<Accumulate<Addition>, Addition>(values, values, 0);

    /// <summary>NaN if any value is.</summary>
    public static double Maximum(ReadOnlySpan<double> values) =>
        Fold<Accumulate<Maximum>, Maximum>(values, values, double.NegativeInfinity);

    /// <summary>NaN if any value is.</summary>
    public static double Minimum(ReadOnlySpan<double> values) =>
        Fold<Accumulate<Minimum>, Minimum>(values, values, double.PositiveInfinity);

    /// <summary>NaN if any value is.</summary>
    public static double MaxNorm(ReadOnlySpan<double> values) => Fold<Accumulate<MaximumMagnitude>, Maximum>(values, values, 0);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Map<TOp>(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result)
        where TOp : IOperation
    {
        // Slicing to the result's length is the bounds check for the unchecked loads that follow.
        ref var x = ref MemoryMarshal.GetReference(a[..result.Length]);
        ref var y = ref MemoryMarshal.GetReference(b[..result.Length]);
        ref var z = ref MemoryMarshal.GetReference(c[..result.Length]);
        if (IsWide)
            Map<TOp, WideLanes>(ref x, ref y, ref z, ref MemoryMarshal.GetReference(result), (nuint)result.Length);
        else
            Map<TOp, NativeLanes>(ref x, ref y, ref z, ref MemoryMarshal.GetReference(result), (nuint)result.Length);
    }

    [MethodImpl(Kernel)]
    private static void Map<TOp, T>(ref double a, ref double b, ref double c, ref double result, nuint length)
        where TOp : IOperation
        where T : struct, ILanes<T>
    {
        var lanes = (nuint)T.Count;
        if (length < lanes)
        {
            MapShort<TOp, T>(ref a, ref b, ref c, ref result, length);
            return;
        }

        // The last vector overlaps the one before. It is worked out first and stored last, since the result may be an input.
        var last = length - lanes;
        var tail = default(T);
        for (nuint at = last, next = 0; ; at = next, next += lanes)
        {
            var value = TOp.Apply(T.Load(ref a, at), T.Load(ref b, at), T.Load(ref c, at));
            if (at == last)
                tail = value;
            else
                value.Store(ref result, at);
            if (next >= last)
                break;
        }

        tail.Store(ref result, last);
    }

    /// <summary>For a span shorter than one vector: an element at a time, by the same arithmetic as a long one.</summary>
    [MethodImpl(Kernel)]
    private static void MapShort<TOp, T>(ref double a, ref double b, ref double c, ref double result, nuint length)
        where TOp : IOperation
        where T : struct, ILanes<T>
    {
        for (nuint i = 0; i < length; i++)
            Unsafe.Add(ref result, i) = TOp.Apply(T.Of(Unsafe.Add(ref a, i)), T.Of(Unsafe.Add(ref b, i)), T.Of(Unsafe.Add(ref c, i)))[0];
    }

    [MethodImpl(Kernel)]
    private static void AddMultiple<T>(double multiple, ReadOnlySpan<double> x, Span<double> total)
        where T : struct, ILanes<T>
    {
        ref var from = ref MemoryMarshal.GetReference(x[..total.Length]);
        ref var to = ref MemoryMarshal.GetReference(total);
        var i = 0;
        var factor = T.Of(multiple);
        for (; i + T.Count <= total.Length; i += T.Count)
            T.Fma(factor, T.Load(ref from, (nuint)i), T.Load(ref to, (nuint)i)).Store(ref to, (nuint)i);
        for (; i < total.Length; i++)
            total[i] = double.MultiplyAddEstimate(multiple, x[i], total[i]);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Fold<TStep, TMerge>(ReadOnlySpan<double> a, ReadOnlySpan<double> b, double identity)
        where TStep : IOperation
        where TMerge : IOperation
    {
        ref var x = ref MemoryMarshal.GetReference(a);
        ref var y = ref MemoryMarshal.GetReference(b[..a.Length]);
        return IsWide
            ? Fold<TStep, TMerge, WideLanes>(ref x, ref y, (nuint)a.Length, identity)
            : Fold<TStep, TMerge, NativeLanes>(ref x, ref y, (nuint)a.Length, identity);
    }

    /// <summary>The step takes the running result as its third argument. Four accumulators hide the latency of one.</summary>
    [MethodImpl(Kernel)]
    private static double Fold<TStep, TMerge, T>(ref double a, ref double b, nuint length, double identity)
        where TStep : IOperation
        where TMerge : IOperation
        where T : struct, ILanes<T>
    {
        var s0 = T.Of(identity);
        var s1 = s0;
        var s2 = s0;
        var s3 = s0;
        var rest = s0;
        var lanes = (nuint)T.Count;
        nuint i = 0;
        for (; i + 4 * lanes <= length; i += 4 * lanes)
        {
            s0 = TStep.Apply(T.Load(ref a, i), T.Load(ref b, i), s0);
            s1 = TStep.Apply(T.Load(ref a, i + lanes), T.Load(ref b, i + lanes), s1);
            s2 = TStep.Apply(T.Load(ref a, i + 2 * lanes), T.Load(ref b, i + 2 * lanes), s2);
            s3 = TStep.Apply(T.Load(ref a, i + 3 * lanes), T.Load(ref b, i + 3 * lanes), s3);
        }

        for (; i + lanes <= length; i += lanes)
            s0 = TStep.Apply(T.Load(ref a, i), T.Load(ref b, i), s0);
        for (; i < length; i++)
            rest = TStep.Apply(T.Of(Unsafe.Add(ref a, i)), T.Of(Unsafe.Add(ref b, i)), rest);

        var merged = TMerge.Apply(TMerge.Apply(s0, s1, s1), TMerge.Apply(s2, s3, s3), s3);
        for (var lane = 0; lane < T.Count; lane++)
            rest = TMerge.Apply(rest, T.Of(merged[lane]), rest);
        return rest[0];
    }

    /// <summary>A two-argument operation as the step of a fold.</summary>
    private readonly struct Accumulate<TOp> : IOperation
        where TOp : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => TOp.Apply(c, a, a);
    }
}
