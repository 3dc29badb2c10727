using System.Runtime.CompilerServices;
using Bayes.Inference.Caching;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>
/// What chains over random coefficients share: the cache, and coordinates for each person in which her coefficients
/// hardly depend on the common parameters. A Gibbs sampler in those mixes almost as if they were integrated out.
/// </summary>
/// <remarks>
/// Person i's scores ηᵢ are standard normal in the population. Given her data and the common parameters, in whitened coordinates z,
/// they have about the mean mᵢ(z) and the covariance Cᵢ(z) Cᵢ(z)', with Cᵢ lower triangular. The sampler moves in uᵢ, where
/// ηᵢ = mᵢ(z) + Cᵢ(z) uᵢ. Each entry a of mᵢ and Cᵢ, with the diagonal in logs, is linear in z by central differences:
/// a(z) = a(0) + Σₖ zₖ (a(eₖ/2) - a(-eₖ/2)). The Jacobian is accounted for, so an error in these moments slows mixing but biases nothing.
/// </remarks>
internal sealed class GibbsSetup : ICacheReport
{
    private const int MaxChebyshevNodes = 3000;
    private const int TestPoints = 12;
    private const int MaxDrawsPerTestPoint = 20;

    /// <summary>The cache's Chebyshev nodes for each coefficient, in the order tried.</summary>
    private static readonly int[] Orders = [6, 9, 12, 15, 19, 25, 35];

    /// <summary>
    /// By person; then a(0), followed by ∂a/∂zₖ for each k; then entry. The entries go row by row of C, and row r holds
    /// m[r], C[r, 0], …, C[r, r - 1], log C[r, r].
    /// </summary>
    private readonly double[][][] moments;

    /// <param name="estimation">The model and data.</param>
    /// <param name="laplace">The normal approximation to the common parameters' posterior.</param>
    /// <param name="errorTarget">The error that the cache must be within; null for no cache.</param>
    /// <param name="parallel">The threads to use.</param>
    public GibbsSetup(EstimationProblem estimation, NormalApproximation laplace, double? errorTarget, ParallelOptions parallel)
    {
        Estimation = estimation;
        Laplace = laplace;
        Dimensions = estimation.Model.RandomCoefficients.Count;
        Tables = estimation.PersonTerms;
        moments = LinearisedMoments(parallel);
        if (errorTarget is null || !NeedsEmax)
            return;

        foreach (var order in Orders.TakeWhile(order => Math.Pow(order, Dimensions) <= MaxChebyshevNodes))
        {
            Cache = new(estimation, laplace, order, parallel);
            if (CacheErrorSd(parallel) <= errorTarget)
                return;
        }

        Cache = null;
    }

    public EstimationProblem Estimation { get; }

    public NormalApproximation Laplace { get; }

    /// <summary>The number of random coefficients.</summary>
    public int Dimensions { get; }

    public PersonTermTable[] Tables { get; }

    /// <summary>False where the discount is 0, so that nobody's own problem is solved.</summary>
    public bool NeedsEmax => !Estimation.Model.Rules.Discount.Is(0);

    /// <summary>Null for one exact solve for each person.</summary>
    public RandomCoefficientCache? Cache { get; }

    public string Settings => Cache?.Description ?? "exact solves";

    public bool UsesExactSolves => Cache is null;

    /// <summary>Writes a person's scores, and returns the log of their prior density times the Jacobian.</summary>
    /// <remarks>η = m(z) + C(z) u, and the result is Σᵣ (log C[r, r] - ηᵣ²/2), up to a constant.</remarks>
    /// <param name="person">Who.</param>
    /// <param name="common">z: the common parameters, in the whitened coordinates of <see cref="Laplace"/>.</param>
    /// <param name="standardized">Her coordinates u.</param>
    /// <param name="scores">Receives her scores η.</param>
    public double Scores(int person, ReadOnlySpan<double> common, ReadOnlySpan<double> standardized, Span<double> scores)
    {
        var expansion = moments[person];
        var densityLn = 0.0;
        var entry = 0;
        for (var row = 0; row < scores.Length; row++)
        {
            var score = MomentAt(expansion, entry++, common);
            for (var column = 0; column < row; column++)
                score += MomentAt(expansion, entry++, common) * standardized[column];
            var logDiagonal = MomentAt(expansion, entry++, common);
            score += Math.Exp(logDiagonal) * standardized[row];

            scores[row] = score;
            densityLn += logDiagonal;
            densityLn -= score * score / 2;
        }

        return densityLn;
    }

