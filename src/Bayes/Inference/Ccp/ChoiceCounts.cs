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

    /// <summary>Of the rows whose state and choice are seen, with no list of all the states.</summary>
    public ChoiceCounts(Panel panel)
    {
        (States, Slots, Totals) = (panel.Histories.States, [], new double[panel.Histories.States.Rows]);
        Counts = Table.Blank(States.Rows, panel.Model.ChoiceNames.Count).Columns;
        foreach (var (row, state) in panel.Histories.StateOfRow.Index())
        {
            if (state < 0 || panel.Observations.Choices[row] is not (>= 0 and var choice))
                continue;
            Counts[choice][state] += panel.Observations.WeightOf(row);
            Totals[state] += panel.Observations.WeightOf(row);
        }
    }

    /// <summary>Each visited state's slot, if the states are listed.</summary>
    public int[] Slots { get; }

    public Table States { get; }

    /// <summary>By choice and state.</summary>
    public double[][] Counts { get; }

    /// <summary>By state, summed over choices.</summary>
    public double[] Totals { get; }
}
