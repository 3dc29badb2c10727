using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>Sorts rows into classes, in each of which some formulas have the same values whatever the parameters.</summary>
/// <remarks>
/// The formulas themselves are never run. A class is a value of their <see cref="Keys"/>, which never outnumber the columns read.
/// </remarks>
internal sealed class RowClasses
{
    private readonly BlockProgram program;
    private readonly RowIndex classes;
    private readonly double[] tuple;

    /// <param name="block">A table of one block, which the caller refills.</param>
    /// <param name="keys">The keys of the formulas.</param>
    public RowClasses(Table block, IEnumerable<Expr> keys)
    {
        Expr[] distinct = [.. keys.Distinct()];
        program = new(block, distinct, BlockMode.Plain);
        program.Load([]);
        classes = new(distinct.Length);
        tuple = new double[distinct.Length];
    }

    /// <summary>By lane: its class. They are numbered in the order first met.</summary>
    public int[] Of { get; } = new int[Block.Size];

    /// <summary>The lanes of the last block that were the first of their classes.</summary>
    public List<int> Firsts { get; } = [];

    /// <summary>The parts, free of parameters, through which alone some formulas read the columns.</summary>
    /// <remarks>
    /// Each column is a key to begin with. A node takes the place of its arguments if they are keys or constants, and nothing else reads
    /// them. So min(x + a + k, 9), for all k, has the one key x + a.
    /// </remarks>
    public static IEnumerable<Expr> Keys(IEnumerable<Expr> formulas)
    {
        static bool ReadsColumns(Expr node) => node.Uses.HasFlag(Uses.Column);
        var roots = formulas.ToHashSet();
        var nodes = Expr.Nodes(roots, node => !ReadsColumns(node));
        var readers = nodes.SelectMany(node => node.Arguments.Distinct()).CountBy(argument => argument).ToDictionary();
        var keys = new HashSet<Expr>();
        bool IsPrivateKey(Expr node) => keys.Contains(node) && readers[node] == 1 && !roots.Contains(node);
        foreach (var node in nodes.Where(node => node.Uses == Uses.Column && node.Arguments.Where(ReadsColumns).All(IsPrivateKey)))
        {
            keys.ExceptWith(node.Arguments);
            keys.Add(node);
        }

        return nodes.Where(keys.Contains);
    }

    public void Classify(int count)
    {
        program.Run(new(0, count));
        Firsts.Clear();
        for (var lane = 0; lane < count; lane++)
        {
            var repeats = lane > 0;
            for (var key = 0; key < tuple.Length; key++)
            {
                var value = program.Output(key, lane);
                repeats &= value == tuple[key];
                tuple[key] = value;
            }

            var known = classes.Count;
            Of[lane] = repeats ? Of[lane - 1] : classes.Add(tuple);
            if (Of[lane] == known)
                Firsts.Add(lane);
        }
    }
}
