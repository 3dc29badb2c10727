using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Some states, and for each branch the slot that each leads to before the chains move.</summary>
internal sealed class StateTable(Table states, int[][] successors)
{
    /// <summary>Runs shorter than this on average are gathered faster one slot at a time.</summary>
    private const int ShortestRun = 16;

    /// <summary>
    /// For each branch, where each run of states ends that lead to consecutive slots or all to one slot, as ageing and
    /// renewal do. SIMD then needs no gather. Null if there are too few long runs.
    /// </summary>
    private readonly int[]?[] runEnds = Array.ConvertAll(successors, FindRuns);

    public Table States => states;

    public int[][] Successors => successors;

    public StateTable Select(int[] slots) =>
        new(States.Select(slots), [.. Successors.Select(branch => Array.ConvertAll(slots, slot => branch[slot]))]);

    /// <summary>result = start + weights * values[successor].</summary>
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
                result[i] = start[i] + weights[i] * values[next[i]];
            return;
        }

        for (int i = 0, run = FirstRun(ends, block), end; i < next.Length; i = end)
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

    /// <summary>totals[successor] += weights * amounts.</summary>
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

        for (int i = 0, run = FirstRun(ends, block), end; i < next.Length; i = end)
        {
            end = Math.Min(next.Length, ends[run++] - block.Start);
            if (next[i] == next[end - 1])
                totals[next[i]] += end == i + 1 ? weights[i] * amounts[i] : Simd.Dot(weights[i..end], amounts[i..]);
            else
                Simd.MultiplyAdd(weights[i..], amounts[i..], totals.AsSpan(next[i]), totals.AsSpan(next[i], end - i));
        }
    }

    private static int FirstRun(int[] ends, Block block) =>
        block.Start == 0 ? 0
        : ends.AsSpan().BinarySearch(block.Start) is var found && found < 0 ? ~found
        : found + 1;

    private static int[]? FindRuns(int[] next)
    {
        var ends = new List<int>();
        for (int start = 0, end; start < next.Length; ends.Add(start = end))
        {
            if (ends.Count > next.Length / ShortestRun)
                return null;
            var step = start + 1 < next.Length && next[start + 1] == next[start] ? 0 : 1;
            for (end = start + 1; end < next.Length && next[end] == next[end - 1] + step;)
                end++;
        }

        return [.. ends];
    }
}
