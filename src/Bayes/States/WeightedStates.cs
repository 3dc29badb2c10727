using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>States where people may be, by period, each with a weight that says how plausibly.</summary>
internal sealed class WeightedStates(Model model)
{
    private readonly (RowIndex States, List<double> Weights)[] layers =
    [
        .. Enumerable.Range(0, model.LayerCount).Select(_ => (new RowIndex(model.PeriodColumn + 1), new List<double>())),
    ];

    public void Add(ReadOnlySpan<double> state, double weight)
    {
        var (states, weights) = layers[model.LayerOf(state[^1])];
        var row = states.Add(state);
        if (row == weights.Count)
            weights.Add(0);
        weights[row] += weight;
    }

    /// <summary>Adds the successors of some states. Each possible branch gets the state's weight over the number of branches.</summary>
    public void AddSuccessors(TransitionEvaluator transitions, IEnumerable<(double[] State, double Weight)> from)
    {
        var next = new double[model.PeriodColumn + 1];
        foreach (var block in from.Where(visit => visit.State[^1] != model.LastPeriod).Chunk(Block.Size))
        {
            for (var lane = 0; lane < block.Length; lane++)
                transitions.Set(lane, block[lane].State);
            transitions.Run(block.Length);
            for (var branch = 0; branch < transitions.Rules.Branches.Count; branch++)
            {
                for (var lane = 0; lane < block.Length; lane++)
                {
                    if (transitions.IsPossible(branch, lane))
                        Add(transitions.NextState(branch, lane, next), block[lane].Weight / transitions.Rules.Branches.Count);
                }
            }
        }
    }

    public int Count(int layer) => layers[layer].Weights.Count;

    public List<(double[] State, double Weight)> In(int layer) =>
        [.. layers[layer].Weights.Select((weight, row) => (layers[layer].States[row].ToArray(), weight))];

    public WeightedStates Copy()
    {
        var copy = new WeightedStates(model);
        foreach (var (state, weight) in Enumerable.Range(0, model.LayerCount).SelectMany(In))
            copy.Add(state, weight);
        return copy;
    }
}
