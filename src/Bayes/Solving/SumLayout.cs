using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>Adds up some formulas over a population, each into the element that a person's slot and choice pick.</summary>
/// <param name="sums">One for each formula that the flows record.</param>
internal sealed class SumLayout(SumLayout.Sum[] sums)
{
    public int Count => sums.Length;

    /// <summary>By slot: a further factor in <see cref="Weigh"/>, for a caller that puts it in the mass itself; null for 1.</summary>
    public double[]? SlotWeights { get; init; }

    /// <summary>How many layers have any such weight. A pass over the states may stop after them.</summary>
    public int Layers { get; init; } = int.MaxValue;

    /// <summary>That of a model's totals.</summary>
    public static SumLayout Of(Markets markets, int choices, Table states)
    {
        Sum SumOf(Aggregate total)
        {
            var bySlot = total.Column is { } column
                ? Array.ConvertAll(states.Columns[column], value => Array.IndexOf(total.Values, value))
                : null;
            return new(
                total.Offset,
                [.. Enumerable.Range(0, choices).Select(choice => new Places(total.ElementOfChoice?[choice] ?? 0, bySlot))]
            );
        }

        return new(Array.ConvertAll(markets.Totals, SumOf));
    }

    /// <summary>Adds Σₛ μ(s) Σⱼ Pⱼ(s) xⱼ(s) over some slots whose decisions are made.</summary>
    public void Add(IMassFlows flows, Layer slots, double[] mass, double[] elements)
    {
        Span<double> buffer = stackalloc double[Block.Size];
        foreach (var block in slots.Blocks)
        {
            var amounts = buffer[..block.Count];
            flows.Split(block, mass, withMeans: true);
            for (var formula = 0; formula < sums.Length; formula++)
            {
                var (offset, byChoice) = sums[formula];
                for (var choice = 0; choice < byChoice.Length; choice++)
                {
                    var (first, bySlot) = byChoice[choice];
                    if (first < 0)
                        continue;

                    // A sum that is not finite may come from slots with no mass, which count for nothing.
                    var whole = bySlot is null ? Simd.Dot(flows.Mass(choice, block), flows.Mean(formula, choice, block)) : double.NaN;
                    if (double.IsFinite(whole))
                    {
                        elements[offset + first] += whole;
                        continue;
                    }

                    amounts.Clear();
                    Simd.AbsorbingMultiplyAdd(flows.Mass(choice, block), flows.Mean(formula, choice, block), amounts, amounts);
                    if (bySlot is null)
                        elements[offset + first] += Simd.Sum(amounts);
                    else
                        Scatter(amounts, block.Of(bySlot), elements.AsSpan(offset + first));
                }
            }
        }
    }

    /// <summary>The transpose: writes the weight of the element that each slot counts towards. False if none counts.</summary>
    public bool Weigh(int formula, int choice, Block block, double[] weights, Span<double> byLane)
    {
        var (first, bySlot) = sums[formula].ByChoice[choice];
        if (first < 0)
            return false;
        var own = weights.AsSpan(sums[formula].Offset + first);
        byLane = byLane[..block.Count];
        if (bySlot is null)
            byLane.Fill(own[0]);
        else
            Gather(own, block.Of(bySlot), byLane);
        if (SlotWeights is not null)
            Simd.Multiply(byLane, block.Of(SlotWeights), byLane);
        return true;
    }

    private static void Gather(ReadOnlySpan<double> elements, ReadOnlySpan<int> places, Span<double> amounts)
    {
        for (var lane = 0; lane < places.Length; lane++)
            amounts[lane] = places[lane] >= 0 ? elements[places[lane]] : 0;
    }

    private static void Scatter(ReadOnlySpan<double> amounts, ReadOnlySpan<int> places, Span<double> elements)
    {
        for (var lane = 0; lane < amounts.Length; lane++)
        {
            if (places[lane] >= 0)
                elements[places[lane]] += amounts[lane];
        }
    }

    /// <summary>Where one formula goes: from an offset, at its choice's places.</summary>
    internal sealed record Sum(int Offset, Places[] ByChoice);

    /// <summary>A first element, and by slot how far beyond it, if that varies. A negative one is nowhere.</summary>
    internal readonly record struct Places(int First, int[]? BySlot = null);
}
