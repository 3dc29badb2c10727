using System.Numerics;
using System.Runtime.CompilerServices;

namespace Bayes.Numerics;

/// <summary>The width that the runtime prefers, for machines without AVX-512.</summary>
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
    public static bool AnyLess(NativeLanes a, NativeLanes b) => Vector.LessThanAny(a.value, b.value);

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
