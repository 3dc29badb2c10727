using System.Collections.Concurrent;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.Integration;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Numerics;

/// <summary>
/// Fixed nodes and weights for an integral. They never change, so the result is smooth in whatever the integrand depends on.
/// </summary>
/// <remarks>∫ f ≈ Σₙ wₙ f(xₙ), with weights that sum to 1.</remarks>
internal sealed class Quadrature
{
    public const int MaxDimensions = 20;

    private const int MaxProductDimensions = 3;
    private const int UniformKind = 0;
    private const int GaussianKind = 1;

    private static readonly ConcurrentDictionary<int, Quadrature> Cache = [];

    private Quadrature(int key, double[][] columns)
    {
        Key = key;
        Columns = columns;
    }

    /// <summary>Differs between different rules.</summary>
    public int Key { get; }

    /// <summary>The weights, their logs, and then each coordinate.</summary>
    public double[][] Columns { get; }

    public int Count => Columns[0].Length;

    public int Dimensions => Columns.Length - 2;

    /// <summary>Over the unit cube: Gauss-Legendre in one or two dimensions, scrambled Sobol points in more.</summary>
    public static Quadrature Uniform(int dimensions, int count) =>
        Cached(UniformKind, dimensions, count, () => UniformNodes(dimensions, count));

    /// <summary>
    /// Over independent standard normals: an even grid in one dimension, and in more, scrambled Sobol points in antithetic
    /// pairs, rescaled to unit variance.
    /// </summary>
    public static Quadrature Gaussian(int dimensions, int count) =>
        Cached(GaussianKind, dimensions, count, () => GaussianNodes(dimensions, count));

    /// <summary>
    /// Evenly spaced points with normal weights. On a smooth integrand the error falls faster than any power of the spacing.
    /// </summary>
    /// <remarks>The midpoint rule on (-h, h): zᵢ = h (2i + 1 - n)/n, and wᵢ is proportional to φ(zᵢ).</remarks>
    public static (double[] Weights, double[][] Points) Grid(int count, double halfWidth)
    {
        var points = Enumerable.Range(0, count).Select(i => halfWidth * (2.0 * i + 1 - count) / count).ToArray();
        var densities = Array.ConvertAll(points, z => Math.Exp(-z * z / 2));
        var total = densities.Sum();
        return (Array.ConvertAll(densities, density => density / total), [points]);
    }

    /// <summary>Gauss-Hermite nodes for a standard normal, by Golub and Welsch's eigenproblem. Math.NET has no such rule.</summary>
    /// <remarks>
    /// The nodes are the eigenvalues of the Jacobi matrix, which has √1, √2, … beside a zero diagonal. Each weight is the square
    /// of the first element of its unit eigenvector.
    /// </remarks>
    public static (double Point, double Weight)[] Hermite(int count)
    {
        var eigen = Matrix<double>
            .Build.Dense(count, count, (i, j) => Math.Abs(i - j) == 1 ? Math.Sqrt(Math.Max(i, j)) : 0)
            .Evd(Symmetricity.Symmetric);
        return
        [
            .. Enumerable.Range(0, count).Select(k => (Math.Round(eigen.EigenValues[k].Real, 14), Math.Pow(eigen.EigenVectors[0, k], 2))),
        ];
    }

    /// <summary>
    /// Nodes for independent standard normals: Gauss-Hermite in each, or Sobol points where that product would be too long.
    /// </summary>
    public static (double[] Scores, double Weight)[] Normals(int dimensions, int perDimension)
    {
        if (dimensions > MaxProductDimensions)
        {
            var rule = Gaussian(dimensions, 8 * perDimension * perDimension);
            double[] Scores(int node) => [.. rule.Columns.Skip(2).Select(column => column[node])];
            return [.. rule.Columns[0].Select((weight, node) => (Scores(node), weight))];
        }

        (double[] Scores, double Weight)[] nodes = [([], 1)];
        for (var dimension = 0; dimension < dimensions; dimension++)
        {
            var product =
                from node in nodes
                from next in Hermite(perDimension)
                select ((double[])[.. node.Scores, next.Point], node.Weight * next.Weight);
            nodes = [.. product];
        }

        return nodes;
    }

    /// <summary>Points that fill the unit cube evenly, by dimension and point.</summary>
    public static double[][] SobolPoints(int dimensions, int count) => Sobol.Points(dimensions, count);

    private static (double[] Weights, double[][] Points) UniformNodes(int dimensions, int count)
    {
        if (dimensions > 2)
            return (EqualWeights(count), Sobol.Points(dimensions, count));
        if (dimensions == 1)
        {
            var rule = new GaussLegendreRule(0, 1, Math.Max(2, count));
            return (rule.Weights, [rule.Abscissas]);
        }

        // A product rule, with about twice as many nodes in the first dimension as in the second.
        var innerCount = Math.Max(2, (int)Math.Sqrt(count / 2.0));
        var outer = new GaussLegendreRule(0, 1, Math.Max(2, count / innerCount));
        var inner = new GaussLegendreRule(0, 1, innerCount);
        double[] Product(Func<int, int, double> entry) =>
            [.. Enumerable.Range(0, outer.Order * innerCount).Select(node => entry(node / innerCount, node % innerCount))];
        var weights = Product((i, j) => outer.GetWeight(i) * inner.GetWeight(j));
        return (weights, [Product((i, _) => outer.GetAbscissa(i)), Product((_, j) => inner.GetAbscissa(j))]);
    }

    private static (double[] Weights, double[][] Points) GaussianNodes(int dimensions, int count)
    {
        if (dimensions == 1)
            return Grid(count, Math.Min(8, Math.Sqrt(count)));
        var pairs = (count + 1) / 2;
        var scores = Sobol.Points(dimensions, pairs).Select(column => Array.ConvertAll(column, uniform => Normal.InvCDF(0, 1, uniform)));
        var antithetic = scores.Select(column => column.SelectMany(z => new[] { z, -z }).ToArray());
        return (EqualWeights(2 * pairs), [.. antithetic.Select(UnitVariance)]);
    }

    private static double[] UnitVariance(double[] column)
    {
        var sd = Math.Sqrt(column.Average(z => z * z));
        return Array.ConvertAll(column, z => z / sd);
    }

    private static double[] EqualWeights(int count) => [.. Enumerable.Repeat(1.0 / count, count)];

    private static Quadrature Cached(int kind, int dimensions, int count, Func<(double[] Weights, double[][] Points)> build) =>
        Cache.GetOrAdd((count * 32 + dimensions) * 2 + kind, key =>
        {
            var (weights, points) = build();
            return new(key, [weights, Array.ConvertAll(weights, weight => Math.Log(weight)), .. points]);
        });
}
