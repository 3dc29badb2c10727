using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Numerics;

/// <summary>
/// A tensor product of cubic B-splines on the knots 0, 1, 2 and so on, extrapolated linearly past its ends. Unlike a Chebyshev
/// polynomial, it keeps the error of a kink or of a badly fitted corner local. Shared between threads.
/// </summary>
/// <remarks>
/// In three dimensions, f(x) = Σ cᵢⱼₖ Bᵢ(x₀) Bⱼ(x₁) Bₖ(x₂), where Bᵢ is centred on i - 1. There are <see cref="Knots"/> + 2
/// coefficients along each dimension, and the last dimension varies fastest.
/// </remarks>
internal sealed class Spline
{
    public const int MaxDimensions = 3;

    /// <summary>A value's effect on the coefficients falls by a factor of 3.7 a knot, and is lost in rounding this far away.</summary>
    private const int Bandwidth = 30;

    /// <summary>The coefficients along each dimension.</summary>
    private readonly int width;

    /// <summary>F, from the values at the knots of one dimension to its coefficients. A longer dimension repeats its middle row.</summary>
    private readonly double[,] fitMatrix;

    public Spline(int dimensions, int knots)
    {
        Dimensions = dimensions;
        Knots = knots;
        width = knots + 2;
        Points = (int)Math.Pow(knots, dimensions);
        Terms = Math.Max(4, (int)Math.Pow(width, dimensions));
        var count = Math.Min(knots, 4 * Bandwidth);
        var system = Matrix<double>.Build.Dense(count + 2, count + 2, (row, term) => SystemEntry(row, term, count));
        fitMatrix = system.Inverse().SubMatrix(0, count + 2, 0, count).ToArray();
    }

    public int Dimensions { get; }

    /// <summary>In each dimension.</summary>
    public int Knots { get; }

    /// <summary>The knots of all dimensions crossed; the last dimension varies fastest.</summary>
    public int Points { get; }

    public int Terms { get; }

    public int Level(int point, int dimension) => point / (int)Math.Pow(Knots, Dimensions - 1 - dimension) % Knots;

    /// <summary>The coefficients that interpolate values at the <see cref="Points"/>: c = (F ⊗ … ⊗ F) y.</summary>
    public void Fit(ReadOnlySpan<double> values, Span<double> coefficients) => ApplyFit(values, transposed: false).CopyTo(coefficients);

    /// <summary>The transpose of <see cref="Fit"/>.</summary>
    public void FitTransposed(ReadOnlySpan<double> coefficientAdjoints, Span<double> valueAdjoints) =>
        ApplyFit(coefficientAdjoints[..(Dimensions == 0 ? 1 : Terms)], transposed: true).CopyTo(valueAdjoints);

