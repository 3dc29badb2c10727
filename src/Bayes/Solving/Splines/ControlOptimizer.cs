using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// Finds the best controls under one choice for a block of people, by Newton's method with steps that are halved until they
/// gain. Each control is a share of its range. One instance serves one thread.
/// </summary>
/// <remarks>
/// With g and H the gradient and Hessian of the <see cref="ChoiceObjective"/> v in the shares u, the step is Δ = -H⁻¹g, which
/// <see cref="NewtonStep"/> safeguards and keeps between the bounds. A person is known by her lane in the block.
/// </remarks>
internal sealed partial class ControlOptimizer
{
    private const int MaxSteps = 200;

    /// <summary>A search still going one way after this many steps is creeping, as on an exponential, and doubles its steps.</summary>
    private const int StepsBeforeDoubling = 24;

    /// <summary>A Newton step this small beside the distance to a bound is the last: the error left is about its square.</summary>
    private const double StepTolerance = 1e-4;

    /// <summary>A step that loses no more than this share of the value has lost only to rounding, and is accepted.</summary>
    private const double RoundingTolerance = 1e-14;

    /// <summary>Two optima are distinct if some share differs by more than the first, and their values relatively by the second.</summary>
    private const double DistinctShare = 1e-3;
    private const double DistinctValue = 1e-11;

    private const double MiddleStart = 0.5;
    private const double LowStart = 0.02;
    private const double HighStart = 0.98;

    /// <summary>A start that is read from a spline is kept this far inside the bounds.</summary>
    private const double StartMargin = 1e-3;
    private const int SpotCheckInterval = 5;

    private readonly SplineProblem problem;
    private readonly ChoiceObjective objective;

    /// <summary>Null if the formulas have no kink in a single control.</summary>
    private readonly ControlSegments? segments;
    private readonly int choice;
    private readonly int controls;
    private readonly BlockProgram coordinateProgram;
    private readonly Expr[] leaves;

    /// <summary>By control and lane: the shares to try next, the last that were accepted, and the step between them.</summary>
    private readonly double[][] trial;
    private readonly double[][] iterate;
    private readonly double[][] steps;

    /// <summary>By lane: the value at the shares last accepted.</summary>
    private readonly double[] iterateValues = new double[Block.Size];

    /// <summary>By lane: the multiple of Newton's step that a creeping search last took.</summary>
    private readonly double[] stretches = new double[Block.Size];
    private readonly int[] active = new int[Block.Size];
    private readonly int[] multistartLanes = new int[Block.Size];

    /// <summary>For one person: three vectors over the controls, the Hessian and its factor; or a spline's point and derivatives.</summary>
    private readonly double[] work;

    public ControlOptimizer(SplineProblem problem, int choice)
    {
        this.problem = problem;
        this.choice = choice;
        objective = new(problem, choice);
        controls = problem.Model.ControlNames.Count;
        double[][] ByControl() => Table.Blank(Block.Size, controls).Columns;
        Shares = ByControl();
        LocalOptima = ByControl();
        trial = ByControl();
        iterate = ByControl();
        steps = ByControl();
        var coordinates = problem.Grid.Coordinates(state => Expr.Column(state.Index), Expr.Column(problem.Model.PeriodColumn));
        coordinateProgram = new(Table.Blank(Block.Size, 0), Array.ConvertAll(coordinates, problem.Variables.Of), BlockMode.Plain);
        leaves = problem.Variables.Columns;
        coordinateProgram.Load([]);
        work = new double[Math.Max(controls * (3 + 2 * controls), 16)];
        segments = problem.Kinks[choice].Separable is [] ? null : new(problem, choice);
    }

    /// <summary>By control and lane.</summary>
    public double[][] Shares { get; }

    /// <summary>A local optimum that lost to <see cref="Shares"/>, or NaN.</summary>
    public double[][] LocalOptima { get; }

    /// <summary>By lane; minus infinity where the choice is unavailable, or no control gives it a value.</summary>
    public double[] Values { get; } = new double[Block.Size];

    /// <summary>Whether some search has run out of steps while it was still gaining, and was the best so far.</summary>
    public bool HasFailed { get; private set; }

    public void Load(double[] parameters)
    {
        objective.Load(parameters);
        segments?.Breakpoints.Load(parameters);
    }

    /// <summary>Differs between optima that are on different segments, kinks or bounds.</summary>
    public int Regime(int lane)
    {
        if (segments is not null)
            return segments.Regimes[lane];
        var regime = 0;
        for (var k = 0; k < controls; k++)
            regime = 3 * regime + ControlSegments.Position(Shares[k][lane]);
        return regime;
    }

    /// <summary>How much better the optimum is than the best on any other segment; infinite if there is no other.</summary>
    public double Margin(int lane) => segments?.Margins[lane] ?? double.PositiveInfinity;

    public void Reset(ReadOnlySpan<int> lanes)
    {
        foreach (var lane in lanes)
        {
            Values[lane] = double.NegativeInfinity;
            for (var k = 0; k < controls; k++)
            {
                Shares[k][lane] = MiddleStart;
                LocalOptima[k][lane] = double.NaN;
            }
        }
    }

    /// <summary>Writes the values, and then each control's shares, to a block of rows in as many columns.</summary>
    public void CopyOptimaTo(double[][] columns, Block block)
    {
        Values.AsSpan(0, block.Count).CopyTo(block.Of(columns[0]));
        for (var k = 0; k < controls; k++)
            Shares[k].AsSpan(0, block.Count).CopyTo(block.Of(columns[1 + k]));
    }

