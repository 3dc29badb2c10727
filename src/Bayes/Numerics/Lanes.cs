using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace Bayes.Numerics;

/// <summary>
/// A vector of doubles, so that a kernel is written once for every width. <see cref="Vector{T}"/> alone would leave half
/// of each AVX-512 register idle.
/// </summary>
internal interface ILanes<T>
    where T : struct, ILanes<T>
{
    static abstract int Count { get; }

    double this[int lane] { get; }

    static abstract T Load(ref double source, nuint offset);

    static abstract T operator +(T a, T b);

    static abstract T operator -(T a, T b);

    static abstract T operator *(T a, T b);

    static abstract T operator /(T a, T b);

    static abstract T Of(double number);

    /// <summary>a * b + c.</summary>
    static abstract T Fma(T a, T b, T c);

    static abstract T Min(T a, T b);

    static abstract T Max(T a, T b);

    static abstract T Abs(T a);

    static abstract T Sqrt(T a);

    static abstract T IfLess(T a, T b, T then, T otherwise);

    static abstract T IfEqual(T a, T b, T then, T otherwise);

    /// <summary>Adds the bit patterns as integers.</summary>
    static abstract T AddBits(T a, T b);

    static abstract T SubtractBits(T a, T b);

    /// <summary>Shifts the lowest bits into the exponent field.</summary>
    static abstract T ToExponent(T a);

    /// <summary>Shifts the exponent field down to the lowest bits.</summary>
    static abstract T FromExponent(T a);

    void Store(ref double target, nuint offset);
}

/// <summary>Eight lanes, where AVX-512 is at hand.</summary>
internal readonly struct WideLanes(Vector512<double> value) : ILanes<WideLanes>
{
    private readonly Vector512<double> value = value;

    public static int Count => Vector512<double>.Count;

    public double this[int lane] => value[lane];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Load(ref double source, nuint offset) => new(Vector512.LoadUnsafe(ref source, offset));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes operator +(WideLanes a, WideLanes b) => new(a.value + b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes operator -(WideLanes a, WideLanes b) => new(a.value - b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes operator *(WideLanes a, WideLanes b) => new(a.value * b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes operator /(WideLanes a, WideLanes b) => new(a.value / b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Of(double number) => new(Vector512.Create(number));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Fma(WideLanes a, WideLanes b, WideLanes c) => new(Vector512.MultiplyAddEstimate(a.value, b.value, c.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Min(WideLanes a, WideLanes b) => new(Vector512.Min(a.value, b.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Max(WideLanes a, WideLanes b) => new(Vector512.Max(a.value, b.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Abs(WideLanes a) => new(Vector512.Abs(a.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes Sqrt(WideLanes a) => new(Vector512.Sqrt(a.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes IfLess(WideLanes a, WideLanes b, WideLanes then, WideLanes otherwise) =>
        new(Vector512.ConditionalSelect(Vector512.LessThan(a.value, b.value), then.value, otherwise.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes IfEqual(WideLanes a, WideLanes b, WideLanes then, WideLanes otherwise) =>
        new(Vector512.ConditionalSelect(Vector512.Equals(a.value, b.value), then.value, otherwise.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes AddBits(WideLanes a, WideLanes b) =>
        new(Vector512.AsDouble(Vector512.AsUInt64(a.value) + Vector512.AsUInt64(b.value)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes SubtractBits(WideLanes a, WideLanes b) =>
        new(Vector512.AsDouble(Vector512.AsUInt64(a.value) - Vector512.AsUInt64(b.value)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes ToExponent(WideLanes a) => new(Vector512.AsDouble(Vector512.AsUInt64(a.value) << 52));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static WideLanes FromExponent(WideLanes a) => new(Vector512.AsDouble(Vector512.AsUInt64(a.value) >>> 52));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Store(ref double target, nuint offset) => value.StoreUnsafe(ref target, offset);
}

/// <summary>The width that the runtime prefers, on every other machine.</summary>
internal readonly struct NativeLanes(Vector<double> value) : ILanes<NativeLanes>
{
    private readonly Vector<double> value = value;

    public static int Count => Vector<double>.Count;

    public double this[int lane] => value[lane];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Load(ref double source, nuint offset) => new(Vector.LoadUnsafe(ref source, offset));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes operator +(NativeLanes a, NativeLanes b) => new(a.value + b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes operator -(NativeLanes a, NativeLanes b) => new(a.value - b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes operator *(NativeLanes a, NativeLanes b) => new(a.value * b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes operator /(NativeLanes a, NativeLanes b) => new(a.value / b.value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Of(double number) => new(Vector.Create(number));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Fma(NativeLanes a, NativeLanes b, NativeLanes c) =>
        new(Vector.MultiplyAddEstimate(a.value, b.value, c.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Min(NativeLanes a, NativeLanes b) => new(Vector.Min(a.value, b.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Max(NativeLanes a, NativeLanes b) => new(Vector.Max(a.value, b.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Abs(NativeLanes a) => new(Vector.Abs(a.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes Sqrt(NativeLanes a) => new(Vector.SquareRoot(a.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes IfLess(NativeLanes a, NativeLanes b, NativeLanes then, NativeLanes otherwise) =>
        new(Vector.ConditionalSelect(Vector.LessThan(a.value, b.value), then.value, otherwise.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes IfEqual(NativeLanes a, NativeLanes b, NativeLanes then, NativeLanes otherwise) =>
        new(Vector.ConditionalSelect(Vector.Equals(a.value, b.value), then.value, otherwise.value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes AddBits(NativeLanes a, NativeLanes b) =>
        new(Vector.AsVectorDouble(Vector.AsVectorUInt64(a.value) + Vector.AsVectorUInt64(b.value)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes SubtractBits(NativeLanes a, NativeLanes b) =>
        new(Vector.AsVectorDouble(Vector.AsVectorUInt64(a.value) - Vector.AsVectorUInt64(b.value)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes ToExponent(NativeLanes a) => new(Vector.AsVectorDouble(Vector.AsVectorUInt64(a.value) << 52));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static NativeLanes FromExponent(NativeLanes a) => new(Vector.AsVectorDouble(Vector.AsVectorUInt64(a.value) >>> 52));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Store(ref double target, nuint offset) => value.StoreUnsafe(ref target, offset);
}
