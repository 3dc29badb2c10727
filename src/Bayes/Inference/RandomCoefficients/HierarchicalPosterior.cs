using Bayes.Mcmc.Priors;
using Bayes.Numerics;
using Bayes.Solving;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The joint posterior of the common parameters and of many coefficients a person, with gradients.</summary>
/// <remarks>
/// log p(x, u) = log π(θ) + log |∂θ/∂x| + Σᵢ [ℓᵢ(θ, ηᵢ) - ‖ηᵢ‖²/2 + log |∂ηᵢ/∂uᵢ|], up to a constant, where x is unconstrained and uᵢ is
/// in person i's <see cref="PosteriorCoordinates"/>. Every method is at the x last moved to.
/// </remarks>
internal sealed class HierarchicalPosterior
{
    private readonly ParameterSpace priors;
    private readonly PersonLikelihoods likelihoods;
    private readonly PosteriorCoordinates coordinates;
    private readonly int size;
    private readonly double[] position;
    private readonly double[] values;
    private readonly double[] valueGradient;
    private readonly double[] ones;
    private readonly Four[] scores;
    private readonly Four[] adjoints;

    /// <summary>Whether the model holds at <see cref="position"/>, and has been checked to.</summary>
    private bool isLoaded;

    /// <param name="estimation">The model and data.</param>
    /// <param name="exactGradients">Otherwise they read Emax from a polynomial, which leaves a Hamiltonian step exact.</param>
    public HierarchicalPosterior(EstimationProblem estimation, bool exactGradients)
    {
        priors = estimation.Model.Priors;
        likelihoods = new(estimation, BellmanSolver.SamplingTolerance, exactGradients ? null : estimation.Sites.Emax);
        coordinates = new(estimation.Sites, likelihoods.Population);
        size = likelihoods.Population.Size;
        position = new double[priors.Dimension];
        values = new double[priors.Size];
        valueGradient = new double[priors.Size];
        ones = [.. Enumerable.Repeat(1.0, likelihoods.People)];
        scores = likelihoods.NewScores();
        adjoints = likelihoods.NewScores();
    }

    public int People => likelihoods.People;

    public int Groups => likelihoods.Groups;

    public int Dimensions => size;

    /// <summary>log π(θ) + log |∂θ/∂x|.</summary>
    public double CommonLn { get; private set; }

    public PosteriorCoordinates Coordinates => coordinates;

    public Four[] NewScores() => likelihoods.NewScores();

    /// <summary>False where the model breaks down. A point that is only passed through need not be checked for that.</summary>
    public bool MoveTo(ReadOnlySpan<double> next, bool check = true)
    {
        if (isLoaded && next.SequenceEqual(position))
            return true;
        isLoaded = false;
        next.CopyTo(position);
        CommonLn = priors.LogPrior(position, values);
        if (!double.IsFinite(CommonLn) || !likelihoods.Load(values, check))
            return false;
        coordinates.Load(values);
        isLoaded = check;
        return true;
    }

    /// <summary>Writes each ℓᵢ, and each person's whole bracket.</summary>
    public void Evaluate(Four[] standardized, Four[] likelihoodsLn, Four[] densitiesLn)
    {
        coordinates.Scores(standardized, scores);
        likelihoods.Evaluate(scores, likelihoodsLn);
        for (var group = 0; group < Groups; group++)
        {
            var own = scores.AsSpan(group * size, size);
            densitiesLn[group] = likelihoodsLn[group] - SmallMatrices.Dot(own, own) / 2 + coordinates.JacobianLn(group);
        }
    }

    /// <summary>Writes ∂ log p/∂u.</summary>
    public void PersonGradients(Four[] standardized, Four[] gradients)
    {
        ScoreGradients(standardized, gradients);
        coordinates.ReverseToStandardized(gradients);
    }

    /// <summary>Writes ∂ log p/∂x at fixed u. False if it is not finite.</summary>
    public bool CommonGradient(Four[] standardized, double[] gradient)
    {
        likelihoods.BeginGradient();
        coordinates.BeginReverse();
        ScoreGradients(standardized, adjoints);
        coordinates.Reverse(scores, adjoints);
        coordinates.EndReverse(likelihoods.Gradient);
        likelihoods.EndGradient(valueGradient);
        priors.DensityLn(values, valueGradient);
        priors.UnconstrainedGradient(position, values, valueGradient, jacobian: true, gradient);
        return double.IsFinite(Simd.Sum(gradient));
    }

    /// <summary>Writes ∂ℓ/∂η - η.</summary>
    private void ScoreGradients(Four[] standardized, Four[] gradients)
    {
        coordinates.Scores(standardized, scores);
        likelihoods.Differentiate(scores, ones, gradients);
        Simd.Subtract(SmallMatrices.Flat(gradients), SmallMatrices.Flat(scores), SmallMatrices.Flat(gradients));
    }
}