    /// <summary>The value at a position, with its gradient, and its Hessian row by row.</summary>
    /// <remarks>
    /// a, b and c are the stencils of the last three dimensions. Each vector holds four neighbouring coefficients of dimension c,
    /// summed over the other dimensions: dA with B' in place of B in dimension a, dAA with B'', and so on.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Evaluate(ReadOnlySpan<double> coefficients, ReadOnlySpan<double> position, Span<double> gradient, Span<double> hessian)
    {
        if (Dimensions == 0)
            return coefficients[0];
        var last = Dimensions - 1;
        var c = Stencil.At(position[last], Knots);
        if (Dimensions == 1)
        {
            var row = Vector256.Create(coefficients[c.Cell..]);
            gradient[0] = Vector256.Dot(row, c.D1);
            hessian[0] = Vector256.Dot(row, c.D2);
            return Vector256.Dot(row, c.Value);
        }

        var b = Stencil.At(position[last - 1], Knots);
        Vector256<double> sum;
        Vector256<double> dB;
        Vector256<double> dBB;
        if (Dimensions == 2)
        {
            (sum, dB, dBB) = CombineRows(coefficients[(b.Cell * width + c.Cell)..], b);
        }
        else
        {
            var a = Stencil.At(position[0], Knots);
            Vector256<double> dA = default;
            Vector256<double> dAA = default;
            Vector256<double> dAB = default;
            sum = default;
            dB = default;
            dBB = default;
            for (var i = 0; i < 4; i++)
            {
                var (value, derivative, secondDerivative) = CombineRows(
                    coefficients[(((a.Cell + i) * width + b.Cell) * width + c.Cell)..],
                    b
                );
                sum += value * a.Value[i];
                dB += derivative * a.Value[i];
                dBB += secondDerivative * a.Value[i];
                dA += value * a.D1[i];
                dAB += derivative * a.D1[i];
                dAA += value * a.D2[i];
            }

            gradient[0] = Vector256.Dot(dA, c.Value);
            hessian[0] = Vector256.Dot(dAA, c.Value);
            hessian[1] = hessian[3] = Vector256.Dot(dAB, c.Value);
            hessian[2] = hessian[6] = Vector256.Dot(dA, c.D1);
        }

        // The last two dimensions fill the lower right 2 × 2 block of the Hessian.
        var corner = (last - 1) * (Dimensions + 1);
        gradient[last - 1] = Vector256.Dot(dB, c.Value);
        gradient[last] = Vector256.Dot(sum, c.D1);
        hessian[corner] = Vector256.Dot(dBB, c.Value);
        hessian[corner + Dimensions + 1] = Vector256.Dot(sum, c.D2);
        hessian[corner + 1] = hessian[corner + Dimensions] = Vector256.Dot(dB, c.D1);
        return Vector256.Dot(sum, c.Value);
    }

