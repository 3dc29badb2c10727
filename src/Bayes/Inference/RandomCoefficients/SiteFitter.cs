using System.Runtime.Intrinsics;
using Bayes.Numerics;
using Bayes.Solving;
using MathNet.Numerics.LinearAlgebra;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Fits everyone's <see cref="NormalSites"/>, by regressing the gradient of her log likelihood on her scores.</summary>
/// <remarks>
/// Over weighted draws η from her present approximation, with g = ∂ℓ/∂η,
/// <code>
/// H* = -Cov(g, η) Var(η)⁻¹, made symmetric and without its negative eigenvalues
/// h* = E g + H* E η
/// </code>
/// Each round moves (h, H) part of the way there. Under the approximation's own weights the fixed point is the normal variational
/// approximation (Salimans and Knowles 2013), which is found from far off but is too narrow for a skewed posterior. The last rounds use her
/// posterior's weights. By Stein's identity that matches its mean and covariance, with no noise where it is normal.
/// </remarks>
internal sealed class SiteFitter
{
    private const int MaxRounds = 30;
    private const double Damping = 0.6;

    /// <summary>The most that a round may move one of her mean scores.</summary>
    private const double MaxStep = 1.5;

    /// <summary>The squared change, in her posterior's sds and for each dimension, below which a person has settled.</summary>
    private const double Tolerance = 0.02;
    private const int MatchingRounds = 2;

    /// <summary>The matching rounds have so many times the draws.</summary>
    private const int MatchingMultiple = 8;

    /// <summary>The share of equal weights in the matching rounds, which keeps Var(η) regular if a few draws take the rest.</summary>
    private const double EqualShare = 0.05;
    private const int ShiftDraws = 4;

    private readonly PersonLikelihoods likelihoods;
    private readonly PosteriorCoordinates coordinates;
    private readonly NormalSites sites;
    private readonly int size;
    private readonly double[] ones;
    private readonly Four[] gradients;

    /// <summary>By group: the weighted sums of (1, η) (1, η)' and then of g (1, η)', as one matrix of 2d + 1 rows.</summary>
    private readonly Four[] moments;

    private SiteFitter(EstimationProblem estimation, NormalSites sites)
    {
        this.sites = sites;
        likelihoods = new(estimation, BellmanSolver.SamplingTolerance, sites.Emax, roughValues: true);
        coordinates = new(sites, likelihoods.Population);
        size = likelihoods.Population.Size;
        ones = [.. Enumerable.Repeat(1.0, likelihoods.People)];
        gradients = likelihoods.NewScores();
        moments = new Four[likelihoods.Groups * MomentCount];
    }

    private int MomentCount => (2 * size + 1) * (size + 1);

    /// <summary>The fewest draws on which a person's posterior can be placed.</summary>
    private static int FewDraws(Model model) =>
        (int)System.Numerics.BitOperations.RoundUpToPowerOf2(4 * (uint)(model.RandomCoefficients.Count + 1));

    /// <summary>Where the model breaks down at the anchor, the sites say nothing.</summary>
    public static NormalSites Fit(EstimationProblem estimation, double[] anchor, CancellationToken cancellation)
    {
        var sites = new NormalSites(estimation.Model, estimation.Panel.People, anchor);
        sites.Emax = estimation.Model.Rules.Discount.Is(0) ? null : EmaxPolynomial.Fit(estimation, sites, cancellation);
        var fitter = new SiteFitter(estimation, sites);
        if (!fitter.likelihoods.Load(anchor))
            return sites;
        var draws = FewDraws(estimation.Model);
        fitter.Approach(draws, cancellation);
        fitter.MatchMoments(draws * MatchingMultiple, cancellation);
        fitter.FitShifts(cancellation);
        return sites;
    }

    private void Approach(int count, CancellationToken cancellation)
    {
        var draws = new ImportanceDraws(likelihoods.Groups, size, count);
        var standardized = likelihoods.NewScores();
        var scores = likelihoods.NewScores();
        var weights = new Four[likelihoods.Groups];
        var change = double.PositiveInfinity;
        for (var round = 0; round < MaxRounds && change > Tolerance * size; round++)
        {
            coordinates.Load(sites.Anchor);
            for (var node = 0; node < count; node++)
            {
                cancellation.ThrowIfCancellationRequested();
                draws.Place(node, standardized);
                draws.WeightsLn[node].CopyTo(weights, 0);
                coordinates.Scores(standardized, scores);
                for (var group = 0; group < weights.Length; group++)
                    weights[group] -= Dot(standardized.AsSpan(group * size, size), standardized.AsSpan(group * size)) / 2;
                foreach (ref var weight in Flat(weights))
                    weight = Math.Exp(weight);
                AddMoments(scores, weights);
            }

            change = Update();
        }
    }

    private void MatchMoments(int count, CancellationToken cancellation)
    {
        var sample = new ImportanceSample(likelihoods, coordinates, new(likelihoods.Groups, size, count));
        var weights = new Four[likelihoods.Groups];
        for (var round = 0; round < MatchingRounds; round++)
        {
            coordinates.Load(sites.Anchor);
            sample.Integrate([]);
            for (var node = 0; node < count; node++)
            {
                cancellation.ThrowIfCancellationRequested();
                var scores = sample.Place(node);
                for (var group = 0; group < weights.Length; group++)
                    weights[group] = sample.Posterior[node][group] + Vector256.Create(EqualShare / count);
                AddMoments(scores, weights);
            }

            Update();
        }
    }

