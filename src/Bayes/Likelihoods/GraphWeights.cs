using Bayes.Data;
using Bayes.Mcmc.Diagnostics;

namespace Bayes.Likelihoods;

/// <summary>The weights of the rows whose terms pass through the forward filter.</summary>
/// <remarks>
/// Row t has the term A_t - A_{t-1}, where A_t = log Σ_n exp α_n over its nodes after the choice. Summing by parts over her T rows,
/// <code>
/// Σ_t w_t (A_t - A_{t-1}) = w_T (α_end - α_entry) + Σ_{t&lt;T} (w_t - w_{t+1}) A_t
/// </code>
/// since α_entry is 0 for anyone whose weight may vary. The second sum has a term for each change of weight.
/// </remarks>
internal sealed class GraphWeights
{
    /// <summary>By person: w_T, or 0 if she has no graph.</summary>
    private readonly double[] last;
    private readonly ILookup<int, (int[] Nodes, double Drop)> changes;

    public GraphWeights(Panel panel, PathGraph graph)
    {
        var data = panel.Observations;
        var nodesOfRow = panel.Histories.NodesOfRow;
        var rows = Enumerable.Range(0, panel.Rows);
        last = [.. rows.Where(data.IsLast).Select(row => nodesOfRow.ContainsKey(row) ? data.WeightOf(row) : 0)];
        int[] NodesAfter(int row) => Array.ConvertAll(nodesOfRow[row].After, node => graph.Position[node]);
        changes = rows.Where(row => !data.IsLast(row) && nodesOfRow.ContainsKey(row))
            .Where(row => !WeightReader.AreSame(data.WeightOf(row), data.WeightOf(row + 1)))
            .ToLookup(row => data.Persons[row], row => (NodesAfter(row), data.WeightOf(row) - data.WeightOf(row + 1)));
    }

    /// <summary>A person's weighted log likelihood, as of the filter's last run.</summary>
    public double LogLikelihood(PathFilter filter, int person)
    {
        var sum = last[person] == 0 ? 0 : last[person] * filter.LogLikelihood(person);
        foreach (var (nodes, drop) in changes[person])
            sum += drop * TotalLn(filter, nodes);
        return sum;
    }

    /// <summary>As <see cref="PathFilter.Smooth"/>, for the sum of <see cref="LogLikelihood"/> over people.</summary>
    /// <remarks>At a change of weight, γ_n starts at (w_t - w_{t+1}) ∂A_t/∂α_n = (w_t - w_{t+1}) exp(α_n - A_t).</remarks>
    public void Smooth(PathFilter filter, double[]? personWeights, double[] termWeights)
    {
        var seeds =
            from person in changes
            from change in person
            let totalLn = TotalLn(filter, change.Nodes)
            from node in change.Nodes
            select (node, (personWeights?[person.Key] ?? 1) * change.Drop * Math.Exp(filter.Forward[node] - totalLn));
        filter.Smooth(personWeights is null ? last : [.. last.Zip(personWeights, (own, given) => own * given)], termWeights, seeds);
    }

    private static double TotalLn(PathFilter filter, int[] nodes) =>
        Statistics.LogSumExp(Array.ConvertAll(nodes, node => filter.Forward[node]));
}
