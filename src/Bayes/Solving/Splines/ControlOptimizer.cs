using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// Finds the best controls under one choice for a block of people, by Newton's method with steps that are halved until they
/// gain. Each control is a share of its range. One instance serves one thread.
/// </summary>
internal sealed class ControlOptimizer
{
    private const int MaxSteps = 200;

    /// <summary>A Newton step this small beside the distance to a bound is the last: the error left is about its square.</summary>
    private const double Settled = 1e-4;

    private readonly SplineProblem problem;
    private readonly ChoiceObjective objective;
    private readonly int choice;
    private readonly int controls;
    private readonly BlockProgram locator;
    private readonly Expr[] leaves;
    private readonly double[][] trial;
    private readonly double[][] reached;
    private readonly double[][] steps;
    private readonly double[] heights = new double[Block.Size];
    private readonly int[] active = new int[Block.Size];
    private readonly int[] contested = new int[Block.Size];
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
        reached = ByControl();
        steps = ByControl();
        var place = problem.Grid.Coordinates(state => Expr.Column(state.Index), Expr.Column(problem.Model.PeriodColumn));
        locator = new(Table.Blank(Block.Size, 0), Array.ConvertAll(place, problem.Variables.Of), BlockMode.Plain);
        leaves = problem.Variables.Columns;
        locator.Load([]);
        work = new double[Math.Max(controls * (3 + 2 * controls), 16)];
    }

    /// <summary>By control and place.</summary>
    public double[][] Shares { get; }

    /// <summary>A local optimum that lost to <see cref="Shares"/>, or NaN.</summary>
    public double[][] LocalOptima { get; }

    /// <summary>By place; minus infinity where the choice is closed, or no control gives it a value.</summary>
    public double[] Values { get; } = new double[Block.Size];

    public void Load(double[] parameters) => objective.Load(parameters);

    public void Reset(ReadOnlySpan<int> places)
    {
        foreach (var place in places)
        {
            Values[place] = double.NegativeInfinity;
            for (var k = 0; k < controls; k++)
            {
                Shares[k][place] = 0.5;
                LocalOptima[k][place] = double.NaN;
            }
        }
    }

    /// <summary>Climbs from given shares, except where they are NaN, and keeps what is best so far.</summary>
    public void MaximizeFrom(double[][] starts, ControlBlock people, ReadOnlySpan<int> places, double[] solution)
    {
        for (var k = 0; k < controls; k++)
            starts[k].CopyTo(trial[k], 0);
        Maximize(people, places, solution);
    }

    /// <summary>
    /// Returns to a control can be increasing, so one climb may end on a lesser top. This climbs from the middle, and then
    /// from near each end of each control.
    /// </summary>
    public void MaximizeFromSeveralStarts(ControlBlock people, ReadOnlySpan<int> places, double[] solution)
    {
        Array.ForEach(trial, shares => Array.Fill(shares, 0.5));
        Maximize(people, places, solution);
        for (var end = 0; end < 2 * controls; end++)
        {
            for (var k = 0; k < controls; k++)
                Shares[k].CopyTo(trial[k], 0);
            Array.Fill(trial[end / 2], end % 2 == 0 ? 0.02 : 0.98);
            Maximize(people, places, solution);
        }
    }

    /// <summary>
    /// Climbs from given shares, and thoroughly at one place in five. A second optimum spreads over neighbouring knots, so only
    /// if that finds one, or a climb fails, are all the places searched thoroughly.
    /// </summary>
    public void MaximizeWithSpotChecks(double[][] starts, ControlBlock people, ReadOnlySpan<int> places, double[] solution)
    {
        MaximizeFrom(starts, people, places, solution);
        var count = 0;
        for (var i = 0; i < places.Length; i += 5)
            contested[count++] = places[i];
        MaximizeFromSeveralStarts(people, contested.AsSpan(0, count), solution);
        foreach (var place in places)
        {
            if (controls > 0 && (!double.IsNaN(LocalOptima[0][place]) || double.IsNegativeInfinity(Values[place])))
            {
                MaximizeFromSeveralStarts(people, places, solution);
                return;
            }
        }
    }

    /// <summary>Climbs from where the solution says that the best controls are, and thoroughly only where that may not be enough.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void MaximizeFromSolution(ControlBlock people, ReadOnlySpan<int> places, double[] solution)
    {
        var grid = problem.Grid;
        var dimensions = problem.Grid.Spline.Dimensions;
        var count = 0;
        Reset(places);
        for (var leaf = 0; leaf < leaves.Length; leaf++)
            people.Columns[leaf].CopyTo(locator.Buffer(leaves[leaf]), 0);
        locator.Run(new(0, Block.Size));
        foreach (var place in places)
        {
            for (var d = 0; d < dimensions; d++)
                work[d] = locator.Output(d, place);
            for (var k = 0; k < controls; k++)
            {
                var share = grid.Spline.Evaluate(
                    grid.Shares(solution, people.DiscreteStates[place], choice, k),
                    work,
                    work.AsSpan(3),
                    work.AsSpan(6)
                );
                trial[k][place] = share > 1e-3 ? double.MinNative(share, 1 - 1e-3) : 1e-3;
            }
        }

        Maximize(people, places, solution);
        foreach (var place in places)
        {
            contested[count] = place;
            count += grid.MultimodalKnots(solution, people.DiscreteStates[place]) > 0.5 || double.IsNegativeInfinity(Values[place]) ? 1 : 0;
        }

        if (count > 0 && controls > 0)
            MaximizeFromSeveralStarts(people, contested.AsSpan(0, count), solution);
    }

    /// <summary>
    /// Carries back weights on the best value and the best shares, which must be in <see cref="Shares"/>. The shares move so as
    /// to keep the first-order conditions, so nothing is solved again.
    /// </summary>
    /// <param name="people">The block.</param>
    /// <param name="places">Those whose weights are not all zero. Derivatives in the inputs are written in this order.</param>
    /// <param name="solution">The solution.</param>
    /// <param name="onValue">By place.</param>
    /// <param name="onShares">By control and place; null for none.</param>
    /// <param name="adjoints">What is added to.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(
        ControlBlock people,
        ReadOnlySpan<int> places,
        double[] solution,
        double[] onValue,
        double[][]? onShares,
        AdjointBuffers adjoints
    )
    {
        objective.Run(people, places, Shares, onShares is null ? null : solution);
        var source = work.AsSpan(0, controls);
        var result = work.AsSpan(controls, controls);
        var hessian = work.AsSpan(3 * controls);
        for (var i = 0; i < places.Length; i++)
        {
            heights[i] = onValue[places[i]];
            result.Clear();
            if (onShares is not null)
            {
                objective.At(i, source, hessian);
                var fixedProbabilities = 0;
                for (var k = 0; k < controls; k++)
                {
                    source[k] = onShares[k][places[i]];
                    fixedProbabilities = fixedProbabilities | (NewtonStep.IsAtBound(Shares[k][places[i]]) ? 1 << k : 0);
                }
                NewtonStep.Solve(hessian, source, fixedProbabilities, result, hessian[(controls * controls)..]);
            }

            for (var k = 0; k < controls; k++)
                steps[k][i] = result[k];
        }

        objective.Reverse(places.Length, solution, heights, steps, adjoints);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Maximize(ControlBlock people, ReadOnlySpan<int> places, double[] solution)
    {
        var count = 0;
        foreach (var place in places)
        {
            active[count] = place;
            heights[place] = double.NegativeInfinity;
            count += controls == 0 || !double.IsNaN(trial[0][place]) ? 1 : 0;
        }

        for (var round = 1; count > 0; round++)
        {
            objective.Run(people, active.AsSpan(0, count), trial, solution);
            var left = 0;
            for (var i = 0; i < count; i++)
            {
                if (Advance(i, active[i]) && round < MaxSteps)
                    active[left++] = active[i];
                else
                    Keep(active[i]);
            }

            count = left;
        }
    }

    /// <summary>Judges one person's trial and sets her next. False once she is at a top.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool Advance(int i, int place)
    {
        var shares = work.AsSpan(0, controls);
        var solutionGradient = work.AsSpan(controls, controls);
        var step = work.AsSpan(2 * controls, controls);
        var hessian = work.AsSpan(3 * controls);
        var value = objective.At(i, solutionGradient, hessian);
        var before = heights[place];
        var whole = false;
        if (double.IsFinite(value) && value >= before - 1e-14 * Math.Abs(value))
        {
            heights[place] = value;
            for (var k = 0; k < controls; k++)
                shares[k] = reached[k][place] = trial[k][place];
            whole = NewtonStep.Propose(shares, solutionGradient, hessian, step, hessian[(controls * controls)..]);
        }
        else if (double.IsNegativeInfinity(before))
        {
            return false;
        }
        else
        {
            for (var k = 0; k < controls; k++)
            {
                shares[k] = reached[k][place];
                step[k] = steps[k][place] / 2;
            }
        }

        var moving = false;
        for (var k = 0; k < controls; k++)
        {
            var next = shares[k] + (steps[k][place] = step[k]);
            trial[k][place] =
                next < 2 * NewtonStep.Edge ? NewtonStep.Edge
                : next > 1 - 2 * NewtonStep.Edge ? 1 - NewtonStep.Edge
                : next;
            moving |= Math.Abs(step[k]) > (whole ? Settled : Settled * Settled) * double.MinNative(shares[k], 1 - shares[k]);
        }

        for (var k = 0; k < controls && whole && !moving; k++)
        {
            reached[k][place] = trial[k][place];
            heights[place] = heights[place] + (step[k] == 0 ? 0 : solutionGradient[k] * step[k] / 2);
        }
        return moving;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Keep(int place)
    {
        if (double.IsNegativeInfinity(heights[place]))
            return;
        // Tops of one height are one top, along a control that changes nothing.
        var better = heights[place] > Values[place];
        var apart = false;
        for (var k = 0; k < controls && double.IsFinite(Values[place]); k++)
            apart |=
                Math.Abs(reached[k][place] - Shares[k][place]) > 1e-3
                && Math.Abs(heights[place] - Values[place]) > 1e-11 * (1 + Math.Abs(Values[place]));
        for (var k = 0; k < controls; k++)
        {
            if (apart && (better || double.IsNaN(LocalOptima[k][place])))
                LocalOptima[k][place] = better ? Shares[k][place] : reached[k][place];
            if (better)
                Shares[k][place] = reached[k][place];
        }

        Values[place] = Math.Max(Values[place], heights[place]);
    }
}
