using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Likelihoods.Paths;

/// <summary>The normal approximation to the posterior of a path's scores ε given one spell and type, found by Fisher scoring.</summary>
/// <remarks>A step goes to the mean of the last <see cref="ScoreExpansion"/>, and is shortened if the density falls.</remarks>
internal sealed class ScorePosterior(int dimension)
{
    /// <summary>Of the squared length of a step, in sd.</summary>
    private const double Tolerance = 0.25;

    /// <summary>The same approximation a step from the anchor in each parameter.</summary>
    private readonly List<ScoreExpansion?> neighbours = [];

    /// <summary>The scores keep their prior if the model breaks down at 0.</summary>
    private ScoreExpansion best = ScoreExpansion.Prior(dimension);
    private double stepLength = 1;

    public bool HasConverged { get; private set; }

    /// <summary>By parameter, where measured: f'f and f's, for the mean's first and second differences f and s, in sd.</summary>
    public List<(double Square, double Product)> Differences { get; } = [];

    /// <summary>The best scores so far.</summary>
    public double[] Centre => best.Centre;

    /// <summary>The scores to try next.</summary>
    public double[] Trial => [.. best.Centre.Zip(best.Mean, (from, to) => from + stepLength * (to - from))];

    /// <summary>Takes in the expansion at the <see cref="Trial"/>.</summary>
    public void Update(ScoreExpansion? trial)
    {
        if (HasConverged)
            return;
        var isBetter = trial?.DensityLn > best.DensityLn;
        best = isBetter ? trial! : best;
        stepLength = isBetter ? 1 : stepLength / 3;
        HasConverged = best.SquaredStep < Tolerance;
    }

    public void AddNeighbour(ScoreExpansion? expansion) => neighbours.Add(expansion);

    /// <summary>Takes in the expansion a step down in the next parameter, once all the steps up are in.</summary>
    public void AddOppositeNeighbour(ScoreExpansion? below)
    {
        if (below is null || neighbours[Differences.Count] is not { } above)
        {
            Differences.Add((0, 0));
            return;
        }

        var first = best.Whiten([.. above.Mean.Zip(below.Mean, (up, down) => (up - down) / 2)]);
        var second = best.Whiten([.. best.Mean.Select((centre, d) => above.Mean[d] - 2 * centre + below.Mean[d])]);
        Differences.Add((Simd.Dot(first, first), Simd.Dot(first, second)));
    }

    /// <summary>Antithetic pairs ε = m ± C⁻ᵀz, with H = CC', and how they move to each neighbour.</summary>
    /// <remarks>
    /// Pairs make every odd moment exact. The second moments are made exact too in the directions that the spell says most about, which
    /// are the leading eigenvectors of C'C. The draws depend only on the space that those span, so they move smoothly with the model.
    /// </remarks>
    public PathDraws Draw(int count, RandomStream random)
    {
        var pairs = count / 2;
        var factor = Matrix<double>.Build.DenseOfRowMajor(dimension, dimension, best.Factor).LowerTriangle();
        var eigen = factor.TransposeThisAndMultiply(factor).Evd(Symmetricity.Symmetric);
        var matched = Math.Min(pairs / 2, eigen.D.Diagonal().Count(precision => precision > 1 + 1e-4));
        var independent = Matrix<double>.Build.Dense(dimension, pairs, (_, _) => random.Normal());
        var standard = MatchMoments(independent, eigen.EigenVectors, matched).ToColumnArrays();
        var scores = best.Place(standard);
        ScoreChange Change(ScoreExpansion? neighbour) =>
            new(
                [.. (neighbour ?? best).Place(standard).Zip(scores, (to, from) => to.Zip(from, (a, b) => a - b).ToArray())],
                [.. (neighbour ?? best).Scales.Zip(best.Scales, (to, from) => to - from)]
            );
        return new(count, scores)
        {
            StandardLn = [.. Enumerable.Range(0, count).Select(path => -Simd.Dot(standard[path / 2], standard[path / 2]) / 2)],
            Scales = best.Scales,
            Changes = [.. neighbours.Select(Change)],
        };
    }

    /// <summary>Gives draws Z, by dimension and pair, the covariance I along the last axes U, and none between those and others.</summary>
    /// <remarks>With n pairs, Y = U'Z and W = (YY')^(-1/2) Y, that is √n U W + √(n / (n - rank)) (Z - U Y)(I - W'W).</remarks>
    private static Matrix<double> MatchMoments(Matrix<double> draws, Matrix<double> axes, int rank)
    {
        if (rank == 0)
            return draws;
        var pairs = draws.ColumnCount;
        var leading = axes.SubMatrix(0, axes.RowCount, axes.ColumnCount - rank, rank);
        var along = leading.TransposeThisAndMultiply(draws);
        var moments = along.TransposeAndMultiply(along).Evd(Symmetricity.Symmetric);
        var inverseRoots = Matrix<double>.Build.DiagonalOfDiagonalVector(1 / moments.D.Diagonal().PointwiseSqrt());
        var orthonormal = moments.EigenVectors * inverseRoots * moments.EigenVectors.TransposeThisAndMultiply(along);
        var rest = draws - leading * along;
        rest -= rest.TransposeAndMultiply(orthonormal) * orthonormal;
        return Math.Sqrt(pairs) * leading * orthonormal + Math.Sqrt(pairs / (double)(pairs - rank)) * rest;
    }
}
