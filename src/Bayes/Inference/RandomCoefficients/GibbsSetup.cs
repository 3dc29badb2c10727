using Bayes.Inference.Caching;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>
/// What chains over people's own parameters share: the cache, and coordinates for each person in which her parameters
/// hardly depend on the common ones. A Gibbs sampler in those mixes almost as if they were integrated out.
/// </summary>
internal sealed class GibbsSetup : ICacheReport
{
    /// <summary>For each person: her scores' mean and the lower root of their covariance, at the mode and then as slopes in each standard coordinate.</summary>
    private readonly double[][][] moments;

    public GibbsSetup(EstimationProblem estimation, NormalApproximation laplace, double? cacheAim, ParallelOptions parallel)
    {
        if (estimation.ListedData.Graph is not null)
            throw estimation
                .Model.RandomCoefficients[0]
                .Declaration.Error(
                    "varies over people, and Metropolis within Gibbs cannot also sum out hidden states, missing choices or gaps. Use `Sampler = Nuts`, which integrates it out on a grid."
                );
        Estimation = estimation;
        Laplace = laplace;
        Needed = estimation.ListedData.Needed;
        Dimensions = estimation.Model.RandomCoefficients.Count;
        Tables = PersonTermTable.All(estimation.ListedData, Needed);

        var sides = new double[2 * laplace.Dimension + 1][][];
        Parallelism.For(
            sides.Length,
            parallel,
            () => new MixedLikelihood(estimation, BellmanSolver.SamplingTolerance),
            (side, likelihood) => sides[side] = Moments(likelihood, side)
        );
        moments =
        [
            .. sides[0]
                .Select(
                    (centre, person) =>
                        Enumerable
                            .Range(0, laplace.Dimension)
                            .Select(axis => sides[2 * axis + 1][person].Zip(sides[2 * axis + 2][person], (up, down) => up - down).ToArray())
                            .Prepend(centre)
                            .ToArray()
                ),
        ];

        foreach (var order in (ReadOnlySpan<int>)[6, 9, 12, 15, 19, 25, 35])
        {
            if (cacheAim is null || Math.Pow(order, Dimensions) > 3000)
                break;
            Cache = new(estimation, laplace, Needed, order, parallel);
            if (Error(parallel) <= cacheAim)
                return;
        }

        Cache = null;
    }

    public EstimationProblem Estimation { get; }

    public NormalApproximation Laplace { get; }

    public int Dimensions { get; }

    public int[] Needed { get; }

    public PersonTermTable[] Tables { get; }

    /// <summary>Null for one exact solve for each person.</summary>
    public RandomCoefficientCache? Cache { get; }

    public string Settings => Cache?.Description ?? "exact solves";

    public bool UsesExactSolves => Cache is null;

    /// <summary>Writes a person's scores, and returns the log of their prior density times the Jacobian.</summary>
    /// <param name="person">Who.</param>
    /// <param name="common">The common parameters, in the standard coordinates of <see cref="Laplace"/>.</param>
    /// <param name="own">Her coordinates.</param>
    /// <param name="scores">Receives her scores.</param>
    public double Scores(int person, ReadOnlySpan<double> common, ReadOnlySpan<double> own, Span<double> scores)
    {
        var parts = moments[person];
        var densityLn = 0.0;
        var at = 0;
        for (var i = 0; i < scores.Length; i++)
        {
            scores[i] = 0;
            for (var j = -1; j <= i; j++, at++)
            {
                var entry = parts[0][at];
                for (var axis = 0; axis < common.Length; axis++)
                    entry += common[axis] * parts[axis + 1][at];
                scores[i] +=
                    j < 0 ? entry
                    : j < i ? entry * own[j]
                    : Math.Exp(entry) * own[j];
                densityLn += j == i ? entry : 0;
            }

            densityLn -= scores[i] * scores[i] / 2;
        }

        return densityLn;
    }

    /// <summary>At the mode for side 0, and otherwise half a standard deviation up or down an axis. The root's diagonal is in logs.</summary>
    private double[][] Moments(MixedLikelihood likelihood, int side)
    {
        var step = new double[Laplace.Dimension];
        var position = new double[Laplace.Dimension];
        var size = Dimensions;
        step[Math.Max(0, side - 1) / 2] =
            side == 0 ? 0
            : side % 2 == 1 ? 0.5
            : -0.5;
        Laplace.Move(Laplace.Centre, 1, step, position);
        var point =
            Estimation.Model.Priors.Constrain(position) is var moved && double.IsFinite(likelihood.Evaluate(moved))
                ? moved
                : Estimation.Model.Priors.Constrain(Laplace.Centre);

        // A posterior narrower than the grid's spacing would seem to have no width at all.
        var floor = Math.Pow(10.5 / Estimation.Model.CoefficientNodes, 2) / 50;
        return Array.ConvertAll(
            likelihood.Means(point, scores => [.. scores, .. scores.SelectMany(left => scores.Select(right => left * right))]),
            means =>
            {
                var root = means[size..]
                    .Select((product, cell) => product - means[cell / size] * means[cell % size] + (cell / size == cell % size ? floor : 0))
                    .ToArray();
                Cholesky.Factor(root, size);
                return Enumerable
                    .Range(0, size)
                    .SelectMany(i => root.Skip(i * size).Take(i).Prepend(means[i]).Append(Math.Log(root[i * size + i])))
                    .ToArray();
            }
        );
    }

    /// <summary>The audit's measure, at fresh draws from the approximate posterior of everything.</summary>
    private double Error(ParallelOptions parallel)
    {
        var errors = new double[12];
        Parallelism.For(
            errors.Length,
            parallel,
            () => new JointPosterior(this),
            (k, crowd) =>
            {
                new RandomStream(1, k).Normals(crowd.Standardized);
                errors[k] = double.IsFinite(crowd.Evaluate(PolynomialEmulator.DesignPoint(Laplace, -1 - k))) ? crowd.CacheError() : 0;
            }
        );
        return Statistics.Sd(errors);
    }
}
