using System.Runtime.CompilerServices;
using Bayes.Data;
using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Likelihoods;

/// <summary>The histories' graph, ordered by depth so that everyone's filter takes each step together on SIMD lanes.</summary>
internal sealed class PathGraph
{
    public PathGraph(Histories histories)
    {
        var order = Enumerable.Range(0, histories.Nodes.Count).ToArray();
        Array.Sort(Array.ConvertAll(order, node => ((long)histories.Nodes[node].Depth << 32) + node), order);
        Place = new int[order.Length];
        FirstEdge = new int[order.Length + 1];
        foreach (var (place, node) in order.Index())
            Place[node] = place;
        foreach (var edge in histories.Edges)
            FirstEdge[Place[edge.To] + 1]++;
        for (var place = 0; place < order.Length; place++)
            FirstEdge[place + 1] += FirstEdge[place];

        From = new int[histories.Edges.Count];
        Term = new int[histories.Edges.Count];
        var next = (int[])FirstEdge.Clone();
        foreach (var (from, to, term) in histories.Edges)
            (From[next[Place[to]]], Term[next[Place[to]]++]) = (Place[from], term);

        // A batch is nodes of one depth, few enough that their edges stay in the cache.
        var starts = new List<int> { 1 };
        for (var place = 2; place <= order.Length; place++)
        {
            if (
                place == order.Length
                || histories.Nodes[order[place]].Depth != histories.Nodes[order[place - 1]].Depth
                || FirstEdge[place] - FirstEdge[starts[^1]] >= 2048
            )
                starts.Add(place);
        }

        Batches = [.. starts];
        Ends = Array.ConvertAll(histories.Ends, node => Place[node]);
    }

    /// <summary>Where each of the histories' nodes is in this order.</summary>
    public int[] Place { get; }

    public int[] FirstEdge { get; }

    public int[] From { get; }

    public int[] Term { get; }

    public int[] Batches { get; }

    public int[] Ends { get; }
}

/// <summary>The forward filter, in logs, and the backward pass that gives each node's and term's posterior weight.</summary>
internal sealed class PathFilter(PathGraph graph)
{
    private readonly double[] odds = new double[graph.From.Length];
    private readonly double[] totals = new double[graph.Place.Length];
    private readonly double[] sumsLn = new double[graph.Batches.Zip(graph.Batches.Skip(1), (start, end) => end - start).Max()];

    /// <summary>By place: the log probability of the person's data so far, and of being at the node.</summary>
    public double[] Forward { get; } = new double[graph.Place.Length];

    /// <summary>By place: the probability of the node given all the data, times the weight of those who share it.</summary>
    public double[] Posterior { get; } = new double[graph.Place.Length];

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
            if (first[end] - first[start] == end - start)
            {
                for (int node = start, edge = first[start]; node < end; node++, edge++)
                    forward[node] = forward[from[edge]] + terms[term[edge]];
                continue;
            }

            for (var node = start; node < end; node++)
            {
                var largest = -1e300;
                for (var edge = first[node]; edge < first[node + 1]; edge++)
                    largest = double.MaxNative(odds[edge] = forward[from[edge]] + terms[term[edge]], largest);
                for (var edge = first[node]; edge < first[node + 1]; edge++)
                    odds[edge] -= largest;
                forward[node] = largest;
            }

            var edges = odds.AsSpan(first[start], first[end] - first[start]);
            Arithmetic.Apply(Op.Exp, edges, edges, edges, edges);
            for (var node = start; node < end; node++)
            {
                var sum = 0.0;
                for (var edge = first[node]; edge < first[node + 1]; edge++)
                    sum += odds[edge];
                totals[node] = sum;
            }

            var logs = sumsLn.AsSpan(0, end - start);
            Arithmetic.Apply(Op.Log, totals.AsSpan(start), logs, logs, logs);
            Simd.Add(forward.AsSpan(start), logs, forward.AsSpan(start, end - start));
        }
    }

    /// <summary>Adds to each term's weight how often it is expected to occur.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Smooth(double[]? personWeights, double[] termWeights)
    {
        Array.Clear(Posterior);
        for (var person = 0; person < graph.Ends.Length; person++)
            Posterior[graph.Ends[person]] += personWeights?[person] ?? 1;
        for (var node = Posterior.Length - 1; node > Histories.Root; node--)
        {
            var start = graph.FirstEdge[node];
            var end = graph.FirstEdge[node + 1];
            var weight = Posterior[node];
            for (var edge = start; edge < end && weight > 1e-200; edge++)
            {
                var share = end == start + 1 ? weight : weight * odds[edge] / totals[node];
                Posterior[graph.From[edge]] += share;
                termWeights[graph.Term[edge]] += share;
            }
        }
    }
}
