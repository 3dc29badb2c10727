using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>Tauchen's (1986) Markov chain for a first-order autoregression. A hidden one's arguments may be estimated.</summary>
/// <remarks>
/// The process is x' - μ = ρ (x - μ) + σ ε with ε ~ N(0, 1), and its stationary sd is σₓ = σ / √(1 - ρ²). The chain has n evenly
/// spaced points that span m stationary sds each way: xᵢ = μ + m σₓ (2i - (n - 1)) / (n - 1), for i = 0, …, n - 1.
/// </remarks>
/// <param name="Persistence">ρ.</param>
/// <param name="Sd">σ, the innovation's sd.</param>
/// <param name="Count">n.</param>
/// <param name="Width">m.</param>
/// <param name="Mean">μ.</param>
/// <param name="Requirements">The ranges of those arguments.</param>
internal sealed record Tauchen(Expr Persistence, Expr Sd, int Count, Expr Width, Expr Mean, Requirement[] Requirements)
{
    private const int MaxPoints = 500;
    private const int MaxEstimatedPoints = 40;
    private const double DefaultWidth = 3;

    /// <summary>How many stationary sds from its mean the process could plausibly go.</summary>
    private const double PlausibleWidth = 6;

    /// <summary>Keeps underflow from ruling a move out.</summary>
    private const double MinProbability = 1e-100;

    /// <summary>The grid of a chain whose arguments are fixed.</summary>
    public double[] Points => [.. Enumerable.Range(0, Count).Select(level => Point(level).Value)];

    /// <summary>
    /// How far outside the grid an observation may lie: as far as the process itself could plausibly go, and at least a
    /// step. Anything further suggests other units.
    /// </summary>
    public double Margin =>
        StationarySd.Value * Math.Max(PlausibleWidth - Width.Value, Count == 1 ? PlausibleWidth : 2 * Width.Value / (Count - 1));

    public bool IsEstimated => Expr.Key([Persistence, Sd, Width, Mean]).IsEstimated;

    private Expr StationarySd => Sd / Expr.Sqrt(1 - Persistence * Persistence);

    public static Tauchen Bind(StateDeclaration state, Scope scope)
    {
        var declared = state.Autoregression!;
        var requirements = new List<Requirement>();
        Expr Argument(Declared<Formula> node, double min, double max, string rule)
        {
            var formula = scope.Bind(node.Value, Uses.Parameter);
            if (formula.IsEstimated && (node == declared.Points || !state.IsHidden))
                throw node.Error(
                    "cannot be estimated for an observed state, since it sets the grid that the data are matched to. "
                        + "Use a 'matrix' of formulas."
                );
            var requirement = new Requirement(formula, min, max, node.Location, $"'{node.Origin.Path}' is", $"It must be {rule}.");
            if (!formula.IsEstimated && !requirement.Allows(formula.Value))
                throw node.Error($"must be {rule}.");
            requirements.Add(requirement);
            return formula;
        }

        var points = Argument(declared.Points, 1, MaxPoints, $"a whole number from 1 to {MaxPoints}").Value;
        var process = new Tauchen(
            Argument(declared.Persistence, Math.BitIncrement(-1.0), Math.BitDecrement(1.0), "strictly between -1 and 1"),
            Argument(declared.Sd, 1e-150, 1e150, "positive"),
            double.IsInteger(points) ? (int)points : throw declared.Points.Error("must be a whole number."),
            declared.Width is { } width ? Argument(width, 1e-6, 1e6, "positive") : DefaultWidth,
            declared.Mean is { } mean ? Argument(mean, -1e150, 1e150, "finite") : 0,
            [.. requirements]
        );
        if (process.IsEstimated && points > MaxEstimatedPoints)
            throw declared.Points.Error($"can be at most {MaxEstimatedPoints} when the process is estimated.");
        return process;
    }

    /// <summary>The value at a level of the grid, counted from 0.</summary>
    public Expr Point(Expr level) => Count == 1 ? Mean : Mean + Width * StationarySd * (2 * level - (Count - 1)) / (Count - 1);

    /// <summary>The transition probabilities, row by row.</summary>
    /// <remarks>
    /// P[i, j] = Φ(cⱼ - ρ zᵢ) - Φ(cⱼ₋₁ - ρ zᵢ), at i n + j. Here zᵢ = (xᵢ - μ)/σ, and cⱼ = (zⱼ + zⱼ₊₁)/2 is the midpoint between
    /// neighbours, with c₋₁ = -∞ and cₙ₋₁ = ∞.
    /// </remarks>
    public IEnumerable<Expr> Matrix()
    {
        // In units of the innovation, neither the mean nor the sd matters.
        var unit = this with { Sd = 1, Mean = 0 };
        var points = Enumerable.Range(0, Count).Select(level => unit.Point(level));
        var midpoints = Enumerable.Range(0, Count - 1).Select(level => unit.Point(level + 0.5)).ToArray();
        static Expr Cdf(Expr z) => Expr.Apply(Op.NormalCdf, z);
        foreach (var conditionalMean in points.Select(point => Persistence * point))
        {
            for (var to = 0; to < Count; to++)
            {
                var low = to == 0 ? double.NegativeInfinity : midpoints[to - 1] - conditionalMean;
                var high = to == Count - 1 ? double.PositiveInfinity : midpoints[to] - conditionalMean;

                // Above the mean Φ(b) - Φ(a) would cancel, so it is computed as Φ(-a) - Φ(-b).
                var probability = Expr.If(Expr.Less(0, low), Cdf(-low) - Cdf(-high), Cdf(high) - Cdf(low));
                yield return Expr.Max(probability, MinProbability);
            }
        }
    }
}
