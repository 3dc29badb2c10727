using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// Leads a search through the boxes on which one choice's value is smooth, and keeps the best of their optima. A box is a segment
/// between <see cref="Breakpoints"/> for each control. One instance serves one thread.
/// </summary>
/// <remarks>
/// The search sees each box as the unit cube: the share is u = low + width x. An optimum at a kink is then one at a bound. A control
/// that some comparison reads also has each end of its range as a segment of no width, since a fixed cost makes zero hours unlike a few.
/// </remarks>
internal sealed class ControlSegments
{
    /// <summary>Two sides of one breakpoint whose values agree to this share are one optimum, and the lower side stands for it.</summary>
    private const double SameValue = 1e-7;

    /// <summary>More than the positions that any control has.</summary>
    private const int RegimeRadix = 1021;

    private readonly int controls;
    private readonly bool[] hasJumps;

    /// <summary>By control and lane: where the search started, the present box and its segment's number, and shares within it.</summary>
    private readonly double[][] starts;
    private readonly double[][] lows;
    private readonly double[][] widths;
    private readonly int[][] numbers;
    private readonly double[][] shares;

    /// <summary>By lane, as <see cref="NewtonStep.Propose"/> takes them: the box's sides that are breakpoints.</summary>
    private readonly int[] closedBounds = new int[Block.Size];

    /// <summary>By lane, of the boxes searched so far. The shares are by control first.</summary>
    private readonly (double Value, double RunnerUp, int Regime)[] best = new (double, double, int)[Block.Size];
    private readonly double[][] bestShares;
    private readonly int[] searched = new int[Block.Size];

    /// <summary>By lane: the number of its first box, and one more than that of its last.</summary>
    private readonly (int First, int End)[] boxes = new (int, int)[Block.Size];

    /// <summary>The first so many are the lanes that have a box still to search.</summary>
    private readonly int[] pending = new int[Block.Size];
    private int pendingCount;

    public ControlSegments(SplineProblem problem, int choice)
    {
        controls = problem.Model.ControlNames.Count;
        Breakpoints = new(problem, choice);
        var kinks = problem.Kinks[choice].Separable;
        hasJumps = [.. Enumerable.Range(0, controls).Select(control => kinks.Any(kink => kink.Control == control && kink.IsJump))];
        double[][] ByControl() => Table.Blank(Block.Size, controls).Columns;
        starts = ByControl();
        lows = ByControl();
        widths = ByControl();
        shares = ByControl();
        bestShares = ByControl();
        numbers = [.. hasJumps.Select(_ => new int[Block.Size])];
    }

    public Breakpoints Breakpoints { get; }

    /// <summary>By lane, for the optimum last kept: a number for the segments, kinks and bounds that it is on.</summary>
    public int[] Regimes { get; } = new int[Block.Size];

    /// <summary>By lane, for the optimum last kept: its lead over the best of the other boxes.</summary>
    public double[] Margins { get; } = new double[Block.Size];

    /// <summary>0 at the lower bound, 1 between the bounds, and 2 at the upper.</summary>
    public static int Position(double x) => NewtonStep.IsAtBound(x) ? 2 * (int)(x + 0.5) : 1;

    /// <summary>Finds some lanes' boxes, and returns a copy of their list.</summary>
    /// <remarks>A lane with a known share of a single control, which is not NaN, has only the box that holds it.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ReadOnlySpan<int> Begin(ControlBlock people, ReadOnlySpan<int> lanes, double[][] startingShares, double[]? knownShares)
    {
        Breakpoints.Find(people, lanes);
        for (var k = 0; k < controls; k++)
            startingShares[k].CopyTo(starts[k], 0);
        foreach (var lane in lanes)
        {
            best[lane] = (double.NegativeInfinity, double.NegativeInfinity, 0);
            boxes[lane] = (0, 1);
            for (var k = 0; k < controls; k++)
                boxes[lane].End *= Breakpoints.Of(k, lane).Count + (hasJumps[k] ? 3 : 1);
            if (knownShares is not null && !double.IsNaN(knownShares[lane]))
            {
                var box = BoxHolding(lane, knownShares[lane]);
                boxes[lane] = (box, box + 1);
            }
        }

        lanes.CopyTo(searched);
        lanes.CopyTo(pending);
        pendingCount = lanes.Length;
        return searched.AsSpan(0, lanes.Length);
    }

