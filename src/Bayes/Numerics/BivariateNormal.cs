using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MathNet.Numerics;
using static Bayes.Numerics.Elementary;

namespace Bayes.Numerics;

/// <summary>log Φ₂(a, b; ρ): the log probability that two correlated standard normals are below their limits, at any correlation.</summary>
/// <remarks>
/// It follows Drezner and Wesolowsky (1990) as Genz (2004) refines them, scaled so that it cannot underflow. Far in a tail their
/// sums cancel, and an expansion about the corner of the region takes over, with a relative error of under 1%.
/// Throughout, a ≤ b and σ = √(1 - ρ²).
/// </remarks>
internal static class BivariateNormal
{
    private const double HighCorrelation = 0.8;
    private const int Nodes = 10;

    /// <summary>Gauss-Legendre on the unit interval: the weights are column 0, and the points column 2.</summary>
    private static readonly double[][] Rule = Quadrature.Uniform(1, Nodes).Columns;

    public static double ProbabilityLn(double first, double second, double correlation)
    {
        Span<double> result = [0];
        ProbabilityLn([first], [second], [correlation], result);
        return result[0];
    }

    /// <summary>The rule's nodes depend on the correlation, so it is fast where that is the same along the span.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void ProbabilityLn(
        ReadOnlySpan<double> first,
        ReadOnlySpan<double> second,
        ReadOnlySpan<double> correlation,
        Span<double> result
    )
    {
        for (int start = 0, end; start < result.Length; start = end)
        {
            var rho = correlation[start];
            var runLength = correlation[start..result.Length].IndexOfAnyExcept(rho);
            end = runLength > 0 ? start + runLength : result.Length;
            if (Simd.IsWide)
                Run<WideLanes>(first[start..end], second[start..end], rho, result[start..end]);
            else
                Run<NativeLanes>(first[start..end], second[start..end], rho, result[start..end]);
        }
    }

    /// <summary>A run of limits with one correlation.</summary>
    /// <remarks>
    /// Each node has four numbers in a row. At a low correlation they are its weight, sin θ/cos²θ, -1/(2 cos²θ) and 0. At a high one
    /// they are its weight, x², -x²/(2 (1 + r)²) and 1/r, with r = √(1 - x²).
    /// </remarks>
    [MethodImpl(Simd.Kernel)]
    private static void Run<T>(ReadOnlySpan<double> first, ReadOnlySpan<double> second, double rho, Span<double> result)
        where T : struct, ILanes<T>
    {
        Span<double> nodes = stackalloc double[4 * Nodes];
        var sigma = Math.Sqrt(Math.Max(1 - rho * rho, 1e-20));
        var angle = Math.Asin(rho);
        for (var k = 0; k < Nodes; k++)
        {
            var weight = Rule[0][k] / Constants.Pi2;
            var unit = Rule[2][k];
            if (Math.Abs(rho) < HighCorrelation)
            {
                var sine = Math.Sin(angle * unit);
                nodes[4 * k] = weight * angle;
                nodes[4 * k + 1] = sine / (1 - sine * sine);
                nodes[4 * k + 2] = -0.5 / (1 - sine * sine);
                nodes[4 * k + 3] = 0;
            }
            else
            {
                var square = sigma * sigma * unit * unit;
                nodes[4 * k] = weight * sigma;
                nodes[4 * k + 1] = square;
                nodes[4 * k + 2] = -0.5 * square / Math.Pow(1 + Math.Sqrt(1 - square), 2);
                nodes[4 * k + 3] = 1 / Math.Sqrt(1 - square);
            }
        }

        for (var at = 0; at < result.Length;)
        {
            var isFullVector = at + T.Count <= result.Length;
            var x = isFullVector ? T.Load(ref MemoryMarshal.GetReference(first), (nuint)at) : T.Of(first[at]);
            var y = isFullVector ? T.Load(ref MemoryMarshal.GetReference(second), (nuint)at) : T.Of(second[at]);
            var lower = T.Min(x, y);
            var a = T.Min(T.Max(lower, T.Of(-1e5)), T.Of(10));
            var b = T.Max(a, T.Min(T.Max(x, y), T.Abs(a) + T.Of(10)));

            // Probabilities are worked out times exp(scaleLn), which keeps that of the smaller limit near 1.
            var scaleLn = T.IfLess(a, T.Of(0), T.Of(0.5) * a * a, T.Of(0));
            var marginal = ScaledCdf(a, scaleLn);
            var joint =
                Math.Abs(rho) < HighCorrelation
                    ? FromIndependence(a, b, scaleLn, marginal, nodes)
                    : FromPerfectCorrelation(a, b, rho, sigma, scaleLn, marginal, nodes);
            var integrated = LogOfPositive(T.Max(joint, T.Of(1e-300))) - scaleLn;

            // The expansion serves far in the tail, and wherever the integral has lost most of its digits to cancellation.
            var needsExpansion = T.AnyLess(a, T.Of(-8)) || T.AnyLess(joint, T.Of(1e-7) * marginal);
            var expanded = needsExpansion ? FromCorner(a, b, rho, sigma) : integrated;
            var tail = rho < HighCorrelation ? expanded : T.IfLess(b - T.Of(rho) * a, T.Of(-2 * sigma), expanded, integrated);
            var value = T.IfLess(a, T.Of(-8), tail, T.IfLess(joint, T.Of(1e-7) * marginal, expanded, integrated));
            value = T.IfLess(lower, T.Of(double.MinValue), lower, value);
            if (isFullVector)
                value.Store(ref MemoryMarshal.GetReference(result), (nuint)at);
            else
                result[at] = value[0];
            at += isFullVector ? T.Count : 1;
        }
    }

    /// <summary>Φ(limit) exp(scaleLn). The scale must be 1 unless the limit is negative.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T ScaledCdf<T>(T limit, T scaleLn)
        where T : struct, ILanes<T>
    {
        var tail = ScaledTail(T.Abs(limit)) * ExpOfNonPositive(T.Fma(T.Of(-0.5) * limit, limit, scaleLn));
        return T.IfLess(limit, T.Of(0), tail, T.Of(1) - tail);
    }

    /// <summary>The scaled probability, integrated from a correlation of 0.</summary>
    /// <remarks>Φ₂ = Φ(a) Φ(b) + (1/2π) ∫ exp(-(a² + b² - 2ab sin θ)/(2 cos²θ)) dθ, over θ from 0 to asin ρ.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T FromIndependence<T>(T a, T b, T scaleLn, T marginal, ReadOnlySpan<double> nodes)
        where T : struct, ILanes<T>
    {
        var sum = marginal * ScaledCdf(b, T.Of(0));
        var product = a * b;
        var squares = T.Fma(a, a, b * b);
        for (var k = 0; k < nodes.Length; k += 4)
            sum = T.Fma(
                T.Of(nodes[k]),
                ExpOfNonPositive(T.Fma(T.Of(nodes[k + 1]), product, T.Fma(T.Of(nodes[k + 2]), squares, scaleLn))),
                sum
            );
        return sum;
    }

    /// <summary>The scaled probability, integrated back from a correlation of plus or minus one.</summary>
    /// <remarks>
    /// With s the sign of ρ, g = |a - s b|, h = s a b and r = √(1 - x²), let I = (1/2π) ∫ exp(-g²/(2x²) - h/(1 + r))/r dx, over x from
    /// 0 to σ. Then Φ₂ = Φ(a) - I if ρ is positive, and max(0, Φ(a) - Φ(-b)) + I if it is negative. Near x = 0 the integrand is about
    /// exp(-g²/(2x²) - h/2) (1 + c x² (1 + d x²)), with c = (4 - h)/8 and d = (12 - h)/16. That singular part is integrated in
    /// closed form, and only the remainder by the rule.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T FromPerfectCorrelation<T>(T a, T b, double rho, double sigma, T scaleLn, T marginal, ReadOnlySpan<double> nodes)
        where T : struct, ILanes<T>
    {
        var gap = T.Abs(rho > 0 ? a - b : a + b);
        var product = T.Of(rho > 0 ? 1 : -1) * a * b;
        var sigmaSquared = T.Of(sigma * sigma);
        var square = gap * gap;
        var c = T.Fma(product, T.Of(-1.0 / 8), T.Of(0.5));
        var d = T.Fma(product, T.Of(-1.0 / 16), T.Of(0.75));
        var exponent = T.Fma(product, T.Of(-0.5), scaleLn);
        var coefficient = c * T.Fma(d * square, T.Of(-1.0 / 15), T.Of(1.0 / 3));
        var closedForm =
            T.Of(sigma / Constants.Pi2)
                * (T.Of(1) - coefficient * (square - sigmaSquared) + c * d * sigmaSquared * sigmaSquared * T.Of(0.2))
            - T.Of(Constants.InvSqrt2Pi) * ScaledTail(gap * T.Of(1 / sigma)) * gap * (T.Of(1) - coefficient * square);
        var sum = closedForm * ExpOfNonPositive(T.Fma(square, T.Of(-0.5 / (sigma * sigma)), exponent));
        for (var k = 0; k < nodes.Length; k += 4)
        {
            var x = T.Of(nodes[k + 1]);
            var remainder = T.Fma(
                ExpOfNonPositive(T.Min(product * T.Of(nodes[k + 2]), T.Of(600))),
                T.Of(nodes[k + 3]),
                T.Of(-1) - c * x * T.Fma(d, x, T.Of(1))
            );
            sum = T.Fma(T.Of(nodes[k]) * ExpOfNonPositive(T.Fma(square, T.Of(-0.5 / nodes[k + 1]), exponent)), remainder, sum);
        }

        return rho > 0 ? marginal - sum : sum + T.IfLess(T.Of(0) - a, b, marginal - ScaledCdf(T.Of(0) - b, scaleLn), T.Of(0));
    }

    /// <summary>
    /// The log probability, with the second normal's conditional probability expanded to second order at the first one's limit.
    /// </summary>
    /// <remarks>
    /// Φ₂ = ∫ φ(a - u) Φ(z + ρu/σ) du over positive u, where z = (b - ρa)/σ. With the hazard λ = φ(z)/Φ(z),
    /// log Φ(z + δ) ≈ log Φ(z) + λδ - λ(λ + z) δ²/2. So Φ₂ ≈ exp(-a²/2) Φ(z) w R(-(a + λρ/σ) w), where
    /// w = 1/√(1 + λ(λ + z) ρ²/σ²) and R is <see cref="ScaledTail"/>.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T FromCorner<T>(T a, T b, double rho, double sigma)
        where T : struct, ILanes<T>
    {
        var z = (b - T.Of(rho) * a) * T.Of(1 / sigma);
        var scaleLn = T.IfLess(z, T.Of(0), T.Of(0.5) * z * z, T.Of(0));
        var conditional = ScaledCdf(z, scaleLn);
        var hazard = T.Of(Constants.InvSqrt2Pi) * ExpOfNonPositive(T.Fma(T.Of(-0.5) * z, z, scaleLn)) / conditional;
        var width = T.Of(1) / T.Sqrt(T.Fma(T.Of(rho * rho / (sigma * sigma)), T.Min(T.Abs(hazard * (hazard + z)), T.Of(1)), T.Of(1)));
        var rate = T.Max((T.Of(0) - a - T.Of(rho / sigma) * hazard) * width, T.Of(0));
        return LogOfPositive(conditional * width * ScaledTail(rate)) - T.Fma(T.Of(0.5) * a, a, scaleLn);
    }
}
