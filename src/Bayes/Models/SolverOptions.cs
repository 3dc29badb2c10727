using Bayes.Input;
using Bayes.ModelFile;

namespace Bayes;

/// <summary>How the Bellman equation is solved.</summary>
public enum EmaxSolver
{
    /// <summary>Exactly where the states can be listed, and otherwise by interpolation.</summary>
    Auto,

    /// <summary>At every reachable state, however many there are, if memory allows.</summary>
    Exact,

    /// <summary>At some states of each period, with a regression for the rest (Keane and Wolpin 1994).</summary>
    Interpolate,

    /// <summary>With continuous states moving among scattered points, weighted by the density of the move (Rust 1997).</summary>
    RandomGrid,
}

/// <summary>How finely a model is approximated. What is null takes its default.</summary>
/// <param name="Nodes">The nodes in each integral.</param>
/// <param name="Solver">How Emax is found.</param>
/// <param name="Points">The states solved in each period, where not all are.</param>
/// <param name="Paths">The paths simulated for each person, where the likelihood is simulated.</param>
/// <param name="Anchor">The parameter values whose behaviour places those states.</param>
internal sealed record SolverOptions(
    int? Nodes = null,
    EmaxSolver? Solver = null,
    int? Points = null,
    int? Paths = null,
    double[]? Anchor = null
)
{
    public const int MaxNodes = 65_536;
    public const int MaxPoints = 20_000;

    private static readonly OrderedDictionary<string, EmaxSolver> Methods = new(
        Enum.GetValues<EmaxSolver>().Select(solver => KeyValuePair.Create(Wording.Spell(solver), solver))
    );

    /// <summary>This, with what it leaves open taken from a model file.</summary>
    public SolverOptions Over(TomlNode root)
    {
        var table = root["solver"]?.Allow("method", "points", "paths");
        var method =
            table?["method"] is not { } node ? (EmaxSolver?)null
            : Methods.TryGetValue(node.Text, out var known) ? known
            : throw node.Error($"cannot be {Wording.Quote(node.Text)}. {Wording.Suggest(node.Text, Methods.Keys)}");
        return this with
        {
            Nodes = Count(Nodes, root["shocks"]?["nodes"], "nodes", 2, MaxNodes),
            Solver = Solver ?? method,
            Points = Count(Points, table?["points"], "points", 4, MaxPoints),
            Paths = Count(Paths, table?["paths"], "paths", 1, 1_000_000),
        };
    }

    /// <summary>The options given here that differ from those of an earlier run.</summary>
    public IEnumerable<string> Differences(SolverOptions earlier)
    {
        (string Setting, object? Now, object? Then)[] options =
        [
            ("Nodes", Nodes, earlier.Nodes),
            ("Solver", Solver, earlier.Solver),
            ("Points", Points, earlier.Points),
            ("Paths", Paths, earlier.Paths),
        ];
        return options.Where(option => option.Now is not null && !option.Now.Equals(option.Then)).Select(option => option.Setting);
    }

    private static int? Count(int? given, TomlNode? written, string name, int least, int most) =>
        (given ?? written?.Integer) is var count && (count < least || count > most)
            ? throw new InputException(
                given is null ? written!.Location : new($"`{char.ToUpperInvariant(name[0])}{name[1..]}`"),
                $"the number of {name} must be from {least} to {most}."
            )
            : count;
}
