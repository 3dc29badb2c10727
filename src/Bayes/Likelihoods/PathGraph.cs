using Bayes.Data;

namespace Bayes.Likelihoods;

/// <summary>The histories' graph, ordered by depth so that everyone's filter takes each step together on SIMD lanes.</summary>
/// <remarks>
/// A node is known here by its position in that order, and the root is first. The edges are in compressed sparse rows, by the node
/// that they enter: those into node n are FirstEdge[n] up to FirstEdge[n + 1], which is excluded.
/// </remarks>
internal sealed class PathGraph
{
    /// <summary>A batch closes once it has this many edges, so that they stay in the cache.</summary>
    private const int BatchEdges = 2048;

    public PathGraph(Histories histories)
    {
        // The sort key is the depth, and then the node.
        var order = Enumerable.Range(0, histories.Nodes.Count).ToArray();
        Array.Sort(Array.ConvertAll(order, node => ((long)histories.Nodes[node].Depth << 32) + node), order);
        Position = new int[order.Length];
        FirstEdge = new int[order.Length + 1];
        foreach (var (position, node) in order.Index())
            Position[node] = position;
        foreach (var edge in histories.Edges)
            FirstEdge[Position[edge.To] + 1]++;
        for (var position = 0; position < order.Length; position++)
            FirstEdge[position + 1] += FirstEdge[position];

        From = new int[histories.Edges.Count];
        Term = new int[histories.Edges.Count];
        var nextEdge = (int[])FirstEdge.Clone();
        foreach (var (from, to, term) in histories.Edges)
        {
            var edge = nextEdge[Position[to]]++;
            From[edge] = Position[from];
            Term[edge] = term;
        }

        var starts = new List<int> { 1 };
        for (var position = 2; position <= order.Length; position++)
        {
            var endsDepth =
                position == order.Length || histories.Nodes[order[position]].Depth != histories.Nodes[order[position - 1]].Depth;
            if (endsDepth || FirstEdge[position] - FirstEdge[starts[^1]] >= BatchEdges)
                starts.Add(position);
        }

        Batches = [.. starts];
        Ends = Array.ConvertAll(histories.Ends, node => Position[node]);
        Entries = Array.ConvertAll(histories.Entries, node => Position[node]);
    }

    /// <summary>The position of each of the histories' nodes.</summary>
    public int[] Position { get; }

    /// <summary>By node, with the number of edges last.</summary>
    public int[] FirstEdge { get; }

    /// <summary>By edge: the node that it leaves.</summary>
    public int[] From { get; }

    /// <summary>By edge: the term that is its log probability.</summary>
    public int[] Term { get; }

    /// <summary>Each batch's first node, with the number of nodes last. A batch is nodes of one depth.</summary>
    public int[] Batches { get; }

    /// <summary>By person: the node at which all her paths end.</summary>
    public int[] Ends { get; }

    /// <summary>By person: the node on which her likelihood is conditional; the root if her graph starts in her first row.</summary>
    public int[] Entries { get; }
}