    /// <summary>Maximises from given shares, except where they are NaN, and keeps what is best so far.</summary>
    public void MaximizeFrom(double[][] starts, ControlBlock people, ReadOnlySpan<int> lanes, double[] solution)
    {
        for (var k = 0; k < controls; k++)
            starts[k].CopyTo(trial[k], 0);
        Maximize(people, lanes, solution);
    }

    /// <summary>
    /// Returns to a control can be increasing, so one search may end at a local maximum. This searches from the middle, and then
    /// from near each end of each control.
    /// </summary>
    public void MaximizeFromSeveralStarts(ControlBlock people, ReadOnlySpan<int> lanes, double[] solution)
    {
        Array.ForEach(trial, shares => Array.Fill(shares, MiddleStart));
        Maximize(people, lanes, solution);
        for (var end = 0; end < 2 * controls; end++)
        {
            for (var k = 0; k < controls; k++)
                Shares[k].CopyTo(trial[k], 0);
            Array.Fill(trial[end / 2], end % 2 == 0 ? LowStart : HighStart);
            Maximize(people, lanes, solution);
        }
    }

    /// <summary>
    /// Maximises from given shares, and from several starts in one lane in five. A second optimum spreads over neighbouring knots, so
    /// only if that finds one, or a search fails, do all the lanes get several starts.
    /// </summary>
    public void MaximizeWithSpotChecks(double[][] starts, ControlBlock people, ReadOnlySpan<int> lanes, double[] solution)
    {
        MaximizeFrom(starts, people, lanes, solution);
        var count = 0;
        for (var i = 0; i < lanes.Length; i += SpotCheckInterval)
            multistartLanes[count++] = lanes[i];
        MaximizeFromSeveralStarts(people, multistartLanes.AsSpan(0, count), solution);
        foreach (var lane in lanes)
        {
            if (controls > 0 && (!double.IsNaN(LocalOptima[0][lane]) || double.IsNegativeInfinity(Values[lane])))
            {
                MaximizeFromSeveralStarts(people, lanes, solution);
                return;
            }
        }
    }

    /// <summary>Maximises from the solution's splines of the shares, and from several starts only where that may not be enough.</summary>
    /// <param name="people">The block.</param>
    /// <param name="lanes">The lanes to search in.</param>
    /// <param name="solution">Holds the splines.</param>
    /// <param name="knownShares">By lane, for a single control: a start to take in place of the spline's, or NaN.</param>
    /// <param name="onKnownSegments">Whether the optimum is known to be on the segment of such a start.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void MaximizeFromSolution(
        ControlBlock people,
        ReadOnlySpan<int> lanes,
        double[] solution,
        double[]? knownShares = null,
        bool onKnownSegments = false
    )
    {
        var grid = problem.Grid;
        var dimensions = problem.Grid.Spline.Dimensions;
        Reset(lanes);
        if (segments is null && IsRuledOut(people, lanes))
            return;
        for (var leaf = 0; leaf < leaves.Length; leaf++)
            people.Columns[leaf].CopyTo(coordinateProgram.Buffer(leaves[leaf]), 0);
        coordinateProgram.Run(new(0, Block.Size));
        foreach (var lane in lanes)
        {
            if (knownShares is not null && !double.IsNaN(knownShares[lane]))
            {
                trial[0][lane] = knownShares[lane];
                continue;
            }

            for (var d = 0; d < dimensions; d++)
                work[d] = coordinateProgram.Output(d, lane);
            for (var k = 0; k < controls; k++)
            {
                var coefficients = grid.Shares(solution, people.DiscreteStates[lane], choice, k);
                var share = grid.Spline.Evaluate(
                    coefficients,
                    work,
                    work.AsSpan(Spline.MaxDimensions),
                    work.AsSpan(2 * Spline.MaxDimensions)
                );
                trial[k][lane] = share > StartMargin ? double.MinNative(share, 1 - StartMargin) : StartMargin;
            }
        }

        Maximize(people, lanes, solution, onKnownSegments ? knownShares : null);
        var count = 0;
        foreach (var lane in lanes)
        {
            var isMultimodal = grid.MultimodalKnots(solution, people.DiscreteStates[lane]) > 0.5;
            multistartLanes[count] = lane;
            count += isMultimodal || double.IsNegativeInfinity(Values[lane]) ? 1 : 0;
        }

        if (count > 0 && controls > 0)
            MaximizeFromSeveralStarts(people, multistartLanes.AsSpan(0, count), solution);
    }

    private bool IsRuledOut(ControlBlock people, ReadOnlySpan<int> lanes)
    {
        foreach (var lane in lanes)
        {
            if (problem.MayBeAvailable[choice][people.DiscreteStates[lane]])
                return false;
        }

        return true;
    }

    /// <summary>Keeps the better of a search's result and the best so far. If they are distinct, the other is a local optimum.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void RecordOptimum(int lane)
    {
        var value = iterateValues[lane];
        var best = Values[lane];
        if (double.IsNegativeInfinity(value))
            return;

        // Optima of equal value are one optimum, along a control that changes nothing.
        var isDistinct = false;
        if (double.IsFinite(best) && Math.Abs(value - best) > DistinctValue * (1 + Math.Abs(best)))
        {
            for (var k = 0; k < controls; k++)
                isDistinct |= Math.Abs(iterate[k][lane] - Shares[k][lane]) > DistinctShare;
        }

        var better = value > best;
        for (var k = 0; k < controls; k++)
        {
            if (isDistinct && (better || double.IsNaN(LocalOptima[k][lane])))
                LocalOptima[k][lane] = better ? Shares[k][lane] : iterate[k][lane];
            if (better)
                Shares[k][lane] = iterate[k][lane];
        }

        if (better)
            segments?.Keep(lane);
        Values[lane] = Math.Max(best, value);
    }
}
