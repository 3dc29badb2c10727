using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.Distributions;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Fixed quasi-random draws for integrands that are near a standard normal density, but may have longer tails.</summary>
/// <remarks>
/// <para>
/// (2π)^(-d/2) ∫ f(u) du ≈ Σₙ wₙ f(uₙ). Each coordinate is u = sinh(a t)/a for a standard normal t, with the density
/// q(u) = Πⱼ φ(tⱼ)/cosh(a tⱼ). The weights' variance grows with d a², so a = 1/√(d + 4). The t are Sobol points in antithetic pairs, which
/// cancel skewness. Each person has a digital shift of her own, so people's errors are independent.
/// </para>
/// <para>
/// A likelihood that levels off leaves her posterior a tail as long as the population's. So a share α of the draws can be the anchor's
/// population instead, η = t, which has the density r(u) = φ(η) |∂η/∂u|. Then w ∝ 1/((1 - α) q + α r), and no draw can weigh more than 1/α
/// times her likelihood there (Hesterberg 1995). Her weights are scaled to be exact for exp(-‖u‖²/2).
/// </para>
/// </remarks>
internal sealed class ImportanceDraws
{
    /// <summary>t is taken at the middle of one of so many equally likely cells.</summary>
    private const int Cells = 1 << 16;

    /// <summary>α.</summary>
    private const double PopulationShare = 0.125;

    private static readonly double[] Normals = [.. Enumerable.Range(0, Cells).Select(cell => Normal.InvCDF(0, 1, (cell + 0.5) / Cells))];

    /// <summary>By d, each cell's u and log q.</summary>
    private static readonly ConcurrentDictionary<int, (double[] Coordinates, double[] DensitiesLn)> Tables = [];

    private readonly double[] coordinates;
    private readonly double[] densitiesLn;
    private readonly PosteriorCoordinates? atAnchor;
    private readonly int size;
    private readonly int groups;

    /// <summary>The draws from q, which come first.</summary>
    private readonly int ownCount;

    /// <summary>The cell of each Sobol point, by dimension and pair.</summary>
    private readonly int[][] points;

    /// <summary>Laid out as everyone's u is.</summary>
    private readonly int[] shifts;
    private readonly Four[] scratch;

    /// <param name="groups">Of people, as in <see cref="SmallMatrices"/>.</param>
    /// <param name="dimensions">d.</param>
    /// <param name="count">A power of two. Rules of different sizes are independent.</param>
    /// <param name="atAnchor">Everyone's coordinates at the anchor; null for no draws from the population.</param>
    public ImportanceDraws(int groups, int dimensions, int count, PosteriorCoordinates? atAnchor = null)
    {
        this.groups = groups;
        this.atAnchor = atAnchor;
        size = dimensions;
        ownCount = atAnchor is null ? count : (int)(count * (1 - PopulationShare));
        (coordinates, densitiesLn) = Tables.GetOrAdd(dimensions, Tabulate);
        points = Array.ConvertAll(Sobol.Points(dimensions, count / 2), column => Array.ConvertAll(column, share => (int)(share * Cells)));
        var random = new RandomStream(count, dimensions);
        shifts = [.. Enumerable.Range(0, groups * dimensions * Width).Select(_ => (int)(random.NextDouble() * Cells))];
        scratch = new Four[groups * dimensions];
        WeightsLn = [.. Enumerable.Range(0, count).Select(_ => new Four[groups])];
        Weigh();
    }

    /// <summary>log w, by draw and group.</summary>
    public Four[][] WeightsLn { get; }

    /// <summary>Writes everyone's uₙ.</summary>
    public void Place(int node, Four[] standardized)
    {
        if (node < ownCount)
        {
            LookUp(node, coordinates, standardized);
            return;
        }

        LookUp(node, Normals, scratch);
        atAnchor!.Standardize(scratch, standardized);
    }

    private static double Stretch(int dimensions) => 1 / Math.Sqrt(dimensions + 4);

    private static double DensityLn(double normal, double stretch) => -normal * normal / 2 - Math.Log(Math.Cosh(stretch * normal));

    private static (double[] Coordinates, double[] DensitiesLn) Tabulate(int dimensions)
    {
        var stretch = Stretch(dimensions);
        return (Array.ConvertAll(Normals, t => Math.Sinh(stretch * t) / stretch), Array.ConvertAll(Normals, t => DensityLn(t, stretch)));
    }

    private void Weigh()
    {
        var draw = new Four[scratch.Length];
        var terms = new Four[groups];
        var totals = new Four[groups];
        var oddsLn = Vector256.Create(Math.Log(PopulationShare / (1 - PopulationShare)));
        var jacobiansLn = totals.Select((_, group) => atAnchor?.JacobianLn(group) ?? Four.Zero).ToArray();
        foreach (var (node, weightsLn) in WeightsLn.Index())
        {
            Place(node, draw);
            AddOwnDensityLn(node, draw, weightsLn);
            if (atAnchor is not null)
            {
                atAnchor.Scores(draw, scratch);
                for (var group = 0; group < groups; group++)
                    terms[group] = jacobiansLn[group] - HalfSquare(scratch, group) + oddsLn;
                Arithmetic.Apply(Op.LogAdd, Flat(weightsLn), Flat(terms), Flat(terms), Flat(weightsLn));
            }

            for (var group = 0; group < groups; group++)
            {
                weightsLn[group] = -weightsLn[group];
                terms[group] = weightsLn[group] - HalfSquare(draw, group);
            }

            Arithmetic.Apply(Op.Exp, Flat(terms), Flat(terms), Flat(terms), Flat(terms));
            Simd.Add(Flat(totals), Flat(terms), Flat(totals));
        }

        Arithmetic.Apply(Op.Log, Flat(totals), Flat(totals), Flat(totals), Flat(totals));
        foreach (var weightsLn in WeightsLn)
            Simd.Subtract(Flat(weightsLn), Flat(totals), Flat(weightsLn));
    }

    /// <summary>Adds log q at a draw, by group.</summary>
    private void AddOwnDensityLn(int node, Four[] draw, Four[] byGroup)
    {
        var stretch = Stretch(size);
        if (node < ownCount)
            LookUp(node, densitiesLn, scratch);
        for (var entry = 0; node >= ownCount && entry < scratch.Length * Width; entry++)
            Flat(scratch)[entry] = DensityLn(Math.Asinh(stretch * Flat(draw)[entry]) / stretch, stretch);
        for (var entry = 0; entry < scratch.Length; entry++)
            byGroup[entry / size] += scratch[entry];
    }

    private Four HalfSquare(Four[] vectors, int group) => Dot(vectors.AsSpan(group * size, size), vectors.AsSpan(group * size)) / 2;

    /// <summary>Writes a table's entry at the cell of each of everyone's coordinates.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void LookUp(int node, double[] table, Four[] values)
    {
        var mirror = node % 2 * (Cells - 1);
        for (var j = 0; j < size; j++)
        {
            var point = points[j][node / 2] ^ mirror;
            for (var entry = j; entry < values.Length; entry += size)
            {
                var own = shifts.AsSpan(entry * Width, Width);
                values[entry] = Vector256.Create(
                    table[point ^ own[0]],
                    table[point ^ own[1]],
                    table[point ^ own[2]],
                    table[point ^ own[3]]
                );
            }
        }
    }
}
