using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MathNet.Numerics;

namespace Bayes.Numerics;

/// <summary>
/// Quadrature rules for many integrals over a standard normal score z, whose integrands are smooth only piece by piece. It finds the
/// pieces by bisection, and gives each Gauss-Legendre panels of its own. One instance serves one thread.
/// </summary>
/// <remarks>
/// <para>
/// An integrand has about the size exp(-Q/2), where Q = z² + Σ r_m² - 2a, with residuals r and a log weight a. It changes on the scale
/// of one unit in z or in any coordinate, so the length of a cell between two probes is the Euclidean distance in those.
/// </para>
/// <para>
/// A cell is dropped if a lower bound on Q there is far above the least Q seen. Otherwise it is halved while it is long, or while its
/// ends are in different regimes and it is not very short. One that narrows without getting shorter holds a jump, which lies where the
/// margin, signed by regime and interpolated, is 0. A kink lies where the chords of the cells on either side meet.
/// </para>
/// </remarks>
/// <param name="residuals">How many of the first coordinates are residuals.</param>
/// <param name="coordinates">How many there are in all.</param>
/// <param name="effort">Multiplies the density of the probes and nodes.</param>
internal sealed class PiecewiseRule(int residuals, int coordinates, double effort)
{
    private const double NegligibleQ = 30;
    private const double MaxCellLength = 5;
    private const double MaxPanelLength = 10;
    private const double KinkLength = 0.03;
    private const double JumpWidth = 1.0 / 256;
    private const double SlopeTolerance = 0.005;
    private const double MinWidth = 1e-9;

    /// <summary>A cell holds a jump if it has kept this share of its length, so many halvings in a row.</summary>
    private const double StallShare = 0.8;
    private const int JumpStalls = 4;

    /// <summary>A panel has this many nodes, and so many more for each unit of length, which gives a normal density 6 digits.</summary>
    private const double BaseNodes = 2.5;
    private const double NodesPerLength = 1.4;
    private const int MaxNodes = 32;

    private static readonly double[] FirstScores = [-12, -8, -4, -2, 0, 2, 4, 8, 12];
    private static readonly Quadrature[] Panels = [.. Enumerable.Range(0, MaxNodes + 1).Select(count => Quadrature.Uniform(1, count))];

    private readonly List<Point> points = [];

    /// <summary>By point and coordinate.</summary>
    private readonly List<double> positions = [];
    private readonly ProbeBlock block = new(coordinates);
    private double[] leastQ = [];

    /// <summary>The widest cell where the integrand is largest. A regime that comes and goes within one cell can be missed.</summary>
    public double ScanWidth { get; init; } = double.PositiveInfinity;

    /// <summary>A wider cell that spans a change of regime may hide any residuals at all.</summary>
    public double RegimeWidth { get; init; } = double.PositiveInfinity;

    /// <summary>
    /// As last built, in order of their integrals. A weight includes the normal density, and an optimum is interpolated as for a probe.
    /// </summary>
    public List<(int Integral, double Score, double Weight, double Optimum)> Nodes { get; } = [];

    /// <summary>As last built. The slope is the rate at which the regime above gains on the one below as the score rises.</summary>
    public List<(int Integral, double Score, double Slope)> Jumps { get; } = [];

