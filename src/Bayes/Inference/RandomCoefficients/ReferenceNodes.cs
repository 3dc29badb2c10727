using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>A rule for integrands that are near a standard normal density, but may have longer tails.</summary>
/// <remarks>
/// (2π)^(-d/2) ∫ f(z) dz ≈ Σₙ wₙ f(zₙ), and the weights are scaled to make that exact for f = exp(-‖z‖²/2). Each coordinate is
/// z = sinh(a t)/a, which reaches far into a tail with few nodes, so w has the factor Πⱼ cosh(a tⱼ).
/// </remarks>
/// <param name="Points">The zₙ.</param>
/// <param name="WeightsLn">The log wₙ.</param>
/// <param name="Resolution">The variance of a cell about its node, which the nodes' own variance leaves out.</param>
internal sealed record ReferenceNodes(double[][] Points, double[] WeightsLn, double Resolution)
{
    /// <summary>a.</summary>
    private const double Stretch = 0.25;

    /// <summary>The midpoint rule in t on (-h, h), with h = 1.2 √n, less the corners beyond 1.1 h. A larger n is finer and wider.</summary>
    public static ReferenceNodes Of(int dimensions, int nodes)
    {
        var halfWidth = 1.2 * Math.Sqrt(nodes);
        var axis = Quadrature.Grid(nodes, halfWidth).Points[0];
        List<double[]> grid = [Array.Empty<double>()];
        for (var dimension = 0; dimension < dimensions; dimension++)
            grid = [.. grid.SelectMany(node => axis.Select(t => (double[])[.. node, t]))];

        var spacing = 2 * halfWidth / nodes;
        var kept = grid.FindAll(node => Math.Sqrt(Cholesky.Dot(node, node)) <= 1.1 * halfWidth);
        return Stretched(kept, spacing * spacing / 12);
    }

    private static ReferenceNodes Stretched(List<double[]> nodes, double resolution)
    {
        var points = nodes.Select(node => Array.ConvertAll(node, t => Math.Sinh(Stretch * t) / Stretch)).ToArray();
        var weightsLn = nodes.Select(node => node.Sum(t => Math.Log(Math.Cosh(Stretch * t)))).ToArray();
        var totalLn = Statistics.LogSumExp([.. points.Zip(weightsLn, (z, logWeight) => logWeight - Cholesky.Dot(z, z) / 2)]);
        return new(points, Array.ConvertAll(weightsLn, logWeight => logWeight - totalLn), resolution);
    }
}