    /// <summary>The inverse of <see cref="Scores"/>: writes u = C(z)⁻¹ (η - m(z)), and returns the same log density.</summary>
    public double Standardize(int person, ReadOnlySpan<double> common, ReadOnlySpan<double> scores, Span<double> standardized)
    {
        var expansion = moments[person];
        var densityLn = 0.0;
        var entry = 0;
        for (var row = 0; row < scores.Length; row++)
        {
            var residual = scores[row] - MomentAt(expansion, entry++, common);
            for (var column = 0; column < row; column++)
                residual -= MomentAt(expansion, entry++, common) * standardized[column];
            var logDiagonal = MomentAt(expansion, entry++, common);
            standardized[row] = residual * Math.Exp(-logDiagonal);
            densityLn += logDiagonal - scores[row] * scores[row] / 2;
        }

        return densityLn;
    }

    /// <summary>a(z), for one entry of one person's <see cref="moments"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double MomentAt(double[][] expansion, int entry, ReadOnlySpan<double> common)
    {
        var value = expansion[0][entry];
        for (var axis = 0; axis < common.Length; axis++)
            value += common[axis] * expansion[axis + 1][entry];
        return value;
    }

    private double[][][] LinearisedMoments(ParallelOptions parallel)
    {
        var stencil = new double[2 * Laplace.Dimension + 1][][];
        Parallelism.For(
            stencil.Length,
            parallel,
            () => MixedLikelihood.For(Estimation, Estimation.Model.CoefficientRule, BellmanSolver.SamplingTolerance),
            (index, likelihood) => stencil[index] = PosteriorMoments(likelihood, StencilPosition(index))
        );

        double[] Derivative(int person, int axis) =>
            [.. stencil[2 * axis + 1][person].Zip(stencil[2 * axis + 2][person], (up, down) => up - down)];
        var axes = Enumerable.Range(0, Laplace.Dimension);
        return [.. stencil[0].Select((atMode, person) => axes.Select(axis => Derivative(person, axis)).Prepend(atMode).ToArray())];
    }

    /// <summary>The mode for index 0, and then half a standard deviation up and down each axis in turn.</summary>
    private double[] StencilPosition(int index)
    {
        var step = new double[Laplace.Dimension];
        if (index > 0)
            step[(index - 1) / 2] = index % 2 == 1 ? 0.5 : -0.5;
        var position = new double[Laplace.Dimension];
        Laplace.Move(Laplace.Centre, 1, step, position);
        return position;
    }

    /// <summary>By person, the entries of m and C at a position; or at the mode, if the model breaks down there.</summary>
    private double[][] PosteriorMoments(MixedLikelihood likelihood, double[] position)
    {
        var priors = Estimation.Model.Priors;
        var point = priors.Constrain(position);
        if (!double.IsFinite(likelihood.Evaluate(point)))
            point = priors.Constrain(Laplace.Centre);

        var rawMoments = likelihood.Means(point, scores => [.. scores, .. scores.SelectMany(left => scores.Select(right => left * right))]);
        return Array.ConvertAll(rawMoments, raw => MeanAndFactor(raw, likelihood.Spacing));
    }

    /// <summary>Turns E η, followed by E ηη' row-major, into the entries of m and C.</summary>
    private double[] MeanAndFactor(double[] rawMoments, double spacing)
    {
        // A posterior narrower than the grid's spacing would seem to have no width at all.
        var varianceFloor = Math.Pow(spacing, 2) / 50;

        var size = Dimensions;
        var factor = rawMoments[size..];
        for (var i = 0; i < size; i++)
        {
            for (var j = 0; j < size; j++)
                factor[i * size + j] -= rawMoments[i] * rawMoments[j];
            factor[i * size + i] += varianceFloor;
        }

        Cholesky.Factor(factor, size);
        double[] Row(int i) => [rawMoments[i], .. factor.AsSpan(i * size, i), Math.Log(factor[i * size + i])];
        return [.. Enumerable.Range(0, size).SelectMany(Row)];
    }

    /// <summary>The audit's measure, at fresh draws from the approximate posterior of everything.</summary>
    /// <remarks>It is NaN, which fails the cache, if the model breaks down at nearly all of them.</remarks>
    private double CacheErrorSd(ParallelOptions parallel)
    {
        var errors = new double[TestPoints];
        Parallelism.For(errors.Length, parallel, () => new JointPosterior(this), (k, joint) => errors[k] = CacheError(joint, k));
        return Statistics.Sd(errors);
    }

    /// <summary>A chain rejects a draw at which the model breaks down, so that says nothing of the cache, and another is made.</summary>
    private double CacheError(JointPosterior joint, int testPoint)
    {
        for (var draw = testPoint; draw < MaxDrawsPerTestPoint * TestPoints; draw += TestPoints)
        {
            // The cache was fitted to design points from index 0 up, so negative indices are fresh.
            var position = PolynomialEmulator.DesignPoint(Laplace, -1 - draw);
            new RandomStream(1, draw).Normals(joint.Standardized);
            if (double.IsFinite(joint.Evaluate(position)))
                return joint.CacheError();
        }

        return double.NaN;
    }
}
