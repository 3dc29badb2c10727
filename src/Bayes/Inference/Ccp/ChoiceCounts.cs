using Bayes.Formulas;
using Bayes.Likelihoods;

namespace Bayes.Inference.Ccp;

/// <summary>How often each choice is made at each state that the data visit. With hidden types these are expected counts.</summary>
internal sealed class ChoiceCounts
{
    /// <param name="data">The data.</param>
    /// <param name="weights">How often each term occurs.</param>
    public ChoiceCounts(RowLikelihoodData data, double[] weights)
    {
        // States that differ only in fresh covariates that one point stands for share a slot.
        var space = data.Problem.Space!;
        var slots = space.Find(data.Histories.States);
        Slots = [.. slots.Distinct()];
        States = space.States.Select(Slots);
        var positions = Slots.Index().ToDictionary(slot => slot.Item, slot => slot.Index);
        var stateOf = data.Slots.Zip(slots).ToDictionary(pair => pair.First, pair => positions[pair.Second]);
        Counts = [.. data.Problem.Rules.Payoffs.Select(_ => new double[Slots.Length])];
        Totals = new double[Slots.Length];
        foreach (var table in data.Tables.Where(table => table.Choice >= 0))
        {
            foreach (var (slot, term) in table.Slots.Zip(table.Terms))
            {
                Counts[table.Choice][stateOf[slot]] += weights[term];
                Totals[stateOf[slot]] += weights[term];
            }
        }
    }

    /// <summary>Each visited state's slot.</summary>
    public int[] Slots { get; }

    public Table States { get; }

    /// <summary>By choice and state.</summary>
    public double[][] Counts { get; }

    /// <summary>By state, summed over choices.</summary>
    public double[] Totals { get; }
}
