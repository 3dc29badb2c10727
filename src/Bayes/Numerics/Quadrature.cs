using System.Collections.Concurrent;
using Bayes.Mcmc;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.Integration;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Numerics;

/// <summary>Fixed nodes and weights for integrals inside formulas. They never change, so a likelihood built on them is smooth.</summary>
internal sealed class Quadrature
{
    public const int MaxDimensions = 20;

    /// <summary>Joe and Kuo's (2008) primitive polynomials and first direction numbers, from the second dimension on.</summary>
    private static readonly (int Polynomial, uint[] First)[] Directions =
    [
        (3, [1]),
        (7, [1, 3]),
        (11, [1, 3, 1]),
        (13, [1, 1, 1]),
        (19, [1, 1, 3, 3]),
        (25, [1, 3, 5, 13]),
        (37, [1, 1, 5, 5, 17]),
        (41, [1, 1, 5, 5, 5]),
        (47, [1, 1, 7, 11, 19]),
        (55, [1, 1, 5, 1, 1]),
        (59, [1, 1, 1, 3, 11]),
        (61, [1, 3, 5, 5, 31]),
        (67, [1, 3, 3, 9, 7, 49]),
        (91, [1, 1, 1, 15, 21, 21]),
        (97, [1, 3, 1, 13, 27, 49]),
        (103, [1, 1, 1, 15, 7, 5]),
        (109, [1, 3, 1, 15, 13, 25]),
        (115, [1, 1, 5, 5, 19, 61]),
        (131, [1, 3, 7, 11, 23, 15, 103]),
    ];

    private static readonly ConcurrentDictionary<int, Quadrature> Made = [];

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

    /// <summary>Over the unit cube: Gauss-Legendre in one or two dimensions, scrambled Sobol points in more.</summary>
    public static Quadrature Uniform(int dimensions, int count) => Make(0, dimensions, count, () =>
        {
            if (dimensions > 2)
                return (Even(count), Sobol(dimensions, count));
            var across = dimensions == 1 ? 1 : Math.Max(2, (int)Math.Sqrt(count / 2.0));
            var outer = new GaussLegendreRule(0, 1, Math.Max(2, count / across));
            var inner = new GaussLegendreRule(0, 1, Math.Max(2, across));
            double[] Product(Func<int, int, double> entry) =>
                [.. Enumerable.Range(0, outer.Order * across).Select(node => entry(node / across, node % across))];
            return dimensions == 1
                ? (outer.Weights, [outer.Abscissas])
                : (
                    Product((i, j) => outer.GetWeight(i) * inner.GetWeight(j)),
                    [Product((i, _) => outer.GetAbscissa(i)), Product((_, j) => inner.GetAbscissa(j))]
                );
        });

    /// <summary>
    /// Over independent standard normals: an even grid in one dimension, and in more, scrambled Sobol points in mirrored
    /// pairs, stretched to unit variance.
    /// </summary>
    public static Quadrature Gaussian(int dimensions, int count) => Make(1, dimensions, count, () =>
        {
            if (dimensions == 1)
                return Grid(count, Math.Min(8, Math.Sqrt(count)));
            var halves = Sobol(dimensions, (count + 1) / 2).Select(column => Array.ConvertAll(column, share => Normal.InvCDF(0, 1, share)));
            return (
                Even((count + 1) / 2 * 2),
                [.. halves.Select(half => half.SelectMany(z => new[] { z, -z }).ToArray()).Select(UnitVariance)]
            );
        });

    /// <summary>Evenly spaced points with normal weights. On a smooth integrand the error falls faster than any power of the spacing.</summary>
    public static (double[] Weights, double[][] Points) Grid(int count, double reach)
    {
        var points = Enumerable.Range(0, count).Select(i => reach * (2.0 * i + 1 - count) / count).ToArray();
        var heights = Array.ConvertAll(points, z => Math.Exp(-z * z / 2));
        var total = heights.Sum();
        return (Array.ConvertAll(heights, height => height / total), [points]);
    }

    /// <summary>Gauss-Hermite nodes for a standard normal, by Golub and Welsch's eigenproblem. Math.NET has no such rule.</summary>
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

    /// <summary>Nodes for independent standard normals: Gauss-Hermite in each, or Sobol points where that product would be too long.</summary>
    public static (double[] Scores, double Weight)[] Normals(int dimensions, int each)
    {
        if (dimensions > 3 && Gaussian(dimensions, 8 * each * each) is var rule)
            return [.. rule.Columns[0].Select((weight, node) => (rule.Columns.Skip(2).Select(column => column[node]).ToArray(), weight))];
        (double[] Scores, double Weight)[] nodes = [([], 1)];
        for (var dimension = 0; dimension < dimensions; dimension++)
            nodes =
            [
                .. from node in nodes from next in Hermite(each) select ((double[])[.. node.Scores, next.Point], node.Weight * next.Weight),
            ];
        return nodes;
    }

    /// <summary>Points that fill the unit cube evenly, by dimension and point.</summary>
    public static double[][] SobolPoints(int dimensions, int count) => Sobol(dimensions, count);

    private static double[] UnitVariance(double[] column)
    {
        var sd = Math.Sqrt(column.Average(z => z * z));
        return Array.ConvertAll(column, z => z / sd);
    }

    private static double[] Even(int count) => [.. Enumerable.Repeat(1.0 / count, count)];

    private static Quadrature Make(int kind, int dimensions, int count, Func<(double[] Weights, double[][] Points)> build) =>
        Made.GetOrAdd((count * 32 + dimensions) * 2 + kind, key =>
        {
            var (weights, points) = build();
            return new(key, [weights, Array.ConvertAll(weights, weight => Math.Log(weight)), .. points]);
        });

    /// <summary>With Owen's nested scrambling: each digit is flipped or not by a hash of the digits before it.</summary>
    private static double[][] Sobol(int dimensions, int count) =>
        [
            .. Enumerable
                .Range(0, dimensions)
                .Select(dimension =>
                {
                    var numbers = DirectionNumbers(dimension);
                    return Enumerable
                        .Range(0, count)
                        .Select(index =>
                        {
                            var digits = numbers.Where((_, bit) => (index >> bit & 1) == 1).Aggregate(0u, (sum, number) => sum ^ number);
                            var flips = Enumerable
                                .Range(0, 32)
                                .Aggregate(0u, (sum, place) =>
                                    sum
                                    | (uint)(
                                        RandomStream.Scramble(((ulong)digits >> (32 - place)) + ((ulong)(32 * dimension + place + 1) << 32))
                                        & 1
                                    ) << (31 - place)
                                );
                            return ((digits ^ flips) + 0.5) / (1L << 32);
                        })
                        .ToArray();
                }),
        ];

    private static uint[] DirectionNumbers(int dimension)
    {
        var (polynomial, first) = dimension == 0 ? (1, []) : Directions[dimension - 1];
        var numbers = new uint[24];
        var degree = first.Length;
        for (var bit = 0; bit < numbers.Length; bit++)
        {
            if (dimension == 0 || bit < degree)
            {
                numbers[bit] = (dimension == 0 ? 1 : first[bit]) << (31 - bit);
                continue;
            }

            numbers[bit] = numbers[bit - degree] >> degree;
            for (var back = 1; back <= degree; back++)
                numbers[bit] ^= (polynomial >> (degree - back) & 1) == 1 ? numbers[bit - back] : 0;
        }

        return numbers;
    }
}
