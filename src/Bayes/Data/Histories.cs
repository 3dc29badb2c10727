using Bayes.Formulas;

namespace Bayes.Data;

/// <summary>
/// Every history that could lie behind a panel. Where the data show everything, a person's likelihood is a plain sum of
/// terms. Otherwise it is a sum over the paths through a graph, whose nodes are her possible states and choices period by
/// period, and whose edges each carry one term.
/// </summary>
/// <remarks>
/// With ℓ the terms, log L = Σ ℓ[certain terms] + log Σ_paths exp Σ_{edges on the path} ℓ[term of the edge], over the paths from the
/// root to her end node. Her t-th period, counted from 0, has its states at depth 2t + 1 and its choices at depth 2t + 2.
/// Where her graph starts before her first row, the log of the same sum over the paths to her entry node is subtracted. That is the
/// probability of her being there in the state observed, so L is still conditional on it.
/// </remarks>
internal sealed class Histories(int rows, int people)
{
    /// <summary>The node that every path starts from.</summary>
    public const int Root = 0;

    /// <summary>The least frequency of a state, since states in a gap belong to no row.</summary>
    private const double MinFrequency = 0.05;

    public TermIndex Terms { get; } = new();

    /// <summary>The distinct states that anyone is, or could be, in.</summary>
    public Table States { get; set; } = Table.Scalar;

    /// <summary>Terms that every one of a person's histories has, with the rows that they belong to.</summary>
    public List<(int Row, int Term)> CertainTerms { get; } = new(rows);

    /// <summary>For each row, its state if that is certain; otherwise -1.</summary>
    public int[] StateOfRow { get; } = new int[rows];

    /// <summary>For each node: how many steps it is from the root, and its state.</summary>
    public List<(int Depth, int State)> Nodes { get; } = [(0, -1)];

    public List<(int From, int To, int Term)> Edges { get; } = [];

    /// <summary>For each row in the graph, its nodes before and after the choice.</summary>
    public Dictionary<int, (int[] Before, int[] After)> NodesOfRow { get; } = [];

    /// <summary>For each person, the node at which all her paths end; the root if she has no graph.</summary>
    public int[] Ends { get; } = new int[people];

    /// <summary>For each person, the node at which all paths into her first row meet; the root if her graph starts in that row.</summary>
    public int[] Entries { get; } = new int[people];

    /// <summary>For each row, what the likelihood counts of it.</summary>
    public RowCoverage[] Coverage { get; } = new RowCoverage[rows];

    /// <summary>The rows whose continuous states are within rounding of more than one move.</summary>
    public HashSet<int> AmbiguousRows { get; } = [];

    public bool HasGraph => Edges.Count > 0;

    /// <summary>Each of <see cref="States"/>, and how many rows are in it; a row that may be in several is shared among them.</summary>
    public List<(double[] State, double Weight)> Frequencies
    {
        get
        {
            var counts = new double[States.Rows];
            foreach (var (row, state) in StateOfRow.Index())
            {
                var candidates = state >= 0 ? [state] : Array.ConvertAll(NodesOfRow[row].Before, node => Nodes[node].State);
                foreach (var candidate in candidates)
                    counts[candidate] += 1.0 / candidates.Length;
            }

            return [.. counts.Select((count, state) => (States.Row(state), Math.Max(count, MinFrequency)))];
        }
    }

    public int AddNode(int depth, int state)
    {
        Nodes.Add((depth, state));
        return Nodes.Count - 1;
    }
}
