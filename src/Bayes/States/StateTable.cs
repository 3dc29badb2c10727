using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Some states, and for each branch the slot that each leads to before the chains move.</summary>
internal sealed class StateTable(Table states, int[][] successors)
{
    /// <summary>Runs shorter than this on average are gathered faster one slot at a time.</summary>
    private const int MinMeanRunLength = 16;

    /// <summary>
    /// For each branch, where each run of states ends that lead to consecutive slots or all to one slot, as ageing and
    /// renewal do. SIMD then needs no gather. Null if there are too few long runs.
    /// </summary>
    private readonly int[]?[] runEnds = Array.ConvertAll(successors, FindRuns);

    public Table States => states;

    public int[][] Successors => successors;

    public StateTable Select(int[] slots) =>
        new(States.Select(slots), [.. Successors.Select(branch => Array.ConvertAll(slots, slot => branch[slot]))]);

    /// <summary>Adds one branch's part of an expectation over next period's slots.</summary>
    /// <remarks>
    /// result[i] = start[i] + weights[i] values[successor(i)], where i counts from the start of the block. Every route rounds alike,
    /// so that choices with the same utility and successor tie exactly.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Gather(
        int branch,
        Block block,
        ReadOnlySpan<double> weights,
        double[] values,
        ReadOnlySpan<double> start,
        Span<double> result
    )
    {
        var next = block.Of(successors[branch]);
        if (runEnds[branch] is not { } ends)
        {
            for (var i = 0; i < next.Length; i++)
                result[i] = double.MultiplyAddEstimate(weights[i], values[next[i]], start[i]);
            return;
        }

        var run = FirstRun(ends, block);
        for (int i = 0, end; i < next.Length; i = end)
        {
            end = Math.Min(next.Length, ends[run++] - block.Start);
            if (next[i] != next[end - 1])
            {
                Simd.MultiplyAdd(weights[i..], values.AsSpan(next[i]), start[i..], result[i..end]);
                continue;
            }

            start[i..end].CopyTo(result[i..]);
            Simd.AddMultiple(values[next[i]], weights[i..], result[i..end]);
        }
    }

    /// <summary>The transpose of <see cref="Gather"/>.</summary>
    /// <remarks>totals[successor(i)] += weights[i] amounts[i], where i counts from the start of the block.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Scatter(int branch, Block block, ReadOnlySpan<double> weights, ReadOnlySpan<double> amounts, double[] totals)
    {
        var next = block.Of(successors[branch]);
        if (runEnds[branch] is not { } ends)
        {
            for (var i = 0; i < next.Length; i++)
                totals[next[i]] += weights[i] * amounts[i];
            return;
        }

        var run = FirstRun(ends, block);
        for (int i = 0, end; i < next.Length; i = end)
        {
            end = Math.Min(next.Length, ends[run++] - block.Start);
            if (next[i] == next[end - 1])
                totals[next[i]] += end == i + 1 ? weights[i] * amounts[i] : Simd.Dot(weights[i..end], amounts[i..]);
            else
                Simd.MultiplyAdd(weights[i..], amounts[i..], totals.AsSpan(next[i]), totals.AsSpan(next[i], end - i));
        }
    }

    /// <summary>The run that holds a block's first state.</summary>
    private static int FirstRun(int[] ends, Block block)
    {
        if (block.Start == 0)
            return 0;
        var found = ends.AsSpan().BinarySearch(block.Start);
        return found < 0 ? ~found : found + 1;
    }

    private static int[]? FindRuns(int[] next)
    {
        var ends = new List<int>();
        var start = 0;
        while (start < next.Length)
        {
            if (ends.Count > next.Length / MinMeanRunLength)
                return null;
            var end = start + 1;
            var step = end < next.Length && next[end] == next[start] ? 0 : 1;
            while (end < next.Length && next[end] == next[end - 1] + step)
                end++;
            ends.Add(end);
            start = end;
        }

        return [.. ends];
    }
}
