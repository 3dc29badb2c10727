using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Lanes = System.Numerics.Vector<double>;

namespace Bayes.Formulas;

/// <summary>
/// <see cref="Arithmetic"/> over spans, and the few reductions that solvers need. The result may be one of the inputs.
/// Sums run in a fixed order, so they do not depend on where an array happens to lie in memory.
/// </summary>
internal static class Simd
{
    /// <summary>Vector exp slows tenfold on any argument much below this.</summary>
    private const double Underflow = -700;

    private interface IOperation
    {
        static abstract Lanes Apply(Lanes a, Lanes b, Lanes c);
    }

    public static void Apply(Op op, ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result)
    {
        switch (op)
        {
            case Op.Add: Map<Plus>(a, b, b, result); break;
            case Op.Subtract: Map<Minus>(a, b, b, result); break;
            case Op.Multiply: Map<Times>(a, b, b, result); break;
            case Op.Weigh: Map<Weighed>(a, b, b, result); break;
            case Op.Divide: Map<Over>(a, b, b, result); break;
            case Op.Min: Map<Least>(a, b, b, result); break;
            case Op.Max: Map<Greatest>(a, b, b, result); break;
            case Op.Less: Map<Below>(a, b, b, result); break;
            case Op.LessOrEqual: Map<NotAbove>(a, b, b, result); break;
            case Op.Equal: Map<Same>(a, b, b, result); break;
            case Op.If: Map<Branch>(a, b, c, result); break;
            case Op.Exp: TensorPrimitives.Exp(a, result); break;
            case Op.Log: TensorPrimitives.Log(a, result); break;
            case Op.Sqrt: TensorPrimitives.Sqrt(a, result); break;
            default:
                for (var i = 0; i < result.Length; i++)
                    result[i] = Arithmetic.Apply(op, a[i], b[i]);
                break;
        }
    }

