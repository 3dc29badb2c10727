namespace Bayes.Numerics;

/// <summary>
/// A vector of doubles, so that a kernel is written once for every width. <see cref="System.Numerics.Vector{T}"/> alone would
/// leave half of each AVX-512 register idle.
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

    /// <summary>Whether a is less than b in some lane.</summary>
    static abstract bool AnyLess(T a, T b);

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
