using Bayes.Numerics;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>Adds up people's measures over a distribution. One instance serves one thread.</summary>
internal sealed class MeasureRecorder(MeasureLayout layout)
{
    private readonly double[] amountBuffer = new double[Block.Size];
    private readonly double[] denominatorBuffer = new double[Block.Size];

    /// <summary>By group: the mass in the period being recorded.</summary>
    private readonly double[] present = new double[layout.Groups];

    /// <summary>By group: the mass that starts there, in whichever period.</summary>
    private readonly double[] starting = new double[layout.Groups];

    /// <summary>Counts those who start: their whole mass, and its parts by slot.</summary>
    public void CountStarters(double mass, IEnumerable<(int Slot, double Mass)> entrants)
    {
        Array.Clear(starting);
        starting[0] = mass;
        foreach (var (slot, part) in layout.GroupOfSlot is null ? [] : entrants)
            starting[layout.GroupOfSlot![slot]] += part;
    }

    /// <summary>Adds each measure's total in a period, and its denominator.</summary>
    /// <remarks>
    /// A choice's total is Σₛ μ(s) P(j | s). An outcome's denominator is the mass for whom it is recorded. Any other measure's is the
    /// group's starting mass or, if people move in and out of the group, its present mass.
    /// </remarks>
    public void Record(IMassFlows rule, Layer layer, double[] mass, MeasureTotals totals, int period)
    {
        var groups = layout.GroupOfSlot;
        Array.Clear(present);
        foreach (var block in layer.Blocks)
        {
            rule.Split(block, mass, withMeans: layout.PersonMeasures > layout.Choices);
            for (var measure = 0; measure < layout.PersonMeasures; measure++)
            {
                var amounts =
                    measure < layout.Choices
                        ? rule.Mass(measure, block)
                        : WeightedTotal(rule, measure - layout.Choices, block, amountBuffer);
                var denominators = layout.DenominatorOf(measure) is { } recorded
                    ? WeightedTotal(rule, recorded, block, denominatorBuffer)
                    : [];
                totals.Add(0, measure, period, Simd.Sum(amounts), denominators.IsEmpty ? 0 : Simd.Sum(denominators));
                if (groups is null)
                    continue;
                for (var i = 0; i < block.Count; i++)
                    totals.Add(groups[block.Start + i], measure, period, amounts[i], denominators.IsEmpty ? 0 : denominators[i]);
            }

            if (groups is null)
                continue;
            for (var slot = block.Start; slot < block.Start + block.Count; slot++)
                present[groups[slot]] += mass[slot];
        }

        for (var group = 0; group < layout.Groups; group++)
        {
            // The outcomes, which come last, have their denominators already.
            var denominator = layout.IsConditional(group) ? present[group] : starting[group];
            for (var measure = 0; measure < layout.PersonMeasures && layout.DenominatorOf(measure) is null; measure++)
                totals.Add(group, measure, period, 0, denominator);
        }
    }

    /// <summary>A recorded quantity's total at each of a block's slots: Σⱼ μ(s) P(j | s) times its mean among those who choose j.</summary>
    private Span<double> WeightedTotal(IMassFlows rule, int recorded, Block block, double[] buffer)
    {
        var total = buffer.AsSpan(0, block.Count);
        total.Clear();
        for (var choice = 0; choice < layout.Choices; choice++)
            Simd.AbsorbingMultiplyAdd(rule.Mass(choice, block), rule.Mean(recorded, choice, block), total, total);
        return total;
    }
}