    /// <summary>
    /// The adjoint of <see cref="Evaluate"/>: adds to the adjoints of the coefficients, from those of the value and gradient.
    /// </summary>
    /// <remarks>
    /// With W(x) = Bᵢ(x₀) Bⱼ(x₁) Bₖ(x₂), ∂L/∂cᵢⱼₖ gains (∂L/∂f) W + (∂L/∂∇f)'∇W. Each call takes off the first dimension, and
    /// recurses on the four slices that its stencil touches.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(
        ReadOnlySpan<double> position,
        double valueAdjoint,
        ReadOnlySpan<double> gradientAdjoint,
        Span<double> coefficientAdjoints
    )
    {
        if (position.IsEmpty)
        {
            coefficientAdjoints[0] += valueAdjoint;
            return;
        }

        var stencil = Stencil.At(position[0], Knots);
        var sliceAdjoints = stencil.Value * valueAdjoint + stencil.D1 * gradientAdjoint[0];
        if (position.Length == 1)
        {
            (Vector256.Create<double>(coefficientAdjoints[stencil.Cell..]) + sliceAdjoints).CopyTo(coefficientAdjoints[stencil.Cell..]);
            return;
        }

        Span<double> scaled = stackalloc double[MaxDimensions];
        var stride = position.Length == 2 ? width : width * width;
        for (var i = 0; i < 4; i++)
        {
            for (var later = 1; later < position.Length; later++)
                scaled[later - 1] = gradientAdjoint[later] * stencil.Value[i];
            Reverse(position[1..], sliceAdjoints[i], scaled, coefficientAdjoints[((stencil.Cell + i) * stride)..]);
        }
    }

    /// <summary>Adds an amount times each B-spline's value at a position: the transpose of <see cref="Evaluate"/>'s value.</summary>
    public void Spread(ReadOnlySpan<double> position, double amount, Span<double> sums) => Reverse(position, amount, [0, 0, 0], sums);

    /// <summary>An entry of the linear system for the coefficients of one dimension.</summary>
    /// <remarks>
    /// The first rows interpolate: (cᵢ + 4cᵢ₊₁ + cᵢ₊₂)/6 = yᵢ. The last two are the not-a-knot conditions, that the fourth
    /// difference of c is 0 at each end.
    /// </remarks>
    private static double SystemEntry(int row, int term, int knots)
    {
        if (row < knots)
        {
            return (term - row) switch
            {
                0 or 2 => 1 / 6.0,
                1 => 4 / 6.0,
                _ => 0,
            };
        }

        ReadOnlySpan<double> fourthDifference = [1, -4, 6, -4, 1];
        var fromEnd = row == knots ? term : knots + 1 - term;
        return fromEnd < fourthDifference.Length ? fourthDifference[fromEnd] : 0;
    }

    /// <summary>Four rows of four coefficients, summed with a stencil's weights for the value and for each derivative.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private (Vector256<double> Value, Vector256<double> D1, Vector256<double> D2) CombineRows(ReadOnlySpan<double> from, in Stencil stencil)
    {
        var r0 = Vector256.Create(from);
        var r1 = Vector256.Create(from[width..]);
        var r2 = Vector256.Create(from[(2 * width)..]);
        var r3 = Vector256.Create(from[(3 * width)..]);
        return (
            r0 * stencil.Value[0] + r1 * stencil.Value[1] + (r2 * stencil.Value[2] + r3 * stencil.Value[3]),
            r0 * stencil.D1[0] + r1 * stencil.D1[1] + (r2 * stencil.D1[2] + r3 * stencil.D1[3]),
            r0 * stencil.D2[0] + r1 * stencil.D2[1] + (r2 * stencil.D2[2] + r3 * stencil.D2[3])
        );
    }

    /// <summary>Multiplies by F, or its transpose, along every dimension.</summary>
    /// <remarks>Each pass does the first dimension and moves it to the end, so that after the last they are in order again.</remarks>
    private double[] ApplyFit(ReadOnlySpan<double> source, bool transposed)
    {
        var current = source.ToArray();
        var from = transposed ? width : Knots;
        var to = transposed ? Knots : width;
        for (var pass = 0; pass < Dimensions; pass++)
        {
            var rest = current.Length / from;
            var next = new double[rest * to];
            var sum = new double[rest];
            for (var i = 0; i < to; i++)
            {
                Array.Clear(sum);
                for (var j = Math.Max(0, i - Bandwidth); j < Math.Min(from, i + Bandwidth + 1); j++)
                {
                    var (term, knot) = transposed ? (j, i) : (i, j);
                    var skipped = Math.Clamp(term - 2 * Bandwidth, 0, Knots - fitMatrix.GetLength(1));
                    Simd.AddMultiple(fitMatrix[term - skipped, knot - skipped], current.AsSpan(j * rest), sum);
                }

                for (var k = 0; k < rest; k++)
                    next[k * to + i] = sum[k];
            }

            current = next;
        }

        return current;
    }

    /// <summary>
    /// The four B-splines that are not zero at a coordinate, from the one numbered by its cell, with their first and second derivatives.
    /// </summary>
    /// <remarks>
    /// At t = x - cell they are ((1 - t)³, 3t³ - 6t² + 4, -3t³ + 3t² + 3t + 1, t³)/6. Past an end e they are B(e) + B'(e) (x - e).
    /// </remarks>
    private readonly record struct Stencil(int Cell, Vector256<double> Value, Vector256<double> D1, Vector256<double> D2)
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static Stencil At(double coordinate, int knots)
        {
            var inside = coordinate > 0 ? (coordinate < knots - 1 ? coordinate : knots - 1) : 0;
            var cell = Math.Min(double.ConvertToIntegerNative<int>(inside), knots - 2);
            var t = inside - cell;
            var overshoot = coordinate - inside;
            var cubic = Vector256.Create(-1 / 6.0, 0.5, -0.5, 1 / 6.0) * t;
            var quadratic = Vector256.Create(0.5, -1, 0.5, 0);
            var linear = Vector256.Create(-0.5, 0, 0.5, 0);
            var constant = Vector256.Create(1 / 6.0, 4 / 6.0, 1 / 6.0, 0);
            var derivative = (cubic * 3 + quadratic * 2) * t + linear;
            return new(
                cell,
                ((cubic + quadratic) * t + linear) * t + constant + derivative * overshoot,
                derivative,
                overshoot == 0 ? cubic * 6 + quadratic * 2 : default
            );
        }
    }
}