    public static void Add(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Plus>(a, b, b, result);

    public static void Subtract(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Minus>(a, b, b, result);

    public static void Multiply(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Times>(a, b, b, result);

    public static void Divide(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Over>(a, b, b, result);

    public static void Max(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result) => Map<Greatest>(a, b, b, result);

    /// <summary>a * b + c.</summary>
    public static void MultiplyAdd(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result) =>
        Map<TimesPlus>(a, b, c, result);

    /// <summary>a * b + c, where a zero in a cancels even an infinite b.</summary>
    public static void WeighAdd(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result) =>
        Map<WeighedPlus>(a, b, c, result);

    /// <summary>exp((a - b) * c), for a no greater than b; exactly 0 where that would underflow.</summary>
    public static void ExpOfShortfall(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result)
    {
        Map<Shortfall>(a, b, c, result);
        TensorPrimitives.Exp(result, result);
        Map<Flushed>(result, result, result, result);
    }

    /// <summary>Adds a multiple of x to the total.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void AddMultiple(double multiple, ReadOnlySpan<double> x, Span<double> total)
    {
        var from = MemoryMarshal.Cast<double, Lanes>(x[..total.Length]);
        var to = MemoryMarshal.Cast<double, Lanes>(total);
        var factor = new Lanes(multiple);
        for (var i = 0; i < to.Length; i++)
            to[i] = Vector.MultiplyAddEstimate(factor, from[i], to[i]);
        for (var i = to.Length * Lanes.Count; i < total.Length; i++)
            total[i] += multiple * x[i];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Dot(ReadOnlySpan<double> a, ReadOnlySpan<double> b)
    {
        var left = MemoryMarshal.Cast<double, Lanes>(a);
        var right = MemoryMarshal.Cast<double, Lanes>(b[..a.Length]);
        Lanes s0 = default, s1 = default, s2 = default, s3 = default;
        var i = 0;
        for (; i + 3 < left.Length; i += 4)
        {
            s0 = Vector.MultiplyAddEstimate(left[i], right[i], s0);
            s1 = Vector.MultiplyAddEstimate(left[i + 1], right[i + 1], s1);
            s2 = Vector.MultiplyAddEstimate(left[i + 2], right[i + 2], s2);
            s3 = Vector.MultiplyAddEstimate(left[i + 3], right[i + 3], s3);
        }

        var sum = Vector.Sum(s0 + s1 + (s2 + s3));
        for (i *= Lanes.Count; i < a.Length; i++)
            sum += a[i] * b[i];
        return sum;
    }

    public static double Sum(ReadOnlySpan<double> values) => Fold<Plus>(values, 0, Op.Add);

    /// <summary>NaN if any value is.</summary>
    public static double Largest(ReadOnlySpan<double> values) => Fold<Greatest>(values, double.NegativeInfinity, Op.Max);

    /// <summary>NaN if any value is.</summary>
    public static double Smallest(ReadOnlySpan<double> values) => Fold<Least>(values, double.PositiveInfinity, Op.Min);

    /// <summary>NaN if any value is.</summary>
    public static double LargestMagnitude(ReadOnlySpan<double> values) => Fold<GreatestMagnitude>(values, 0, Op.Max);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double Fold<T>(ReadOnlySpan<double> values, double identity, Op across)
        where T : IOperation
    {
        var blocks = MemoryMarshal.Cast<double, Lanes>(values);
        Lanes s0 = new(identity), s1 = s0, s2 = s0, s3 = s0;
        var i = 0;
        for (; i + 3 < blocks.Length; i += 4)
        {
            s0 = T.Apply(s0, blocks[i], default);
            s1 = T.Apply(s1, blocks[i + 1], default);
            s2 = T.Apply(s2, blocks[i + 2], default);
            s3 = T.Apply(s3, blocks[i + 3], default);
        }

        for (; i < blocks.Length; i++)
            s0 = T.Apply(s0, blocks[i], default);
        var (lanes, rest) = (T.Apply(T.Apply(s0, s1, default), T.Apply(s2, s3, default), default), new Lanes(identity));
        for (i *= Lanes.Count; i < values.Length; i++)
            rest = T.Apply(rest, new(values[i]), default);

        var result = rest[0];
        for (var lane = 0; lane < Lanes.Count; lane++)
            result = Arithmetic.Apply(across, result, lanes[lane]);
        return result;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Map<T>(ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result)
        where T : IOperation
    {
        // Slicing to the result's length is the bounds check for the unchecked loads below.
        ref var x = ref MemoryMarshal.GetReference(a[..result.Length]);
        ref var y = ref MemoryMarshal.GetReference(b[..result.Length]);
        ref var z = ref MemoryMarshal.GetReference(c[..result.Length]);
        ref var to = ref MemoryMarshal.GetReference(result);
        var (i, length) = ((nuint)0, (nuint)result.Length);
        for (; i + (nuint)Lanes.Count <= length; i += (nuint)Lanes.Count)
            T.Apply(Vector.LoadUnsafe(ref x, i), Vector.LoadUnsafe(ref y, i), Vector.LoadUnsafe(ref z, i)).StoreUnsafe(ref to, i);
        for (; i < length; i++)
            Unsafe.Add(ref to, i) = T.Apply(new(Unsafe.Add(ref x, i)), new(Unsafe.Add(ref y, i)), new(Unsafe.Add(ref z, i)))[0];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes Verdict(Vector<long> holds, Lanes a, Lanes b) =>
        Vector.ConditionalSelect(Vector.Equals(a, a) & Vector.Equals(b, b), Vector.ConditionalSelect(holds, Lanes.One, Lanes.Zero), new(double.NaN));

    private readonly struct Plus : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => a + b;
    }

    private readonly struct Minus : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => a - b;
    }

    private readonly struct Times : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => a * b;
    }

    private readonly struct Over : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => a / b;
    }

    private readonly struct TimesPlus : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Vector.MultiplyAddEstimate(a, b, c);
    }

    private readonly struct Weighed : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) =>
            Vector.ConditionalSelect(Vector.Equals(a, Lanes.Zero) | Vector.Equals(b, Lanes.Zero), Lanes.Zero, a * b);
    }

    private readonly struct WeighedPlus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) =>
            Vector.ConditionalSelect(Vector.Equals(a, Lanes.Zero), c, Vector.MultiplyAddEstimate(a, b, c));
    }

    private readonly struct Least : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Vector.Min(a, b);
    }

    private readonly struct Greatest : IOperation
    {
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Vector.Max(a, b);
    }

    private readonly struct GreatestMagnitude : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Vector.Max(a, Vector.Abs(b));
    }

    private readonly struct Below : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Verdict(Vector.LessThan(a, b), a, b);
    }

    private readonly struct NotAbove : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Verdict(Vector.LessThanOrEqual(a, b), a, b);
    }

    private readonly struct Same : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Verdict(Vector.Equals(a, b), a, b);
    }

    private readonly struct Branch : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) =>
            Vector.ConditionalSelect(Vector.Equals(a, Lanes.Zero), c, Vector.ConditionalSelect(Vector.Equals(a, a), b, a));
    }

    private readonly struct Shortfall : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c)
        {
            var gap = (a - b) * c;
            return Vector.ConditionalSelect(Vector.LessThan(gap, new(Underflow)), new Lanes(Underflow), gap);
        }
    }

    private readonly struct Flushed : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Lanes Apply(Lanes a, Lanes b, Lanes c) => Vector.ConditionalSelect(Vector.LessThan(a, new(1e-300)), Lanes.Zero, a);
    }
}
