using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.Distributions;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Fixed quasi-random draws for integrands that are near a standard normal density, but may have longer tails.</summary>
/// <remarks>
/// (2π)^(-d/2) ∫ f(u) du ≈ Σₙ wₙ f(uₙ). Each coordinate is u = sinh(a t)/a for a standard normal t, so w has the factor cosh(a t)/φ(t).
/// The weights' variance grows with d a², so a = 1/√(d + 4). The t are Sobol points in antithetic pairs, which cancel skewness. Each
/// person has a digital shift of her own, so people's errors are independent, and her weights are scaled to be exact for exp(-‖u‖²/2).
/// </remarks>
internal sealed class ImportanceDraws
{
    /// <summary>t is taken at the middle of one of so many equally likely cells.</summary>
    private const int Cells = 1 << 16;

    private static readonly ConcurrentDictionary<int, (double Coordinate, double WeightLn)[]> CellsByDimension = [];

    private readonly (double Coordinate, double WeightLn)[] cells;
    private readonly int size;

    /// <summary>The cell of each Sobol point, by dimension and pair.</summary>
    private readonly int[][] points;

    /// <summary>Laid out as everyone's u is.</summary>
    private readonly int[] shifts;

    /// <summary>The log of the factor that scales each person's weights.</summary>
    private readonly Four[] scalesLn;

    /// <param name="groups">Of people, as in <see cref="SmallMatrices"/>.</param>
    /// <param name="dimensions">d.</param>
    /// <param name="count">A power of two. Rules of different sizes are independent.</param>
    public ImportanceDraws(int groups, int dimensions, int count)
    {
        Count = count;
        size = dimensions;
        cells = CellsByDimension.GetOrAdd(dimensions, Tabulate);
        points = Array.ConvertAll(Sobol.Points(dimensions, count / 2), column => Array.ConvertAll(column, share => (int)(share * Cells)));
        var random = new RandomStream(count, dimensions);
        shifts = [.. Enumerable.Range(0, groups * dimensions * Width).Select(_ => (int)(random.NextDouble() * Cells))];
        scalesLn = new Four[groups];

        var draw = new Four[groups * dimensions];
        var weightsLn = new Four[groups];
        var totals = new double[groups * Width];
        for (var node = 0; node < count; node += 2)
        {
            Place(node, draw, weightsLn);
            for (var group = 0; group < groups; group++)
                weightsLn[group] -= Dot(draw.AsSpan(group * size, size), draw.AsSpan(group * size)) / 2;
            for (var person = 0; person < totals.Length; person++)
                totals[person] += 2 * Math.Exp(Entry(weightsLn, 1, person, 0));
        }

        Array.ConvertAll(totals, total => -Math.Log(total)).CopyTo(Flat(scalesLn));
    }

    public int Count { get; }

    /// <summary>Writes everyone's uₙ and log wₙ.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Place(int node, Four[] standardized, Four[] weightsLn)
    {
        var mirror = node % 2 * (Cells - 1);
        scalesLn.CopyTo(weightsLn, 0);
        for (var j = 0; j < size; j++)
        {
            var point = points[j][node / 2] ^ mirror;
            for (var group = 0; group < weightsLn.Length; group++)
            {
                var own = shifts.AsSpan((group * size + j) * Width, Width);
                var (a, b, c, d) = (cells[point ^ own[0]], cells[point ^ own[1]], cells[point ^ own[2]], cells[point ^ own[3]]);
                standardized[group * size + j] = Vector256.Create(a.Coordinate, b.Coordinate, c.Coordinate, d.Coordinate);
                weightsLn[group] += Vector256.Create(a.WeightLn, b.WeightLn, c.WeightLn, d.WeightLn);
            }
        }
    }

    private static (double Coordinate, double WeightLn)[] Tabulate(int dimensions)
    {
        var stretch = 1 / Math.Sqrt(dimensions + 4);
        var normals = Enumerable.Range(0, Cells).Select(cell => Normal.InvCDF(0, 1, (cell + 0.5) / Cells));
        return [.. normals.Select(t => (Math.Sinh(stretch * t) / stretch, t * t / 2 + Math.Log(Math.Cosh(stretch * t))))];
    }
}
