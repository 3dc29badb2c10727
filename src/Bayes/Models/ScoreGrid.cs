using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>A product rule over the standard normal scores of the random coefficients.</summary>
/// <remarks>
/// E f(z) ≈ Σᵢ wᵢ f(zᵢ), with wᵢ ∝ Π_d φ(z_id). Each dimension has the n midpoints of (-h, h), where h = min(5.25, 1.25 √n).
/// The last dimension varies fastest.
/// </remarks>
internal static class ScoreGrid
{
    private const int MaxPoints = 100_000;
    private const double MinRelativeWeight = 1e-6;

    /// <summary>The most nodes that each dimension may have.</summary>
    public static int MaxNodes(int dimensions) => (int)Math.Pow(MaxPoints, 1.0 / dimensions);

    /// <summary>The distance between neighbouring scores.</summary>
    public static double Spacing(int nodes) => 2 * HalfWidth(nodes) / nodes;

    /// <summary>Corners that hold under a millionth of the centre's weight are left out. With no dimensions it is one point.</summary>
    public static (double[] Scores, double Weight)[] Of(int dimensions, int nodes)
    {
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

    private static double HalfWidth(int nodes) => Math.Min(5.25, 1.25 * Math.Sqrt(nodes));
}
