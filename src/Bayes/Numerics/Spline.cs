using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Numerics;

/// <summary>
/// A tensor product of cubic B-splines on the knots 0, 1, 2 and so on, continued straight past its ends. Unlike a Chebyshev
/// polynomial, it keeps the error of a kink or of a badly served corner local. Shared between threads.
/// </summary>
internal sealed class Spline
{
    public const int MaxDimensions = 3;

    /// <summary>A value's effect on the coefficients falls by a factor of 3.7 a knot, and is lost in rounding this far away.</summary>
    private const int Reach = 30;

    private readonly int width;

    /// <summary>From values at the knots of one dimension to its coefficients, with no knot next to either end. A longer line repeats its middle row.</summary>
    private readonly double[,] fit;

    public Spline(int dimensions, int knots)
    {
        Dimensions = dimensions;
        Knots = knots;
        width = knots + 2;
        Points = (int)Math.Pow(knots, dimensions);
        Terms = Math.Max(4, (int)Math.Pow(width, dimensions));
        var count = Math.Min(knots, 4 * Reach);
        var system = Matrix<double>.Build.Dense(count + 2, count + 2, (row, term) => row < count
                ? (
                    term - row is 0 or 2 ? 1 / 6.0
                    : term - row == 1 ? 4 / 6.0
                    : 0
                )
            : (row == count ? term : count + 1 - term) is < 5 and var near ? new[] { 1, -4, 6, -4, 1 }[near]
            : 0);
        fit = system.Inverse().SubMatrix(0, count + 2, 0, count).ToArray();
    }

    public int Dimensions { get; }

    /// <summary>In each dimension.</summary>
    public int Knots { get; }

    /// <summary>The knots of all dimensions crossed; the last dimension varies fastest.</summary>
    public int Points { get; }

    public int Terms { get; }

    public int Level(int point, int dimension) => point / (int)Math.Pow(Knots, Dimensions - 1 - dimension) % Knots;

    public void Fit(ReadOnlySpan<double> values, Span<double> coefficients) => Along(values, back: false).CopyTo(coefficients);

    /// <summary>The transpose of <see cref="Fit"/>.</summary>
    public void FitTransposed(ReadOnlySpan<double> weights, Span<double> valueWeights) =>
        Along(weights[..(Dimensions == 0 ? 1 : Terms)], back: true).CopyTo(valueWeights);

