using System.Runtime.CompilerServices;

namespace Bayes.Numerics;

/// <summary>Newton's step for maximising over the unit cube, with an active set for the bounds.</summary>
/// <remarks>
/// With gradient g and Hessian H, the step is αd, where -H d = g on the free coordinates and d = 0 on the active ones. A coordinate
/// is active if it is at a bound and g, or a d already tried, points out through it. α ≤ 1 is the largest that moves no coordinate
/// by more than <see cref="MaxStep"/>, or by more than <see cref="FractionToBoundary"/> of its distance to the bound ahead (all
/// of it, within <see cref="NearBound"/> or if the bound is closed, which means that the objective is regular there).
/// With n coordinates, H is n × n by rows, of which the lower triangle is read, and the scratch has the same size.
/// </remarks>
internal static class NewtonStep
{
    /// <summary>Coordinates stop this short of their bounds, where the objective may be undefined.</summary>
    public const double BoundMargin = 1e-12;

    /// <summary>From nearer than this a step may go all the way to a bound.</summary>
    private const double NearBound = 2e-3;

    /// <summary>A shorter step off a bound is lengthened to <see cref="NearBound"/>.</summary>
    private const double MinStepOffBound = 1e-7;
    private const double MaxStep = 0.3;
    private const double FractionToBoundary = 0.9;

    public static bool IsAtBound(double x) => x <= BoundMargin || x >= 1 - BoundMargin;

    /// <summary>Writes an ascent step. True if it is the full Newton step of a concave objective.</summary>
    /// <remarks>Bit 2k of <paramref name="closedBounds"/> marks coordinate k's lower bound, and the next bit its upper.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool Propose(
        ReadOnlySpan<double> point,
        ReadOnlySpan<double> gradient,
        ReadOnlySpan<double> hessian,
        Span<double> step,
        Span<double> scratch,
        int closedBounds = 0
    )
    {
        var activeSet = Outward(point, gradient);
        var concave = Solve(hessian, gradient, activeSet, step, scratch);
        while (true)
        {
            var blocked = Outward(point, step) & ~activeSet;
            if (blocked == 0)
                break;
            activeSet |= blocked;
            concave = Solve(hessian, gradient, activeSet, step, scratch);
        }

        // Where the gradient is infinite at a bound, Newton's step away from it is about as small as the margin, and is lost in rounding.
        var length = 1.0;
        for (var k = 0; k < step.Length; k++)
        {
            if (step[k] != 0 && Math.Abs(step[k]) < MinStepOffBound && IsAtBound(point[k]))
                length = double.MaxNative(length, NearBound / Math.Abs(step[k]));
        }

        return Stretch(point, step, length, closedBounds) == 1 && concave;
    }

    /// <summary>
    /// <see cref="Propose"/> for a single coordinate, without its loops. The step is NaN unless the objective is concave there, and
    /// regular if at a bound, or else the coordinate is held at a bound.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static (double Step, bool IsFull) ProposeScalar(double point, double gradient, double hessian, int closedBounds)
    {
        if ((point <= BoundMargin && gradient < 0) || (point >= 1 - BoundMargin && gradient > 0))
            return (0, true);
        var step = gradient * (1 / -hessian);
        var size = Math.Abs(step);
        if (!(hessian < 0) || (size < MinStepOffBound && IsAtBound(point)))
            return (double.NaN, false);
        var allowed = Allowed(point, step, closedBounds);
        return size > allowed ? (step * (allowed / size), false) : (step, true);
    }

    /// <summary>Multiplies a step by a length, or by as much of it as the bounds allow, and returns what it was multiplied by.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static double Stretch(ReadOnlySpan<double> point, Span<double> step, double length, int closedBounds)
    {
        // The gradient is often infinite at a bound, and from there Newton's method would creep back.
        for (var k = 0; k < step.Length; k++)
        {
            var size = Math.Abs(step[k]);
            var allowed = Allowed(point[k], step[k], closedBounds >> (2 * k));
            length = size * length > allowed ? allowed / size : length;
        }

        for (var k = 0; k < step.Length; k++)
            step[k] *= length;
        return length;
    }

    /// <summary>
    /// Solves -H x = b over the coordinates whose bits are clear in the active set, with x = 0 on the rest. Where the objective
    /// is not concave, a pivot's sign is flipped, and the answer is false.
    /// </summary>
    /// <remarks>
    /// -H = L D L', so L y = b and L'x = D⁻¹y. The scratch holds (L D)ₖⱼ below its diagonal and 1/Dₖ on it, or 0 for a coordinate
    /// that is active or changes nothing. A pivot Dₖ ≤ 0 is replaced by max(-Dₖ, |yₖ|), so that x is still an ascent direction.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool Solve(
        ReadOnlySpan<double> hessian,
        ReadOnlySpan<double> rightSide,
        int activeSet,
        Span<double> result,
        Span<double> scratch
    )
    {
        var count = result.Length;
        var concave = true;
        for (var k = 0; k < count; k++)
        {
            var pivot = -hessian[k * count + k];
            var reduced = rightSide[k];
            for (var j = 0; j < k; j++)
            {
                var entry = -hessian[k * count + j];
                for (var i = 0; i < j; i++)
                    entry -= scratch[k * count + i] * scratch[j * count + i] * scratch[i * count + i];
                entry = scratch[j * count + j] == 0 ? 0 : entry;
                scratch[k * count + j] = entry;
                pivot -= entry * entry * scratch[j * count + j];
                reduced -= entry * result[j];
            }

            var skipped = (activeSet >> k & 1) == 1 || (pivot == 0 && reduced == 0);
            concave &= skipped || pivot > 0;
            scratch[k * count + k] = skipped ? 0 : 1 / (pivot > 0 ? pivot : double.MaxNative(-pivot, Math.Abs(reduced)));
            result[k] = skipped ? 0 : reduced * scratch[k * count + k];
        }

        for (var k = count - 2; k >= 0; k--)
        {
            for (var j = k + 1; j < count; j++)
                result[k] -= result[j] == 0 ? 0 : scratch[j * count + k] * scratch[k * count + k] * result[j];
        }

        return concave;
    }

    /// <summary>How far a coordinate may move in a step's direction. Its own closed bounds are the two lowest bits.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Allowed(double point, double step, int closedBounds)
    {
        var distance = step < 0 ? point : 1 - point;
        var isClosed = (closedBounds & (step < 0 ? 1 : 2)) != 0;
        return isClosed || distance < NearBound ? distance : double.MinNative(MaxStep, FractionToBoundary * distance);
    }

    /// <summary>The coordinates that are at a bound and point out through it, as bits.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Outward(ReadOnlySpan<double> point, ReadOnlySpan<double> direction)
    {
        var bits = 0;
        for (var k = 0; k < point.Length; k++)
            bits |= (point[k] <= BoundMargin && direction[k] < 0) || (point[k] >= 1 - BoundMargin && direction[k] > 0) ? 1 << k : 0;
        return bits;
    }
}
