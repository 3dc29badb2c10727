using System.Runtime.CompilerServices;

namespace Bayes.Numerics;

/// <summary>
/// exp and log on vectors, to about two units in the last place, and the normal distribution built on them. The hottest loops are
/// mostly exp and log, and the framework's own are not inlined and slow down badly on extreme arguments, such as minus infinity.
/// </summary>
internal static class Elementary
{
    /// <summary>Below this exp gives exactly 0, which keeps subnormal numbers out of later arithmetic.</summary>
    private const double Underflow = -700;
    private const double Overflow = 709;
    private const double Log2E = 1.4426950408889634;
    private const double SqrtHalf = 0.7071067811865476;
    private const double Sqrt2Pi = 2.5066282746310002;

    /// <summary>log 2 in two parts, the first short enough that its product with an exponent is exact.</summary>
    private const double Ln2High = 0.6931471803691238;
    private const double Ln2Low = 1.9082149292705877e-10;

    /// <summary>Adding 1.5 * 2^52 rounds to a whole number, and leaves that number in the lowest bits.</summary>
    private const double RoundingShift = 6755399441055744;
    private const double TwoTo52 = 4503599627370496;
    private const int ExponentBias = 1023;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Exp<T>(T x)
        where T : struct, ILanes<T> => T.IfLess(T.Of(Overflow), x, T.Of(double.PositiveInfinity), ExpOfNonPositive(x));

    /// <summary>exp(x) with no test for overflow: right up to <see cref="Overflow"/>, in fact, and meaningless beyond.</summary>
    /// <remarks>
    /// exp(x) = 2ᵏ exp(r), with k = round(x / log 2) and r = x - k log 2. Then |r| ≤ log(2)/2, where Taylor's series to r¹² is
    /// exact to rounding. Its even and odd terms are summed apart.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T ExpOfNonPositive<T>(T x)
        where T : struct, ILanes<T>
    {
        var bounded = T.IfLess(x, T.Of(Underflow), T.Of(Underflow), x);
        var rounded = T.Fma(bounded, T.Of(Log2E), T.Of(RoundingShift + ExponentBias));
        var k = rounded - T.Of(RoundingShift + ExponentBias);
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
    /// <remarks>
    /// x = 2ᵏ m with m within a factor √2 of 1, so log x = k log 2 + 2 atanh s, with s = (m - 1)/(m + 1) and
    /// atanh s ≈ s + s³/3 + … + s¹⁹/19. The term x - x carries a NaN past the operations on bits.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T LogOfPositive<T>(T x)
        where T : struct, ILanes<T>
    {
        var biased = T.FromExponent(T.AddBits(T.SubtractBits(x, T.Of(SqrtHalf)), T.Of(1)));
        var m = T.AddBits(T.SubtractBits(x, T.ToExponent(biased)), T.Of(1));
        var k = T.AddBits(biased, T.Of(TwoTo52)) - T.Of(TwoTo52 + ExponentBias);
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

    /// <summary>Φ(x), from Φ(-|x|) = exp(-x²/2) <see cref="ScaledTail"/>(|x|).</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T NormalCdf<T>(T x)
        where T : struct, ILanes<T>
    {
        var tail = ExpOfNonPositive(T.Of(-0.5) * x * x) * ScaledTail(T.Abs(x));
        return T.IfLess(x, T.Of(0), tail, T.Of(1) - tail);
    }

    /// <summary>Φ⁻¹, by Abramowitz and Stegun's 26.2.23 and one step of Halley's method.</summary>
    /// <remarks>
    /// For the smaller tail q, the guess z is rational in t = √(-2 log q). With Newton's step e = (Φ(-z) - q)/φ(z),
    /// Halley's is z ← z + e/(1 - z e/2).
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T NormalQuantile<T>(T probability)
        where T : struct, ILanes<T>
    {
        var tail = T.IfLess(probability, T.Of(0.5), probability, T.Of(1) - probability);
        var tailLn = LogOfPositive(T.IfLess(tail, T.Of(1e-290), T.Of(1e-290), tail));
        var t = T.Sqrt(T.Of(-2) * tailLn);
        var guess =
            t
            - T.Fma(T.Fma(t, T.Of(0.010328), T.Of(0.802853)), t, T.Of(2.515517))
                / T.Fma(T.Fma(T.Fma(t, T.Of(0.001308), T.Of(0.189269)), t, T.Of(1.432788)), t, T.Of(1));

        // The guess can be a little below zero, where the tail's fit still holds.
        var newtonStep = (ScaledTail(guess) - ExpOfNonPositive(T.Fma(T.Of(0.5) * guess, guess, tailLn))) * T.Of(Sqrt2Pi);
        var magnitude = guess + newtonStep / (T.Of(1) - T.Of(0.5) * guess * newtonStep);
        return T.IfLess(probability, T.Of(0.5), T.Of(0) - magnitude, magnitude);
    }

    /// <summary>
    /// R(x) = Φ(-x) exp(x²/2), for x at least 0, to a relative 1e-13. It never underflows, so logs of far tails stay finite.
    /// </summary>
    /// <remarks>
    /// R(x) ≈ t P(2t - 1), with t = 4/(4 + x) and P a Chebyshev fit of degree 19, whose even and odd terms are summed apart.
    /// </remarks>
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

    /// <summary>The result of a comparison, or NaN if either side is.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T UnlessNaN<T>(T a, T b, T result)
        where T : struct, ILanes<T> => T.IfEqual(a, a, T.IfEqual(b, b, result, b), a);
}
