using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>Tauchen's (1986) Markov chain for a first-order autoregression. A hidden one's arguments may be estimated.</summary>
internal sealed record Tauchen(Expr Persistence, Expr Sd, int Count, Expr Width, Expr Mean, Requirement[] Requirements)
{
    private const int MaxPoints = 500;
    private const int MaxEstimatedPoints = 40;

    /// <summary>The grid of a chain whose arguments are fixed.</summary>
    public double[] Points => [.. Enumerable.Range(0, Count).Select(level => Point(level).Value)];

    /// <summary>
    /// How far outside the grid an observation may lie: as far as the process itself could plausibly go, and at least a
    /// step. Anything further suggests other units.
    /// </summary>
    public double Margin => StationarySd.Value * Math.Max(6 - Width.Value, Count == 1 ? 6 : 2 * Width.Value / (Count - 1));

    public bool IsEstimated => Expr.Key([Persistence, Sd, Width, Mean]).IsEstimated;

    private Expr StationarySd => Sd / Expr.Sqrt(1 - Persistence * Persistence);

    public static Tauchen Bind(StateDeclaration state, Scope scope)
    {
        var declared = state.Autoregression!;
        var requirements = new List<Requirement>();
        Expr Argument(Declared<Formula> node, double least, double most, string rule)
        {
            var formula = scope.Bind(node.Value, Uses.Parameter);
            if (formula.IsEstimated && (node == declared.Points || !state.IsHidden))
                throw node.Error(
                    "cannot be estimated for an observed state, since it sets the grid that the data are matched to. "
                        + "Use a 'matrix' of formulas."
                );
            requirements.Add(new(formula, least, most, node.Location, $"'{node.Origin.Path}' is", $"It must be {rule}."));
            return formula.IsEstimated || requirements[^1].Allows(formula.Value) ? formula : throw node.Error($"must be {rule}.");
        }

        var points = Argument(declared.Points, 1, MaxPoints, $"a whole number from 1 to {MaxPoints}").Value;
        var process = new Tauchen(
            Argument(declared.Persistence, Math.BitIncrement(-1.0), Math.BitDecrement(1.0), "strictly between -1 and 1"),
            Argument(declared.Sd, 1e-150, 1e150, "positive"),
            double.IsInteger(points) ? (int)points : throw declared.Points.Error("must be a whole number."),
            declared.Width is { } width ? Argument(width, 1e-6, 1e6, "positive") : 3,
            declared.Mean is { } mean ? Argument(mean, -1e150, 1e150, "finite") : 0,
            [.. requirements]
        );
        return process.IsEstimated && points > MaxEstimatedPoints
            ? throw declared.Points.Error($"can be at most {MaxEstimatedPoints} when the process is estimated.")
            : process;
    }

    /// <summary>The value at a level of the grid, counted from 0.</summary>
    public Expr Point(Expr level) => Count == 1 ? Mean : Mean + Width * StationarySd * (2 * level - (Count - 1)) / (Count - 1);

    /// <summary>The transition probabilities, row by row.</summary>
    public IEnumerable<Expr> Matrix()
    {
        // In units of the innovation, neither the mean nor the sd matters.
        var unit = this with { Sd = 1, Mean = 0 };
        var points = Enumerable.Range(0, Count).Select(level => unit.Point(level));
        var cuts = Enumerable.Range(0, Count - 1).Select(level => unit.Point(level + 0.5)).ToArray();
        static Expr Below(Expr z) => Expr.Apply(Op.NormalCdf, z);
        foreach (var expected in points.Select(point => Persistence * point))
        {
            for (var to = 0; to < Count; to++)
            {
                var low = to == 0 ? double.NegativeInfinity : cuts[to - 1] - expected;
                var high = to == Count - 1 ? double.PositiveInfinity : cuts[to] - expected;

                // Each tail is measured from its own end, and a floor keeps underflow from ruling a move out.
                yield return Expr.Max(Expr.If(Expr.Less(0, low), Below(-low) - Below(-high), Below(high) - Below(low)), 1e-100);
            }
        }
    }
}
