using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>A product rule over the standard normal scores of the random coefficients, or quasi-random points if they are many.</summary>
/// <remarks>
/// E f(z) ≈ Σᵢ wᵢ f(zᵢ), with wᵢ ∝ Π_d φ(z_id). Each dimension has the n midpoints of (-h, h), where h = min(5.25, 1.25 √n).
/// The last dimension varies fastest. Beyond three dimensions, n counts all the points, which are <see cref="Quadrature.Gaussian"/>'s.
/// </remarks>
internal static class ScoreGrid
{
    public const int MaxProductDimensions = 3;
    private const int MaxPoints = 100_000;
    private const int MaxDraws = 1 << 17;
    private const double MinRelativeWeight = 1e-6;

    public static bool IsSampled(int dimensions) => dimensions > MaxProductDimensions;

    /// <summary>The largest n.</summary>
    public static int MaxNodes(int dimensions) => IsSampled(dimensions) ? MaxDraws : (int)Math.Pow(MaxPoints, 1.0 / dimensions);

    /// <summary>The points in all, before any corners are left out.</summary>
    public static double Points(int dimensions, int nodes) => IsSampled(dimensions) ? nodes : Math.Pow(nodes, dimensions);

    /// <summary>The distance between neighbouring scores.</summary>
    public static double Spacing(int nodes) => 2 * HalfWidth(nodes) / nodes;

    /// <summary>Corners that hold under a millionth of the centre's weight are left out. With no dimensions it is one point.</summary>
    public static (double[] Scores, double Weight)[] Of(int dimensions, int nodes)
    {
        if (IsSampled(dimensions))
            return Sampled(Quadrature.Gaussian(dimensions, nodes));
        if (Math.Pow(nodes, dimensions) > MaxPoints)
            throw new InputException($"{nodes} nodes for each of {dimensions} random coefficients are too many. Lower `Nodes`.");
        var (weights, points) = Quadrature.Grid(nodes, HalfWidth(nodes));
        IEnumerable<(double[] Scores, double Weight)> AddDimension((double[] Scores, double Weight) node) =>
            points[0].Select((score, i) => ((double[])[.. node.Scores, score], node.Weight * weights[i]));

        List<(double[] Scores, double Weight)> grid = [([], 1)];
        for (var dimension = 0; dimension < dimensions; dimension++)
            grid = [.. grid.SelectMany(AddDimension)];

        var minWeight = MinRelativeWeight * Math.Pow(weights.Max(), dimensions);
        var kept = grid.FindAll(node => node.Weight > minWeight);
        var total = kept.Sum(node => node.Weight);
        return [.. kept.Select(node => (node.Scores, node.Weight / total))];
    }

    private static (double[] Scores, double Weight)[] Sampled(Quadrature rule) =>
        [.. rule.Columns[0].Select((weight, node) => (rule.Columns.Skip(2).Select(column => column[node]).ToArray(), weight))];

    private static double HalfWidth(int nodes) => Math.Min(5.25, 1.25 * Math.Sqrt(nodes));
}