    /// <summary>G = ∂g/∂θ by forward differences, averaged over a few draws. It is 0 where it cannot be computed.</summary>
    private void FitShifts(CancellationToken cancellation)
    {
        var draws = new ImportanceDraws(likelihoods.Groups, size, ShiftDraws);
        var standardized = likelihoods.NewScores();
        var scores = likelihoods.NewScores();
        coordinates.Load(sites.Anchor);
        Four[]? MeanGradient(double[] parameters)
        {
            cancellation.ThrowIfCancellationRequested();
            if (!likelihoods.Load(parameters))
                return null;
            var mean = likelihoods.NewScores();
            for (var node = 0; node < ShiftDraws; node++)
            {
                draws.Place(node, standardized);
                coordinates.Scores(standardized, scores);
                likelihoods.Differentiate(scores, ones, gradients);
                Simd.AddMultiple(1.0 / ShiftDraws, Flat(gradients), Flat(mean));
            }

            return mean;
        }

        var atAnchor = MeanGradient(sites.Anchor)!;
        foreach (var (parameter, column) in sites.Common.Zip(sites.Shifts))
        {
            var step = 1e-4 * Math.Max(Math.Abs(sites.Anchor[parameter]), 0.01);
            double[] moved = [.. sites.Anchor];
            moved[parameter] += step;
            foreach (var (entry, gradient) in MeanGradient(moved)?.Index() ?? [])
            {
                var derivative = (gradient - atAnchor[entry]) / step;
                column[entry] = derivative & Vector256.IsFinite(derivative);
            }
        }
    }

    /// <summary>Adds one draw of everyone's, unless her gradient there is not finite.</summary>
    private void AddMoments(Four[] scores, Four[] weights)
    {
        likelihoods.Differentiate(scores, ones, gradients);
        Span<Four> values = stackalloc Four[2 * size + 1];
        values[0] = Four.One;
        for (var group = 0; group < weights.Length; group++)
        {
            scores.AsSpan(group * size, size).CopyTo(values[1..]);
            gradients.AsSpan(group * size, size).CopyTo(values[(size + 1)..]);
            var isFinite = Vector256.IsFinite(weights[group] * Dot(values, values));
            for (int row = 0, entry = group * MomentCount; row < values.Length; row++)
            {
                var weighted = weights[group] * values[row];
                for (var column = 0; column <= size; column++, entry++)
                    moments[entry] += weighted * values[column] & isFinite;
            }
        }
    }

    /// <summary>Moves everyone's site, clears the sums, and returns the largest change.</summary>
    private double Update()
    {
        var change = Enumerable.Range(0, likelihoods.People).Max(Update);
        Array.Clear(moments);
        return change;
    }

    private double Update(int person)
    {
        if (Regress(person) is not var (fittedGradient, fittedPrecision))
            return 0;
        var identity = Matrix<double>.Build.DenseIdentity(size);
        var gradient = Vector<double>.Build.Dense(size, j => Entry(sites.Gradients, size, person, j));
        var precision = Matrix<double>.Build.Dense(size, size, (j, k) => Entry(sites.Precisions, size * size, person, j * size + k));
        var mean = (identity + precision).Solve(gradient);
        for (var share = Damping; share > 1e-6; share /= 2)
        {
            var nextGradient = gradient + share * (fittedGradient - gradient);
            var nextPrecision = precision + share * (fittedPrecision - precision);
            var posterior = (identity + nextPrecision).LU();
            var step = posterior.Solve(nextGradient) - mean;
            if (!(step.InfinityNorm() <= MaxStep))
                continue;
            for (var j = 0; j < size; j++)
            {
                Entry(sites.Gradients, size, person, j) = nextGradient[j];
                for (var k = 0; k < size; k++)
                    Entry(sites.Precisions, size * size, person, j * size + k) = nextPrecision[j, k];
            }

            var relative = posterior.Solve(nextPrecision - precision);
            return step * (step + nextPrecision * step) + (relative * relative).Trace();
        }

        return 0;
    }

    /// <summary>(h*, H*); null if too few of her draws had a gradient.</summary>
    private (Vector<double>, Matrix<double>)? Regress(int person)
    {
        var total = Entry(moments, MomentCount, person, 0);
        double Mean(int row, int column) => Entry(moments, MomentCount, person, row * (size + 1) + column) / total;
        double Covariance(int row, int score) => Mean(row, 1 + score) - Mean(row, 0) * Mean(0, 1 + score);
        var variance = Matrix<double>.Build.Dense(size, size, (j, k) => Covariance(1 + j, k));
        var covariance = Matrix<double>.Build.Dense(size, size, (j, k) => Covariance(1 + size + k, j));
        if (!Mcmc.Cholesky.Factor(variance.ToRowMajorArray(), size))
            return null;
        var hessian = variance.Solve(covariance);
        if (!double.IsFinite(hessian.FrobeniusNorm()))
            return null;

        var eigen = (-(hessian + hessian.Transpose()) / 2).Evd(Symmetricity.Symmetric);
        var root = eigen.EigenVectors * eigen.D.PointwiseMaximum(0).PointwiseSqrt();
        var precision = root.TransposeAndMultiply(root);
        var build = Vector<double>.Build;
        return (build.Dense(size, j => Mean(1 + size + j, 0)) + precision * build.Dense(size, j => Mean(1 + j, 0)), precision);
    }
}
