using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>Tauchen's (1986) Markov chain for a first-order autoregression.</summary>
internal sealed record Tauchen(double Persistence, double Sd, int Count, double Width, double Mean)
{
    private const int MostPoints = 1000;

    public double[] Points =>
        [.. Enumerable.Range(0, Count).Select(i => Count == 1 ? Mean : Mean + Width * StationarySd * (2 * i - (Count - 1)) / (Count - 1))];

    /// <summary>
    /// How far outside the grid an observation may lie: as far as the process itself could plausibly go, and at least a
    /// step. Anything further suggests other units.
    /// </summary>
    public double Margin => StationarySd * Math.Max(6 - Width, Count == 1 ? 6 : 2 * Width / (Count - 1));

    private double StationarySd => Sd / Math.Sqrt(1 - Persistence * Persistence);

    public static Tauchen Read(TomlNode entry, Scope scope)
    {
        entry.Allow("persistence", "sd", "points", "width", "mean");
        double Argument(string key, double? standard, Func<double, bool> valid, string rule)
        {
            if (entry[key] is null && standard is { } value)
                return value;
            var node = entry.Require(key);
            var formula = scope.Bind(node.Formula($"'{node.Path}'"), Uses.Parameter);
            if (formula.IsEstimated)
                throw node.Error("cannot be estimated for an observed state, since it sets the grid that the data are matched to. Use a 'matrix' of formulas.");
            return double.IsFinite(formula.Value) && valid(formula.Value) ? formula.Value : throw node.Error($"must be {rule}.");
        }

        return new(
            Argument("persistence", null, value => Math.Abs(value) < 1, "strictly between -1 and 1"),
            Argument("sd", null, value => value > 0, "positive"),
            (int)Argument("points", null, value => double.IsInteger(value) && value is >= 1 and <= MostPoints, $"a whole number from 1 to {MostPoints}"),
            Argument("width", 3, value => value > 0, "positive"),
            Argument("mean", 0, _ => true, "finite"));
    }

    /// <summary>The transition probabilities, row by row.</summary>
    public IEnumerable<double> Matrix()
    {
        var points = Points;
        foreach (var from in points)
        {
            var expected = Mean + Persistence * (from - Mean);
            for (var to = 0; to < Count; to++)
            {
                var low = to == 0 ? double.NegativeInfinity : ((points[to - 1] + points[to]) / 2 - expected) / Sd;
                var high = to == Count - 1 ? double.PositiveInfinity : ((points[to] + points[to + 1]) / 2 - expected) / Sd;

                // Each tail is measured from its own end, and a floor keeps underflow from ruling a move out.
                var chance = low > 0 ? Arithmetic.NormalCdf(-low) - Arithmetic.NormalCdf(-high) : Arithmetic.NormalCdf(high) - Arithmetic.NormalCdf(low);
                yield return Math.Max(chance, 1e-100);
            }
        }
    }
}
