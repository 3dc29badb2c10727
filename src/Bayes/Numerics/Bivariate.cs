using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MathNet.Numerics;
using static Bayes.Numerics.Elementary;

namespace Bayes.Numerics;

/// <summary>
/// The log of the chance that two correlated standard normals are below their limits, at any correlation. It follows Drezner
/// and Wesolowsky (1990) as Genz (2004) refines them, scaled so that it cannot underflow. Far in a tail their sums cancel, and
/// an expansion about the corner of the region takes over, with a relative error of under 1%.
/// </summary>
internal static class Bivariate
{
    private const double Strong = 0.8;
    private const int Nodes = 10;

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
            end = correlation[start..result.Length].IndexOfAnyExcept(rho) is > 0 and var run ? start + run : result.Length;
            if (Simd.IsWide)
                Run<WideLanes>(first[start..end], second[start..end], rho, result[start..end]);
            else
                Run<NativeLanes>(first[start..end], second[start..end], rho, result[start..end]);
        }
    }

    [MethodImpl(Simd.Kernel)]
    private static void Run<T>(ReadOnlySpan<double> first, ReadOnlySpan<double> second, double rho, Span<double> result)
        where T : struct, ILanes<T>
    {
        Span<double> nodes = stackalloc double[4 * Nodes];
        var spread = Math.Sqrt(Math.Max(1 - rho * rho, 1e-20));
        var angle = Math.Asin(rho);
        for (var k = 0; k < Nodes; k++)
        {
            var weight = Rule[0][k] / Constants.Pi2;
            var unit = Rule[2][k];
            var sine = Math.Sin(angle * unit);
            var square = spread * spread * unit * unit;
            (nodes[4 * k], nodes[4 * k + 1], nodes[4 * k + 2], nodes[4 * k + 3]) =
                Math.Abs(rho) < Strong
                    ? (weight * angle, sine / (1 - sine * sine), -0.5 / (1 - sine * sine), 0)
                    : (weight * spread, square, -0.5 * square / Math.Pow(1 + Math.Sqrt(1 - square), 2), 1 / Math.Sqrt(1 - square));
        }

        for (var at = 0; at < result.Length;)
        {
            var whole = at + T.Count <= result.Length;
            var x = whole ? T.Load(ref MemoryMarshal.GetReference(first), (nuint)at) : T.Of(first[at]);
            var y = whole ? T.Load(ref MemoryMarshal.GetReference(second), (nuint)at) : T.Of(second[at]);
            var least = T.Min(x, y);
            var a = T.Min(T.Max(least, T.Of(-1e5)), T.Of(10));
            var b = T.Max(a, T.Min(T.Max(x, y), T.Abs(a) + T.Of(10)));

            // Chances are worked out times exp(lift), which keeps that of the lower limit near 1.
            var lift = T.IfLess(a, T.Of(0), T.Of(0.5) * a * a, T.Of(0));
            var alone = Lifted(a, lift);
            var both =
                Math.Abs(rho) < Strong ? FromIndependence(a, b, lift, alone, nodes) : FromUnity(a, b, rho, spread, lift, alone, nodes);
            var summed = LogOfPositive(T.Max(both, T.Of(1e-300))) - lift;
            var corner = FromCorner(a, b, rho, spread);
            var far = rho < Strong ? corner : T.IfLess(b - T.Of(rho) * a, T.Of(-2 * spread), corner, summed);
            var value = T.IfLess(a, T.Of(-8), far, T.IfLess(both, T.Of(1e-7) * alone, corner, summed));
            value = T.IfLess(least, T.Of(double.MinValue), least, value);
            if (whole)
                value.Store(ref MemoryMarshal.GetReference(result), (nuint)at);
            else
                result[at] = value[0];
            at += whole ? T.Count : 1;
        }
    }

    /// <summary>The normal distribution function times exp(lift).</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T Lifted<T>(T limit, T lift)
        where T : struct, ILanes<T>
    {
        var tail = ScaledTail(T.Abs(limit)) * ExpOfNonPositive(T.Fma(T.Of(-0.5) * limit, limit, lift));
        return T.IfLess(limit, T.Of(0), tail, T.Of(1) - tail);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T FromIndependence<T>(T a, T b, T lift, T alone, ReadOnlySpan<double> nodes)
        where T : struct, ILanes<T>
    {
        var sum = alone * Lifted(b, T.Of(0));
        var product = a * b;
        var squares = T.Fma(a, a, b * b);
        for (var k = 0; k < nodes.Length; k += 4)
            sum = T.Fma(
                T.Of(nodes[k]),
                ExpOfNonPositive(T.Fma(T.Of(nodes[k + 1]), product, T.Fma(T.Of(nodes[k + 2]), squares, lift))),
                sum
            );
        return sum;
    }

    /// <summary>Back from a correlation of plus or minus one, with the singular part of the integrand done in closed form.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T FromUnity<T>(T a, T b, double rho, double spread, T lift, T alone, ReadOnlySpan<double> nodes)
        where T : struct, ILanes<T>
    {
        var gap = T.Abs(rho > 0 ? a - b : a + b);
        var product = T.Of(rho > 0 ? 1 : -1) * a * b;
        var rest = T.Of(spread * spread);
        var square = gap * gap;
        var c = T.Fma(product, T.Of(-1.0 / 8), T.Of(0.5));
        var d = T.Fma(product, T.Of(-1.0 / 16), T.Of(0.75));
        var level = T.Fma(product, T.Of(-0.5), lift);
        var bend = c * T.Fma(d * square, T.Of(-1.0 / 15), T.Of(1.0 / 3));
        var closed =
            T.Of(spread / Constants.Pi2) * (T.Of(1) - bend * (square - rest) + c * d * rest * rest * T.Of(0.2))
            - T.Of(Constants.InvSqrt2Pi) * ScaledTail(gap * T.Of(1 / spread)) * gap * (T.Of(1) - bend * square);
        var sum = closed * ExpOfNonPositive(T.Fma(square, T.Of(-0.5 / (spread * spread)), level));
        for (var k = 0; k < nodes.Length; k += 4)
        {
            var x = T.Of(nodes[k + 1]);
            var remainder = T.Fma(
                ExpOfNonPositive(T.Min(product * T.Of(nodes[k + 2]), T.Of(600))),
                T.Of(nodes[k + 3]),
                T.Of(-1) - c * x * T.Fma(d, x, T.Of(1))
            );
            sum = T.Fma(T.Of(nodes[k]) * ExpOfNonPositive(T.Fma(square, T.Of(-0.5 / nodes[k + 1]), level)), remainder, sum);
        }

        return rho > 0 ? alone - sum : sum + T.IfLess(T.Of(0) - a, b, alone - Lifted(T.Of(0) - b, lift), T.Of(0));
    }

    /// <summary>The second one's chance given the first, expanded to second order at the first one's limit, and integrated.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static T FromCorner<T>(T a, T b, double rho, double spread)
        where T : struct, ILanes<T>
    {
        var z = (b - T.Of(rho) * a) * T.Of(1 / spread);
        var lift = T.IfLess(z, T.Of(0), T.Of(0.5) * z * z, T.Of(0));
        var second = Lifted(z, lift);
        var hazard = T.Of(Constants.InvSqrt2Pi) * ExpOfNonPositive(T.Fma(T.Of(-0.5) * z, z, lift)) / second;
        var width = T.Of(1) / T.Sqrt(T.Fma(T.Of(rho * rho / (spread * spread)), T.Min(T.Abs(hazard * (hazard + z)), T.Of(1)), T.Of(1)));
        var rate = T.Max((T.Of(0) - a - T.Of(rho / spread) * hazard) * width, T.Of(0));
        return LogOfPositive(second * width * ScaledTail(rate)) - T.Fma(T.Of(0.5) * a, a, lift);
    }
}
