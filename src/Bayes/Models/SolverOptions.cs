using Bayes.Input;
using Bayes.Models;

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

/// <summary>What a model is estimated from.</summary>
public enum LikelihoodKind
{
    /// <summary>The likelihood of the panel's rows.</summary>
    Data,

    /// <summary>The quasi-likelihood of the model's <c>[moments]</c>.</summary>
    Moments,
}

/// <summary>How finely a model is approximated. What is null takes its default.</summary>
/// <param name="Nodes">The nodes in each integral.</param>
/// <param name="Solver">How Emax is found.</param>
/// <param name="Points">The states solved in each period, where not all are.</param>
/// <param name="Paths">The paths simulated for each person, where the likelihood is simulated.</param>
/// <param name="Anchor">The parameter values at which behaviour is simulated to choose those states.</param>
/// <param name="CoefficientRule">How random coefficients are integrated out, where the plain grid proved too coarse.</param>
internal sealed record SolverOptions(
    int? Nodes = null,
    EmaxSolver? Solver = null,
    int? Points = null,
    int? Paths = null,
    double[]? Anchor = null,
    CoefficientRule? CoefficientRule = null
)
{
    public const int MaxNodes = 65_536;
    public const int MaxPoints = 20_000;
    public const int MaxPaths = 1_000_000;

    /// <summary>
    /// The coordinates of <see cref="Mcmc.Priors.PartiallyCentred"/> priors, as fitted to some data. They change no density of the values.
    /// </summary>
    public double[]? Centring { get; init; }

    /// <summary>For a likelihood by interpolation: the room, in a mean period, for states solved because the data lead to them.</summary>
    public int Lookahead { get; init; }

    /// <summary>For a simulated likelihood: where each person's own paths are fitted to her; null for shared paths.</summary>
    public PathAnchor? PathAnchor { get; init; }

    /// <summary>Null for that of the data.</summary>
    public LikelihoodKind? Likelihood { get; init; }

    /// <summary>Whether the panel only stands in, because every moment is published and there are no data.</summary>
    public bool WithoutPanel { get; init; }

    /// <summary>Whether a likelihood values choices by simulated paths, in place of a solution.</summary>
    public bool ByPaths { get; init; }

    /// <summary>This, with what it leaves open taken from others.</summary>
    public SolverOptions Over(SolverOptions defaults) =>
        this with
        {
            Nodes = Nodes ?? defaults.Nodes,
            Solver = Solver ?? defaults.Solver,
            Points = Points ?? defaults.Points,
            Paths = Paths ?? defaults.Paths,
        };

    /// <summary>Refuses a count that is out of range, at its place in a model file or else by the setting's name.</summary>
    public void Validate(Location? nodesAt = null, Location? pointsAt = null, Location? pathsAt = null)
    {
        RequireRange(Nodes, "nodes", 2, MaxNodes, nodesAt ?? new("`Nodes`"));
        RequireRange(Points, "points", 4, MaxPoints, pointsAt ?? new("`Points`"));
        RequireRange(Paths, "paths", 1, MaxPaths, pathsAt ?? new("`Paths`"));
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
            ("Likelihood", Likelihood, earlier.Likelihood ?? LikelihoodKind.Data),
        ];
        return options.Where(option => option.Now is not null && !option.Now.Equals(option.Then)).Select(option => option.Setting);
    }

    private static void RequireRange(int? count, string name, int min, int max, Location location)
    {
        if (count < min || count > max)
            throw new InputException(location, $"the number of {name} must be from {min} to {max}.");
    }
}
