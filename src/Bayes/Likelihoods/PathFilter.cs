using System.Runtime.CompilerServices;
using Bayes.Data;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Likelihoods;

/// <summary>The forward filter, in logs, and the backward pass that gives each node's and term's posterior weight.</summary>
/// <remarks>
/// This is the forward-backward algorithm of a hidden Markov model (Rabiner 1989), with the backward pass run on posterior
/// probabilities. Nodes and edges are numbered as in <see cref="PathGraph"/>.
/// </remarks>
internal sealed class PathFilter(PathGraph graph)
{
    /// <summary>A finite floor on the largest exponent, so that a node with no possible edge gets minus infinity and not NaN.</summary>
    private const double MinShift = -1e300;

    /// <summary>A node with no more posterior weight than this passes none back.</summary>
    private const double NegligibleWeight = 1e-200;

    /// <summary>By edge, q_e of <see cref="Run"/>; and by node, its sum over the edges in. Unset in a batch of single edges.</summary>
    private readonly double[] edgeWeights = new double[graph.From.Length];
    private readonly double[] nodeTotals = new double[graph.Position.Length];
    private readonly double[] totalsLn = new double[graph.Batches.Zip(graph.Batches.Skip(1), (start, end) => end - start).Max()];

    /// <summary>By node: the log probability of the person's data so far, and of being at the node.</summary>
    public double[] Forward { get; } = new double[graph.Position.Length];

    /// <summary>By node: the probability of the node given all the data, times the weight of those who share it.</summary>
    public double[] Posterior { get; } = new double[graph.Position.Length];

    /// <summary>The log likelihood of a person's graph, α_end - α_entry, as of the last <see cref="Run"/>.</summary>
    public double LogLikelihood(int person)
    {
        var end = Forward[graph.Ends[person]];
        return double.IsFinite(end) ? end - Forward[graph.Entries[person]] : end;
    }

    /// <summary>Fills <see cref="Forward"/>.</summary>
    /// <remarks>
    /// α = 0 at the root, and α_n = log Σ_{e into n} exp(a_e), where a_e = α_from(e) + terms[term(e)]. With m the largest of those
    /// exponents, it is computed as m + log Σ q_e, where q_e = exp(a_e - m).
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Run(double[] terms)
    {
        var first = graph.FirstEdge;
        var from = graph.From;
        var term = graph.Term;
        var forward = Forward;
        for (var batch = 1; batch < graph.Batches.Length; batch++)
        {
            var start = graph.Batches[batch - 1];
            var end = graph.Batches[batch];

            // With one edge into each node, there is nothing to sum.
            if (first[end] - first[start] == end - start)
            {
                for (int node = start, edge = first[start]; node < end; node++, edge++)
                    forward[node] = forward[from[edge]] + terms[term[edge]];
                continue;
            }

            for (var node = start; node < end; node++)
            {
                var max = MinShift;
                for (var edge = first[node]; edge < first[node + 1]; edge++)
                {
                    var exponent = forward[from[edge]] + terms[term[edge]];
                    edgeWeights[edge] = exponent;
                    max = double.MaxNative(exponent, max);
                }

                for (var edge = first[node]; edge < first[node + 1]; edge++)
                    edgeWeights[edge] -= max;
                forward[node] = max;
            }

            var edges = edgeWeights.AsSpan(first[start], first[end] - first[start]);
            Arithmetic.Apply(Op.Exp, edges, edges, edges, edges);
            for (var node = start; node < end; node++)
            {
                var sum = 0.0;
                for (var edge = first[node]; edge < first[node + 1]; edge++)
                    sum += edgeWeights[edge];
                nodeTotals[node] = sum;
            }

            var logs = totalsLn.AsSpan(0, end - start);
            Arithmetic.Apply(Op.Log, nodeTotals.AsSpan(start), logs, logs, logs);
            Simd.Add(forward.AsSpan(start), logs, forward.AsSpan(start, end - start));
        }
    }

    /// <summary>Adds to each term's weight how often it is expected to occur.</summary>
    /// <remarks>
    /// γ at an end node is the total weight of the people who end there. From the last node back, an edge e into n has the posterior
    /// weight ξ_e = γ_n q_e / Σ_{e' into n} q_e', which is added to γ_from(e) and to the weight of term(e). This is the adjoint of
    /// <see cref="Run"/>, which must come first: a term gains the derivative in it of Σ_people weight × (α_end - α_entry).
    /// So γ at an entry node is minus her weight. Any <paramref name="seeds"/> are further derivatives in α, added to γ.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Smooth(double[]? personWeights, double[] termWeights, IEnumerable<(int Node, double Weight)>? seeds = null)
    {
        Array.Clear(Posterior);
        foreach (var (node, weight) in seeds ?? [])
            Posterior[node] += weight;
        for (var person = 0; person < graph.Ends.Length; person++)
        {
            Posterior[graph.Ends[person]] += personWeights?[person] ?? 1;
            Posterior[graph.Entries[person]] -= personWeights?[person] ?? 1;
        }

        for (var node = Posterior.Length - 1; node > Histories.Root; node--)
        {
            var start = graph.FirstEdge[node];
            var end = graph.FirstEdge[node + 1];
            var weight = Posterior[node];
            for (var edge = start; edge < end && Math.Abs(weight) > NegligibleWeight; edge++)
            {
                var edgePosterior = end == start + 1 ? weight : weight * edgeWeights[edge] / nodeTotals[node];
                Posterior[graph.From[edge]] += edgePosterior;
                termWeights[graph.Term[edge]] += edgePosterior;
            }
        }
    }
}
