using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>A grid over people's standard scores, with normal weights.</summary>
internal static class ScoreGrid
{
    /// <summary>Corners that hold under a millionth of the centre's weight are left out. With no dimensions it is one point.</summary>
    public static (double[] Scores, double Weight)[] Of(int dimensions, int nodes)
    {
        if (Math.Pow(nodes, dimensions) > 100_000)
            throw new InputException($"{nodes} nodes for each of {dimensions} personal parameters are too many. Lower `Nodes`.");
        var (weights, points) = Quadrature.Grid(nodes, Math.Min(5.25, 1.25 * Math.Sqrt(nodes)));
        IEnumerable<(double[] Scores, double Weight)> grid = [([], 1)];
        for (var dimension = 0; dimension < dimensions; dimension++)
            grid =
            [
                .. grid.SelectMany(before =>
                    points[0].Select((score, i) => ((double[])[.. before.Scores, score], before.Weight * weights[i]))
                ),
            ];
        var kept = grid.Where(node => node.Weight > 1e-6 * Math.Pow(weights.Max(), dimensions)).ToList();
        var total = kept.Sum(node => node.Weight);
        return [.. kept.Select(node => (node.Scores, node.Weight / total))];
    }
}