    /// <summary>Lists the lanes that have another box after so many, writes their first trials in it, and counts them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Enter(int done, double[][] trial, int[] entered)
    {
        var count = pendingCount;
        pending.AsSpan(0, count).CopyTo(entered);
        pendingCount = 0;
        foreach (var lane in entered.AsSpan(0, count))
        {
            var rest = boxes[lane].First + done;
            pending[pendingCount] = lane;
            pendingCount += rest + 1 < boxes[lane].End ? 1 : 0;
            var closed = 0;
            for (var k = 0; k < controls; k++)
            {
                var roots = Breakpoints.Of(k, lane);
                var ends = hasJumps[k] ? 1 : 0;
                var segments = roots.Count + 1 + 2 * ends;
                (rest, var segment) = rest < segments ? (0, rest) : Math.DivRem(rest, segments);
                segment -= ends;
                var low = segment <= 0 ? 0 : (segment > roots.Count ? 1 : roots[segment - 1] + Breakpoints.Margin);
                var high = segment < 0 ? 0 : (segment >= roots.Count ? 1 : roots[segment] - Breakpoints.Margin);
                closed |= ((segment > 0 ? 1 : 0) | (segment < roots.Count ? 2 : 0)) << (2 * k);
                lows[k][lane] = low;
                widths[k][lane] = high - low;
                numbers[k][lane] = segment;

                // An end of the range counts as the nearer end of the segment beside it.
                var x = high > low ? (starts[k][lane] - low) / (high - low) : (segment < 0 ? 1 : 0);
                trial[k][lane] = double.ClampNative(x, NewtonStep.BoundMargin, 1 - NewtonStep.BoundMargin);
            }

            closedBounds[lane] = closed;
        }

        return count;
    }

    /// <summary>The shares at some lanes' points of their boxes, by control and lane.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[][] ToShares(double[][] points, ReadOnlySpan<int> lanes)
    {
        for (var k = 0; k < controls; k++)
        {
            foreach (var lane in lanes)
                shares[k][lane] = ShareAt(k, lane, points[k][lane]);
        }

        return shares;
    }

    /// <summary>The width and the closed bounds of a lane's box, where there is a single control.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public (double Width, int ClosedBounds) ScalarBox(int lane) => (widths[0][lane], closedBounds[lane]);

    /// <summary>Turns derivatives in the shares into derivatives in the box's coordinates, and returns its closed bounds.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Rescale(int lane, Span<double> gradient, Span<double> hessian)
    {
        for (var k = 0; k < controls; k++)
        {
            var width = widths[k][lane];
            gradient[k] = width == 0 ? 0 : width * gradient[k];
            for (var l = 0; l <= k; l++)
            {
                var area = width * widths[l][lane];
                hessian[k * controls + l] = area == 0 ? 0 : area * hessian[k * controls + l];
            }
        }

        return closedBounds[lane];
    }

    /// <summary>Takes the optimum of a lane's present box.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Record(int lane, double[][] points, double value)
    {
        ref var leader = ref best[lane];
        if (double.IsNegativeInfinity(value))
            return;
        var regime = 0;
        for (var k = 0; k < controls; k++)
            regime = unchecked(RegimeRadix * regime + 2 * numbers[k][lane] + Position(points[k][lane]));
        if (regime == leader.Regime && Math.Abs(value - leader.Value) <= SameValue * Math.Abs(value))
            return;
        if (value <= leader.Value)
        {
            leader.RunnerUp = double.MaxNative(leader.RunnerUp, value);
            return;
        }

        leader = (value, leader.Value, regime);
        for (var k = 0; k < controls; k++)
            bestShares[k][lane] = ShareAt(k, lane, points[k][lane]);
    }

    /// <summary>Writes the best shares of all a lane's boxes, and returns their value.</summary>
    public double Best(int lane, double[][] optima)
    {
        for (var k = 0; k < controls; k++)
            optima[k][lane] = bestShares[k][lane];
        return best[lane].Value;
    }

    /// <summary>Makes <see cref="Regimes"/> and <see cref="Margins"/> describe a lane's <see cref="Best"/>.</summary>
    public void Keep(int lane)
    {
        Regimes[lane] = best[lane].Regime;
        Margins[lane] = best[lane].Value - best[lane].RunnerUp;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int BoxHolding(int lane, double share)
    {
        var box = hasJumps[0] ? (share > 0 ? 1 : 0) + (share >= 1 ? 1 : 0) : 0;
        foreach (var root in CollectionsMarshal.AsSpan(Breakpoints.Of(0, lane)))
            box += root < share ? 1 : 0;
        return box;
    }

    /// <summary>In a narrow box the margin at the top of the range would be lost in rounding, so the share keeps its own.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double ShareAt(int k, int lane, double x)
    {
        var width = widths[k][lane];
        var share = lows[k][lane] + width * (x < 1 - NewtonStep.BoundMargin ? x : 1);
        return width == 0 ? share : double.MinNative(share, 1 - NewtonStep.BoundMargin);
    }
}
