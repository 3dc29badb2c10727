using System.Runtime.CompilerServices;
using Bayes.Formulas;

namespace Bayes.States;

/// <summary>Some states, and for each branch the slot that each leads to before the chains move.</summary>
internal sealed class StateTable
{
    /// <summary>Shorter runs than this are gathered faster one slot at a time.</summary>
    private const int ShortestRun = 16;
    private readonly int width;

    /// <summary>For each branch, whether every row leads cell for cell to one other row, so that SIMD needs no gather.</summary>
    private readonly bool[] rowToRow;

    public StateTable(Table states, int[][] successors, int width = 1)
    {
        (States, Successors, this.width) = (states, successors, width);
        rowToRow = Array.ConvertAll(successors, branch =>
            width >= ShortestRun && Enumerable.Range(0, branch.Length).All(slot => slot % width == 0 || branch[slot] == branch[slot - 1] + 1));
    }

    public Table States { get; }

    public int[][] Successors { get; }

    public StateTable Select(int[] slots) => new(States.Select(slots), [.. Successors.Select(branch => Array.ConvertAll(slots, slot => branch[slot]))]);

    /// <summary>result = start + weights * values[successor].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Gather(int branch, Block block, ReadOnlySpan<double> weights, double[] values, ReadOnlySpan<double> start, Span<double> result)
    {
        var successors = block.Of(Successors[branch]);
        if (!rowToRow[branch])
        {
            for (var i = 0; i < successors.Length; i++)
                result[i] = start[i] + weights[i] * values[successors[i]];
            return;
        }

        for (int i = 0, run; i < successors.Length; i += run)
        {
            run = Math.Min(successors.Length - i, width - (block.Start + i) % width);
            Simd.MultiplyAdd(weights[i..], values.AsSpan(successors[i]), start[i..], result.Slice(i, run));
        }
    }

    /// <summary>totals[successor] += weights * amounts.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Scatter(int branch, Block block, ReadOnlySpan<double> weights, ReadOnlySpan<double> amounts, double[] totals)
    {
        var successors = block.Of(Successors[branch]);
        if (!rowToRow[branch])
        {
            for (var i = 0; i < successors.Length; i++)
                totals[successors[i]] += weights[i] * amounts[i];
            return;
        }

        for (int i = 0, run; i < successors.Length; i += run)
        {
            run = Math.Min(successors.Length - i, width - (block.Start + i) % width);
            var target = totals.AsSpan(successors[i], run);
            Simd.MultiplyAdd(weights[i..], amounts[i..], target, target);
        }
    }
}