    /// <param name="integrals">How many there are.</param>
    /// <param name="probe">Describes the integrands at a block's scores.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Build(int integrals, Action<ProbeBlock> probe)
    {
        points.Clear();
        positions.Clear();
        leastQ = new double[integrals];
        Array.Fill(leastQ, double.MaxValue);
        List<int> open = [];
        for (var integral = 0; integral < integrals; integral++)
        {
            foreach (var score in FirstScores)
            {
                var isLast = score == FirstScores[^1];
                if (!isLast)
                    open.Add(points.Count);
                points.Add(new(integral, score, score == FirstScores[0] ? -1 : points.Count - 1, isLast ? -1 : points.Count + 1));
            }
        }

        List<int> halves = [];
        for (var probed = 0; open.Count > 0; (open, halves) = (halves, open))
        {
            Probe(probed, probe);
            probed = points.Count;
            halves.Clear();
            foreach (var cell in open)
            {
                if (NeedsHalving(cell))
                    halves.Add(cell);
            }

            // No cell is halved until all are measured, since each reads its neighbours.
            for (var i = halves.Count - 1; i >= 0; i--)
                halves.Add(Halve(halves[i]));
        }

        Nodes.Clear();
        Jumps.Clear();
        for (var integral = 0; integral < integrals; integral++)
            PlaceNodes(integral);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Probe(int first, Action<ProbeBlock> probe)
    {
        var all = CollectionsMarshal.AsSpan(points);
        foreach (var rows in new Blocks(first, all.Length - first))
        {
            block.Count = rows.Count;
            for (var lane = 0; lane < rows.Count; lane++)
            {
                block.Integrals[lane] = all[rows.Start + lane].Integral;
                block.Scores[lane] = all[rows.Start + lane].Score;
                block.Optima[lane] = all[rows.Start + lane].Optimum;
            }

            probe(block);
            for (var lane = 0; lane < rows.Count; lane++)
            {
                ref var point = ref all[rows.Start + lane];
                var q = point.Score * point.Score - 2 * block.WeightsLn[lane];
                for (var m = 0; m < coordinates; m++)
                {
                    var position = block.Coordinates[m][lane];
                    q += m < residuals ? position * position : 0;
                    positions.Add(double.IsNaN(position) ? ProbeBlock.Far : double.ClampNative(position, -ProbeBlock.Far, ProbeBlock.Far));
                }

                point.Regime = block.Regimes[lane];
                point.Margin = block.Margins[lane];
                point.Optimum = block.Optima[lane];
                point.WeightLn = double.IsNaN(q) ? double.NegativeInfinity : block.WeightsLn[lane];
                leastQ[point.Integral] = q < leastQ[point.Integral] ? q : leastQ[point.Integral];
            }
        }
    }

    /// <summary>Adds a point in the middle of a cell, and returns its index.</summary>
    private int Halve(int cell)
    {
        var all = CollectionsMarshal.AsSpan(points);
        var middle = all[cell] with { Score = (all[cell].Score + all[all[cell].Next].Score) / 2, Previous = cell };
        middle.Optimum = OptimumAt(all[cell], all[middle.Next], middle.Score);
        all[middle.Next].Previous = points.Count;
        all[cell].Next = points.Count;
        points.Add(middle);
        return points.Count - 1;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double OptimumAt(in Point left, in Point right, double score) =>
        left.Regime != right.Regime || left.IsJump
            ? double.NaN
            : left.Optimum + (right.Optimum - left.Optimum) * (score - left.Score) / (right.Score - left.Score);

    /// <summary>The slope of a coordinate's chord over a cell; 0 if there is no such cell, or it is to be smooth and is not.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Chord(int cell, int coordinate, bool smoothOnly)
    {
        var all = CollectionsMarshal.AsSpan(points);
        var next = cell < 0 ? -1 : all[cell].Next;
        if (next < 0 || (smoothOnly && all[cell].Regime != all[next].Regime))
            return 0;
        return (positions[next * coordinates + coordinate] - positions[cell * coordinates + coordinate])
            / (all[next].Score - all[cell].Score);
    }

    /// <summary>How far a residual may stray, within a cell, beyond its values at the ends.</summary>
    /// <remarks>It can turn back where the regime changes, or where a neighbour slopes the other way, and as steeply as they do.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Overshoot(in Point left, in Point right, int residual, double change)
    {
        var isSmooth = left.Regime == right.Regime;
        var before = Chord(left.Previous, residual, isSmooth);
        var after = Chord(left.Next, residual, isSmooth);
        if (!isSmooth && right.Score - left.Score > RegimeWidth)
            return double.PositiveInfinity;
        var mayTurn = !isSmooth || before * change < 0 || after * change < 0 || before * after < 0;
        return mayTurn ? (right.Score - left.Score) * double.MaxNative(Math.Abs(before), Math.Abs(after)) : 0;
    }

    /// <summary>How far into a cell its kink is.</summary>
    /// <remarks>With chords s₋ and s₊ on either side, the change across the width w is s₋ t + s₊ (w - t), in least squares.</remarks>
    private double KinkOffset(in Point left, in Point right)
    {
        var width = right.Score - left.Score;
        var product = 0.0;
        var squares = 0.0;
        for (var m = 0; m < coordinates; m++)
        {
            var after = Chord(left.Next, m, smoothOnly: false);
            var turn = Chord(left.Previous, m, smoothOnly: false) - after;
            product += (Chord(right.Previous, m, smoothOnly: false) - after) * turn;
            squares += turn * turn;
        }

        return width * (squares > 0 && !left.IsJump ? Math.Clamp(product / squares, 0, 1) : 0.5);
    }

    /// <summary>Measures the cell that starts at a point, which until now has carried the measures of its parent cell.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool NeedsHalving(int cell)
    {
        static double LeastSquare(double a, double b, double overshoot)
        {
            var least = double.MinNative(Math.Abs(a), Math.Abs(b)) - overshoot;
            return a * b <= 0 || least < 0 ? 0 : least * least;
        }

        ref var left = ref CollectionsMarshal.AsSpan(points)[cell];
        ref var right = ref CollectionsMarshal.AsSpan(points)[left.Next];
        var width = right.Score - left.Score;
        var squares = width * width;
        var q = LeastSquare(left.Score, right.Score, 0) - 2 * double.MaxNative(left.WeightLn, right.WeightLn);
        for (var m = 0; m < coordinates; m++)
        {
            var a = positions[cell * coordinates + m];
            var b = positions[left.Next * coordinates + m];
            squares += (b - a) * (b - a);
            q += m < residuals ? LeastSquare(a, b, Overshoot(left, right, m, b - a)) : 0;
        }

        var length = Math.Sqrt(squares);
        left.Stalls = length > StallShare * left.Length ? left.Stalls + 1 : 0;
        left.Length = length;
        left.LeastQ = q;

        // The margins at a cell's ends belong to the two regimes that meet in it only if halving it leaves their slope alone.
        var slope = left.Regime == right.Regime ? double.NaN : (left.Margin + right.Margin) / width;
        var isCrossing = Math.Abs(slope / left.Slope - 1) < SlopeTolerance && width * effort <= JumpWidth;
        left.Slope = slope;
        left.IsCrossing = left.Stalls >= JumpStalls && isCrossing;
        left.IsJump = left.IsCrossing || (left.Stalls >= JumpStalls && width * effort <= JumpWidth * JumpWidth);
        var excess = q - leastQ[left.Integral];
        if (!(excess < NegligibleQ) || left.IsJump || width < MinWidth)
            return false;
        var scale = effort * Math.Exp(-double.MaxNative(excess, 0) / 4);
        if (length * effort > MaxCellLength || width * scale > ScanWidth)
            return true;

        // A misplaced kink costs the square of the cell's length, times the integrand there.
        return left.Regime != right.Regime && length * scale > KinkLength;
    }

    /// <summary>Joins an integral's cells into panels, which end at each change of regime, and where they would get too long.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void PlaceNodes(int integral)
    {
        var all = CollectionsMarshal.AsSpan(points);
        var cell = integral * FirstScores.Length;
        var start = FirstScores[0];
        var steepness = 1.0;
        void EndPanel(double end, double nextStart)
        {
            AddPanel(ref cell, start, end, steepness);
            start = nextStart;
            steepness = 1;
        }

        for (var index = cell; all[index].Next >= 0; index = all[index].Next)
        {
            ref var left = ref all[index];
            ref var right = ref all[left.Next];
            var width = right.Score - left.Score;
            if (!(left.LeastQ - leastQ[integral] < NegligibleQ))
            {
                EndPanel(left.Score, right.Score);
            }
            else if (left.IsJump || left.Regime != right.Regime)
            {
                var boundary = left.Score + (left.IsCrossing ? left.Margin / left.Slope : KinkOffset(left, right));
                if (left.IsCrossing)
                    Jumps.Add((integral, boundary, left.Slope));
                EndPanel(boundary, boundary);
            }
            else
            {
                if (double.MaxNative(steepness, left.Length / width) * (right.Score - start) * effort > MaxPanelLength)
                    EndPanel(left.Score, left.Score);
                steepness = double.MaxNative(steepness, left.Length / width);
            }
        }

        EndPanel(FirstScores[^1], 0);
    }

    /// <remarks>∫ f(z) φ(z) dz from a to b ≈ (b - a) Σₙ wₙ φ(zₙ) f(zₙ), where zₙ = a + (b - a) xₙ. The cell follows zₙ up.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddPanel(ref int cell, double start, double end, double steepness)
    {
        var width = end - start;
        if (!(width > 0))
            return;
        var all = CollectionsMarshal.AsSpan(points);
        var count = Math.Ceiling(BaseNodes + NodesPerLength * effort * steepness * width);
        var columns = Panels[(int)Math.Min(count, MaxNodes)].Columns;
        for (var node = 0; node < columns[0].Length; node++)
        {
            var score = start + width * columns[2][node];
            while (all[all[cell].Next].Score < score)
                cell = all[cell].Next;
            var weight = width * columns[0][node] * Constants.InvSqrt2Pi * Math.Exp(-score * score / 2);
            Nodes.Add((all[cell].Integral, score, weight, OptimumAt(all[cell], all[all[cell].Next], score)));
        }
    }

    /// <summary>A probe, and the cell from it to the next.</summary>
    private record struct Point(int Integral, double Score, int Previous, int Next)
    {
        public int Regime { get; set; }

        public double Margin { get; set; }

        public double Optimum { get; set; } = double.NaN;

        public double WeightLn { get; set; }

        public double Length { get; set; } = double.PositiveInfinity;

        public double LeastQ { get; set; }

        public int Stalls { get; set; }

        public double Slope { get; set; }

        public bool IsJump { get; set; }

        /// <summary>Whether it is a jump that the margins locate.</summary>
        public bool IsCrossing { get; set; }
    }
}