    /// <summary>The value at a place, with its slopes, and its bends row by row.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Evaluate(
        ReadOnlySpan<double> coefficients,
        ReadOnlySpan<double> place,
        Span<double> solutionGradient,
        Span<double> hessian
    )
    {
        if (Dimensions == 0)
            return coefficients[0];
        var last = Dimensions - 1;
        var c = Stencil.At(place[last], Knots);
        if (Dimensions == 1)
        {
            var row = Vector256.Create(coefficients[c.Cell..]);
            solutionGradient[0] = Vector256.Dot(row, c.Slope);
            hessian[0] = Vector256.Dot(row, c.Bend);
            return Vector256.Dot(row, c.Value);
        }

        var b = Stencil.At(place[last - 1], Knots);
        Vector256<double> plain,
            alongB,
            twiceB;
        if (Dimensions == 2)
        {
            (plain, alongB, twiceB) = Rows(coefficients[(b.Cell * width + c.Cell)..], b);
        }
        else
        {
            var a = Stencil.At(place[0], Knots);
            Vector256<double> alongA = default,
                twiceA = default,
                alongBoth = default;
            plain = default;
            alongB = default;
            twiceB = default;
            for (var i = 0; i < 4; i++)
            {
                var (value, slope, bend) = Rows(coefficients[(((a.Cell + i) * width + b.Cell) * width + c.Cell)..], b);
                plain = plain + value * a.Value[i];
                alongB = alongB + slope * a.Value[i];
                twiceB = twiceB + bend * a.Value[i];
                alongA = alongA + value * a.Slope[i];
                alongBoth = alongBoth + slope * a.Slope[i];
                twiceA = twiceA + value * a.Bend[i];
            }

            solutionGradient[0] = Vector256.Dot(alongA, c.Value);
            hessian[0] = Vector256.Dot(twiceA, c.Value);
            (hessian[1], hessian[2]) = (hessian[3], hessian[6]) = (Vector256.Dot(alongBoth, c.Value), Vector256.Dot(alongA, c.Slope));
        }

        var corner = (last - 1) * (Dimensions + 1);
        solutionGradient[last - 1] = Vector256.Dot(alongB, c.Value);
        solutionGradient[last] = Vector256.Dot(plain, c.Slope);
        hessian[corner] = Vector256.Dot(twiceB, c.Value);
        hessian[corner + Dimensions + 1] = Vector256.Dot(plain, c.Bend);
        hessian[corner + 1] = hessian[corner + Dimensions] = Vector256.Dot(alongB, c.Slope);
        return Vector256.Dot(plain, c.Value);
    }

    /// <summary>Adds to each coefficient's weight what it gets from weights on the value and the slopes at a place.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(ReadOnlySpan<double> place, double onValue, ReadOnlySpan<double> onSlopes, Span<double> weights)
    {
        if (place.IsEmpty)
        {
            weights[0] += onValue;
            return;
        }

        var stencil = Stencil.At(place[0], Knots);
        var onRest = stencil.Value * onValue + stencil.Slope * onSlopes[0];
        if (place.Length == 1)
        {
            (Vector256.Create<double>(weights[stencil.Cell..]) + onRest).CopyTo(weights[stencil.Cell..]);
            return;
        }

        Span<double> scaled = stackalloc double[MaxDimensions];
        for (int i = 0, stride = place.Length == 2 ? width : width * width; i < 4; i++)
        {
            for (var later = 1; later < place.Length; later++)
                scaled[later - 1] = onSlopes[later] * stencil.Value[i];
            Reverse(place[1..], onRest[i], scaled, weights[((stencil.Cell + i) * stride)..]);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private (Vector256<double> Value, Vector256<double> Slope, Vector256<double> Bend) Rows(ReadOnlySpan<double> from, in Stencil across)
    {
        var r0 = Vector256.Create(from);
        var r1 = Vector256.Create(from[width..]);
        var r2 = Vector256.Create(from[(2 * width)..]);
        var r3 = Vector256.Create(from[(3 * width)..]);
        return (
            r0 * across.Value[0] + r1 * across.Value[1] + (r2 * across.Value[2] + r3 * across.Value[3]),
            r0 * across.Slope[0] + r1 * across.Slope[1] + (r2 * across.Slope[2] + r3 * across.Slope[3]),
            r0 * across.Bend[0] + r1 * across.Bend[1] + (r2 * across.Bend[2] + r3 * across.Bend[3])
        );
    }

    /// <summary>Each pass does the first dimension and moves it to the end, so that after the last they are in order again.</summary>
    private double[] Along(ReadOnlySpan<double> source, bool back)
    {
        var current = source.ToArray();
        var from = back ? width : Knots;
        var to = back ? Knots : width;
        for (var pass = 0; pass < Dimensions; pass++)
        {
            var rest = current.Length / from;
            var next = new double[rest * to];
            var sum = new double[rest];
            for (var i = 0; i < to; i++)
            {
                Array.Clear(sum);
                for (var j = Math.Max(0, i - Reach); j < Math.Min(from, i + Reach + 1); j++)
                {
                    var (term, knot) = back ? (j, i) : (i, j);
                    var skipped = Math.Clamp(term - 2 * Reach, 0, Knots - fit.GetLength(1));
                    Simd.AddMultiple(fit[term - skipped, knot - skipped], current.AsSpan(j * rest), sum);
                }
                for (var k = 0; k < rest; k++)
                    next[k * to + i] = sum[k];
            }

            current = next;
        }

        return current;
    }

    /// <summary>The four B-splines that are not zero at a coordinate, from the one numbered by its cell.</summary>
    private readonly record struct Stencil(int Cell, Vector256<double> Value, Vector256<double> Slope, Vector256<double> Bend)
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Stencil At(double coordinate, int knots)
        {
            var inside = coordinate > 0 ? (coordinate < knots - 1 ? coordinate : knots - 1) : 0;
            var cell = Math.Min(double.ConvertToIntegerNative<int>(inside), knots - 2);
            var t = inside - cell;
            var beyond = coordinate - inside;
            var cubic = Vector256.Create(-1 / 6.0, 0.5, -0.5, 1 / 6.0) * t;
            var square = Vector256.Create(0.5, -1, 0.5, 0);
            var line = Vector256.Create(-0.5, 0, 0.5, 0);
            var level = Vector256.Create(1 / 6.0, 4 / 6.0, 1 / 6.0, 0);
            var slope = (cubic * 3 + square * 2) * t + line;
            return new(
                cell,
                ((cubic + square) * t + line) * t + level + slope * beyond,
                slope,
                beyond == 0 ? cubic * 6 + square * 2 : default
            );
        }
    }
}
