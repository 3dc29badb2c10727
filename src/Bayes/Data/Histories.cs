using Bayes.Formulas;

namespace Bayes.Data;

/// <summary>
/// Every history that could lie behind a panel. Where the data show everything, a person's likelihood is a plain sum of
/// terms. Otherwise it is a sum over the paths through a graph, whose nodes are her possible states and choices period by
/// period, and whose edges each carry one term.
/// </summary>
internal sealed class Histories(int rows, int people)
{
    /// <summary>The node that every path starts from.</summary>
    public const int Root = 0;

    public TermBook Terms { get; } = new();

    /// <summary>The distinct states that anyone is, or could be, in.</summary>
    public Table States { get; set; } = Table.Scalar;

    /// <summary>Terms that every one of a person's histories has, with the rows that they belong to.</summary>
    public List<(int Row, int Term)> Plain { get; } = [];

    /// <summary>For each row, its state if that is certain; otherwise -1.</summary>
    public int[] StateOfRow { get; } = new int[rows];

    /// <summary>For each node: how many steps it is from the root, and its state.</summary>
    public List<(int Depth, int State)> Nodes { get; } = [(0, -1)];

    public List<(int From, int To, int Term)> Edges { get; } = [];

    /// <summary>For each row in the graph, its nodes before and after the choice.</summary>
    public Dictionary<int, (int[] Before, int[] After)> NodesOfRow { get; } = [];

    /// <summary>For each person, the node at which all her paths end; the root if she has no graph.</summary>
    public int[] Ends { get; } = new int[people];

    /// <summary>What a reader should know about how the rows were used.</summary>
    public List<string> Notes { get; } = [];

    public bool HasGraph => Edges.Count > 0;

    public int AddNode(int depth, int state)
    {
        Nodes.Add((depth, state));
        return Nodes.Count - 1;
    }
}
