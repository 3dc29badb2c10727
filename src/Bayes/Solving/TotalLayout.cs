using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>Which element of each total a person counts towards, by her slot and her choice. Shared between threads.</summary>
internal sealed class TotalLayout(Markets markets, Table states)
{
    /// <summary>By total and slot; null unless it is by state.</summary>
    private readonly int[]?[] elementOfSlot = Array.ConvertAll(markets.Totals, total =>
        total.Column is { } column ? Array.ConvertAll(states.Columns[column], value => Array.IndexOf(total.Values, value)) : null
    );

    /// <summary>The entries of <c>[totals]</c>.</summary>
    public int Count => markets.Totals.Length;

    /// <summary>Adds the amounts of a block's slots, from those who make one choice, to a total's elements.</summary>
    public void Add(int total, int choice, Block block, ReadOnlySpan<double> amounts, Span<double> elements)
    {
        var first = FirstElement(total, choice);
        if (elementOfSlot[total] is not { } bySlot)
        {
            elements[first] += Simd.Sum(amounts);
            return;
        }

        for (var lane = 0; lane < block.Count; lane++)
            elements[first + bySlot[block.Start + lane]] += amounts[lane];
    }

    /// <summary>The transpose of <see cref="Add"/>: writes the weight of the element that each slot counts towards.</summary>
    public void Weigh(int total, int choice, Block block, double[] weights, Span<double> byLane)
    {
        var first = FirstElement(total, choice);
        for (var lane = 0; lane < block.Count; lane++)
            byLane[lane] = weights[first + (elementOfSlot[total]?[block.Start + lane] ?? 0)];
    }

    private int FirstElement(int total, int choice) => markets.Totals[total].Offset + (markets.Totals[total].ElementOfChoice?[choice] ?? 0);
}
