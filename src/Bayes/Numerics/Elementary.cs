using System.Runtime.CompilerServices;

namespace Bayes.Numerics;

/// <summary>
/// exp and log on vectors, to about two units in the last place. A sweep is mostly these two, and the framework's own
/// are not inlined and slow down badly on the extreme arguments that unavailable choices produce.
/// </summary>
internal static class Elementary
{
    /// <summary>Below this exp gives exactly 0, which keeps subnormal numbers out of later arithmetic.</summary>
    private const double Underflow = -700;
    private const double Overflow = 709;
    private const double Ln2High = 0.6931471803691238;
    private const double Ln2Low = 1.9082149292705877e-10;

    /// <summary>Adding 1.5 * 2^52 rounds to a whole number, and leaves that number in the lowest bits.</summary>
    private const double Rounder = 6755399441055744;
    private const double TwoTo52 = 4503599627370496;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Exp<T>(T x)
        where T : struct, ILanes<T> => T.IfLess(T.Of(Overflow), x, T.Of(double.PositiveInfinity), ExpOfNonPositive(x));

    /// <summary>Right up to <see cref="Overflow"/>, in fact, and meaningless beyond.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T ExpOfNonPositive<T>(T x)
        where T : struct, ILanes<T>
    {
        // exp(x) = 2^k exp(r) with |r| at most log(2) / 2, where Taylor's series to r^12 is exact to rounding.
        var bounded = T.IfLess(x, T.Of(Underflow), T.Of(Underflow), x);
        var rounded = T.Fma(bounded, T.Of(1.4426950408889634), T.Of(Rounder + 1023));
        var k = rounded - T.Of(Rounder + 1023);
        var r = T.Fma(k, T.Of(-Ln2Low), T.Fma(k, T.Of(-Ln2High), bounded));
        var square = r * r;
        var even = T.Fma(
            T.Fma(
                T.Fma(T.Fma(T.Fma(T.Of(1.0 / 479001600), square, T.Of(1.0 / 3628800)), square, T.Of(1.0 / 40320)), square, T.Of(1.0 / 720)),
                square,
                T.Of(1.0 / 24)
            ),
            square,
            T.Of(0.5)
        );
        var odd = T.Fma(
            T.Fma(T.Fma(T.Fma(T.Of(1.0 / 39916800), square, T.Of(1.0 / 362880)), square, T.Of(1.0 / 5040)), square, T.Of(1.0 / 120)),
            square,
            T.Of(1.0 / 6)
        );
        var series = T.Fma(T.Fma(odd, r, even), square, r) + T.Of(1);
        return T.IfLess(x, T.Of(Underflow), T.Of(0), series * T.ToExponent(rounded));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Log<T>(T x)
        where T : struct, ILanes<T> =>
        T.IfLess(
            x,
            T.Of(2.3e-308),
            T.IfLess(x, T.Of(0), T.Of(double.NaN), T.Of(double.NegativeInfinity)),
            T.IfLess(x, T.Of(double.PositiveInfinity), LogOfPositive(x), x)
        );

    /// <summary>For a finite, normal, positive x; NaN stays NaN.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T LogOfPositive<T>(T x)
        where T : struct, ILanes<T>
    {
        // x = 2^k m with m within a factor root 2 of 1, and log(m) = 2 atanh((m - 1) / (m + 1)).
        var biased = T.FromExponent(T.AddBits(T.SubtractBits(x, T.Of(0.7071067811865476)), T.Of(1)));
        var m = T.AddBits(T.SubtractBits(x, T.ToExponent(biased)), T.Of(1));
        var k = T.AddBits(biased, T.Of(TwoTo52)) - T.Of(TwoTo52 + 1023);
        var s = (m - T.Of(1)) / (m + T.Of(1));
        var square = s * s;
        var fourth = square * square;
        var low = T.Fma(
            T.Fma(T.Fma(T.Fma(T.Of(2.0 / 19), fourth, T.Of(2.0 / 15)), fourth, T.Of(2.0 / 11)), fourth, T.Of(2.0 / 7)),
            fourth,
            T.Of(2.0 / 3)
        );
        var high = T.Fma(T.Fma(T.Fma(T.Of(2.0 / 17), fourth, T.Of(2.0 / 13)), fourth, T.Of(2.0 / 9)), fourth, T.Of(2.0 / 5));
        return T.Fma(k, T.Of(Ln2High + Ln2Low), T.Fma(T.Fma(T.Fma(high, square, low), square, T.Of(2)), s, x - x));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T NormalCdf<T>(T x)
        where T : struct, ILanes<T>
    {
        var tail = ExpOfNonPositive(T.Of(-0.5) * x * x) * ScaledTail(T.Abs(x));
        return T.IfLess(x, T.Of(0), tail, T.Of(1) - tail);
    }

    /// <summary>Abramowitz and Stegun's 26.2.23 and one step of Halley's method.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T NormalQuantile<T>(T probability)
        where T : struct, ILanes<T>
    {
        var tail = T.IfLess(probability, T.Of(0.5), probability, T.Of(1) - probability);
        var tailLn = LogOfPositive(T.IfLess(tail, T.Of(1e-290), T.Of(1e-290), tail));
        var t = T.Sqrt(T.Of(-2) * tailLn);
        var rough =
            t
            - T.Fma(T.Fma(t, T.Of(0.010328), T.Of(0.802853)), t, T.Of(2.515517))
                / T.Fma(T.Fma(T.Fma(t, T.Of(0.001308), T.Of(0.189269)), t, T.Of(1.432788)), t, T.Of(1));

        // The start can be a little below zero, where the tail's fit still holds.
        var excess = (ScaledTail(rough) - ExpOfNonPositive(T.Fma(T.Of(0.5) * rough, rough, tailLn))) * T.Of(2.5066282746310002);
        var size = rough + excess / (T.Of(1) - T.Of(0.5) * rough * excess);
        return T.IfLess(probability, T.Of(0.5), T.Of(0) - size, size);
    }

    /// <summary>
    /// The normal upper tail times exp(x^2 / 2), for x at least 0, to a relative 1e-13: a Chebyshev fit in t = 4 / (4 + x).
    /// It never underflows, so logs of far tails stay finite.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T ScaledTail<T>(T x)
        where T : struct, ILanes<T>
    {
        var t = T.Of(4) / (T.Of(4) + x);
        var u = T.Fma(t, T.Of(2), T.Of(-1));
        var square = u * u;
        var even = T.Fma(T.Of(-5.680280757511325e-09), square, T.Of(4.065453282126561e-08));
        even = T.Fma(T.Fma(even, square, T.Of(-1.28660480541702e-07)), square, T.Of(1.600593348041303e-07));
        even = T.Fma(T.Fma(even, square, T.Of(-4.6902215295763493e-07)), square, T.Of(3.3333987099470746e-05));
        even = T.Fma(T.Fma(even, square, T.Of(-0.0008699227765041075)), square, T.Of(0.015099143698407409));
        even = T.Fma(T.Fma(even, square, T.Of(0.09678435018628588)), square, T.Of(0.18882128260393422));
        var odd = T.Fma(T.Of(-3.2958583058737972e-09), square, T.Of(3.716478350859919e-08));
        odd = T.Fma(T.Fma(odd, square, T.Of(-2.527526371954989e-07)), square, T.Of(1.4778822430851951e-06));
        odd = T.Fma(T.Fma(odd, square, T.Of(-8.785148642345194e-06)), square, T.Of(5.7773448176931985e-05));
        odd = T.Fma(T.Fma(odd, square, T.Of(-0.00040770456935176566)), square, T.Of(0.0018850472381105419));
        odd = T.Fma(T.Fma(odd, square, T.Of(0.04663046449002336)), square, T.Of(0.1519741604929725));
        return t * T.Fma(odd, u, even);
    }

    /// <summary>The verdict of a comparison, or NaN if either side is.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Defined<T>(T a, T b, T verdict)
        where T : struct, ILanes<T> => T.IfEqual(a, a, T.IfEqual(b, b, verdict, b), a);
}
