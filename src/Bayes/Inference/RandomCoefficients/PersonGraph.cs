using Bayes.Data;
using Bayes.Likelihoods;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>
/// The graph of possible histories, with a copy for each person of whatever she shares with others, since at her own scores her terms
/// are her own. Shared between threads.
/// </summary>
internal sealed class PersonGraph
{
    public PersonGraph(RowLikelihoodData data, PathGraph shared)
    {
        var people = data.Panel.People;
        var histories = data.Histories;
        var copy = new Histories(rows: 0, people);
        var depths = new int[shared.Position.Length];
        foreach (var (node, position) in shared.Position.Index())
            depths[position] = histories.Nodes[node].Depth;

        var firstNodes = new List<(int Person, int Node, int State)>();
        foreach (var (person, firstRow) in data.Panel.Observations.FirstRows.Index())
        {
            var copies = CopyAncestors(person, shared, depths, copy);
            copy.Ends[person] = copies[shared.Ends[person]];
            copy.Entries[person] = copies[shared.Entries[person]];
            if (!histories.NodesOfRow.TryGetValue(firstRow, out var nodes))
            {
                firstNodes.Add((person, copy.Ends[person], histories.StateOfRow[firstRow]));
                continue;
            }

            foreach (var node in nodes.Before.Where(node => copies.ContainsKey(shared.Position[node])))
                firstNodes.Add((person, copies[shared.Position[node]], histories.Nodes[node].State));
        }

        Graph = new(copy);
        FirstStates = [.. firstNodes.Select(first => first with { Node = Graph.Position[first.Node] })];
    }

    public PathGraph Graph { get; }

    /// <summary>The number by which the edges know each term of each person.</summary>
    public Dictionary<(int Person, int Term), int> Terms { get; } = [];

    /// <summary>The states that each person's first row could be in, each with a node that has its posterior probability.</summary>
    public (int Person, int Node, int State)[] FirstStates { get; }

    /// <summary>Copies every node and edge that leads to a person's end or entry, and returns each node's copy by its position.</summary>
    private Dictionary<int, int> CopyAncestors(int person, PathGraph shared, int[] depths, Histories copy)
    {
        var copies = new Dictionary<int, int> { [Histories.Root] = Histories.Root };
        var waiting = new Queue<int>();
        int CopyOf(int position)
        {
            if (copies.TryAdd(position, copy.Nodes.Count))
            {
                copy.Nodes.Add((depths[position], State: -1));
                waiting.Enqueue(position);
            }

            return copies[position];
        }

        CopyOf(shared.Ends[person]);
        CopyOf(shared.Entries[person]);
        while (waiting.TryDequeue(out var position))
        {
            for (var edge = shared.FirstEdge[position]; edge < shared.FirstEdge[position + 1]; edge++)
            {
                var term = (person, shared.Term[edge]);
                Terms.TryAdd(term, Terms.Count);
                copy.Edges.Add((CopyOf(shared.From[edge]), copies[position], Terms[term]));
            }
        }

        return copies;
    }
}
