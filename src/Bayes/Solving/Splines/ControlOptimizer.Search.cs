using System.Runtime.CompilerServices;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

internal sealed partial class ControlOptimizer
{
    /// <summary>Searches from each lane's trial shares, on every smooth segment if the formulas have kinks.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Maximize(ControlBlock people, ReadOnlySpan<int> lanes, double[] solution, double[]? knownShares = null)
    {
        var count = 0;
        var mayBeAvailable = segments is null ? problem.MayBeAvailable[choice] : null;
        foreach (var lane in lanes)
        {
            active[count] = lane;
            count += (controls == 0 || !double.IsNaN(trial[0][lane])) && mayBeAvailable?[people.DiscreteStates[lane]] != false ? 1 : 0;
        }

        if (segments is null)
            Search(people, count, solution);
        else
            SearchSegments(segments, people, count, solution, knownShares);
    }

    /// <summary>Searches each smooth segment from its point nearest to the trial shares. The best of these is the result.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SearchSegments(ControlSegments segments, ControlBlock people, int count, double[] solution, double[]? knownShares)
    {
        var lanes = segments.Begin(people, active.AsSpan(0, count), trial, knownShares);
        for (var segment = 0; (count = segments.Enter(segment, trial, active)) > 0; segment++)
            Search(people, count, solution);
        foreach (var lane in lanes)
        {
            iterateValues[lane] = segments.Best(lane, iterate);
            RecordOptimum(lane);
        }
    }

    /// <summary>Runs one local search in each of the first so many active lanes. A lane leaves the list once it converges.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Search(ControlBlock people, int count, double[] solution)
    {
        foreach (var lane in active.AsSpan(0, count))
            iterateValues[lane] = double.NegativeInfinity;
        for (var iteration = 1; count > 0; iteration++)
        {
            var lanes = active.AsSpan(0, count);
            objective.Run(people, lanes, segments?.ToShares(trial, lanes) ?? trial, solution);
            var isScalar = controls == 1 && iteration < StepsBeforeDoubling;
            var remaining = 0;
            for (var i = 0; i < count; i++)
            {
                var lane = active[i];
                var previous = iterateValues[lane];
                var moving = (isScalar ? AdvanceScalar(i, lane) : null) ?? Advance(i, lane, iteration);
                if (moving && iteration < MaxSteps)
                {
                    active[remaining++] = lane;
                    continue;
                }

                var value = iterateValues[lane];
                HasFailed |= moving && value > Values[lane] && value - previous > DistinctValue * Math.Abs(value);
                if (segments is null)
                    RecordOptimum(lane);
                else
                    segments.Record(lane, iterate, value);
            }

            count = remaining;
        }
    }

    /// <summary>Accepts or rejects one person's trial and sets her next. False once she has converged, or has no finite value.</summary>
    /// <remarks>A last full Newton step is taken without being evaluated, and adds the gain of the quadratic model, g'Δ / 2.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool Advance(int i, int lane, int iteration)
    {
        var shares = work.AsSpan(0, controls);
        var gradient = work.AsSpan(controls, controls);
        var step = work.AsSpan(2 * controls, controls);
        var hessian = work.AsSpan(3 * controls);
        var value = objective.At(i, gradient, hessian);
        var previous = iterateValues[lane];
        var isFullStep = false;
        if (double.IsFinite(value) && value >= previous - RoundingTolerance * Math.Abs(value))
        {
            iterateValues[lane] = value;
            for (var k = 0; k < controls; k++)
            {
                shares[k] = trial[k][lane];
                iterate[k][lane] = shares[k];
            }

            var closedBounds = segments?.Rescale(lane, gradient, hessian) ?? 0;
            isFullStep = NewtonStep.Propose(shares, gradient, hessian, step, hessian[(controls * controls)..], closedBounds);
            if (iteration >= StepsBeforeDoubling)
                isFullStep &= NewtonStep.Stretch(shares, step, NextStretch(lane, shares, step, iteration), closedBounds) == 1;
        }
        else if (double.IsNegativeInfinity(previous))
        {
            return false;
        }
        else
        {
            for (var k = 0; k < controls; k++)
            {
                shares[k] = iterate[k][lane];
                step[k] = steps[k][lane] / 2;
            }

            stretches[lane] = 0.5;
        }

        var tolerance = isFullStep ? StepTolerance : StepTolerance * StepTolerance;
        var moving = false;
        for (var k = 0; k < controls; k++)
        {
            steps[k][lane] = step[k];
            trial[k][lane] = SnapToBounds(shares[k] + step[k]);
            moving |= Math.Abs(step[k]) > tolerance * double.MinNative(shares[k], 1 - shares[k]);
        }

        if (isFullStep && !moving)
        {
            for (var k = 0; k < controls; k++)
            {
                iterate[k][lane] = trial[k][lane];
                iterateValues[lane] += step[k] == 0 ? 0 : gradient[k] * step[k] / 2;
            }
        }

        return moving;
    }

    /// <summary><see cref="Advance"/> for a single control that gains and is concave, which is most of the work; otherwise null.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool? AdvanceScalar(int i, int lane)
    {
        var (value, gradient, hessian) = objective.ScalarAt(i);
        var (width, closedBounds) = segments?.ScalarBox(lane) ?? (1, 0);
        var share = trial[0][lane];
        var (step, isFull) = NewtonStep.ProposeScalar(share, width * gradient, width * width * hessian, closedBounds);
        if (double.IsNaN(step) || !(double.IsFinite(value) && value >= iterateValues[lane] - RoundingTolerance * Math.Abs(value)))
            return null;
        var next = SnapToBounds(share + step);
        var moving = Math.Abs(step) > (isFull ? StepTolerance : StepTolerance * StepTolerance) * double.MinNative(share, 1 - share);
        var isLast = isFull && !moving;
        steps[0][lane] = step;
        trial[0][lane] = next;
        iterate[0][lane] = isLast ? next : share;
        iterateValues[lane] = isLast && step != 0 ? value + width * gradient * step / 2 : value;
        return moving;
    }

    /// <summary>Twice the last multiple of Newton's step if that is still large and goes the same way, and otherwise 1.</summary>
    private double NextStretch(int lane, ReadOnlySpan<double> shares, ReadOnlySpan<double> step, int iteration)
    {
        var agreement = 0.0;
        var isLarge = false;
        for (var k = 0; k < controls; k++)
        {
            agreement += step[k] * steps[k][lane];
            isLarge |= Math.Abs(step[k]) > StepTolerance * double.MinNative(shares[k], 1 - shares[k]);
        }

        stretches[lane] = iteration > StepsBeforeDoubling && isLarge && agreement > 0 ? 2 * stretches[lane] : 1;
        return stretches[lane];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double SnapToBounds(double share)
    {
        if (share < 2 * NewtonStep.BoundMargin)
            return NewtonStep.BoundMargin;
        return share > 1 - 2 * NewtonStep.BoundMargin ? 1 - NewtonStep.BoundMargin : share;
    }
}
