using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>A Hamiltonian step for the common parameters x, with everyone's u held, so that her coefficients move with them.</summary>
/// <remarks>
/// Given u, x is narrower than its marginal posterior. Its mean precision is E g g', for the gradient g of its log density. So the metric
/// starts as the Laplace approximation's, Λ in P dimensions, and after each window of n warm-up iterations its precision becomes
/// (Σ g g' + P Λ) / (n + P). Paths last about a quarter of a period, at random.
/// </remarks>
internal sealed class CommonStep(HierarchicalPosterior posterior, NormalApproximation laplace, int warmup) : IResumable
{
    private const int MaxLeapfrogs = 16;
    private const double MinDuration = 1;
    private const double MaxDuration = 2.2;

    /// <summary>Where the windows end, as shares of the warm-up.</summary>
    private static readonly double[] WindowEnds = [0.05, 0.15, 0.4, 0.85];

    private readonly NormalApproximation laplace = laplace;
    private readonly int size = laplace.Dimension;
    private readonly double[] gradient = new double[laplace.Dimension];
    private readonly double[] whitened = new double[laplace.Dimension];
    private readonly double[] momentum = new double[laplace.Dimension];

    /// <summary>Σ g g' over the window so far.</summary>
    private readonly double[] products = new double[laplace.Dimension * laplace.Dimension];
    private NormalApproximation metric = laplace;
    private DualAveraging stepSize = new(initial: 0.5, targetAcceptance: 0.8);
    private int windowLength;
    private int adaptations;
    private long breakdowns;

    public NormalApproximation Metric => metric;

    public double StepSize => stepSize.Value;

    public long Breakdowns => breakdowns;

    /// <summary>Returns the probability of acceptance. The candidate is a workspace.</summary>
    public double Take(HierarchicalState current, HierarchicalState candidate, RandomStream random)
    {
        candidate.CopyFrom(current);
        random.Normals(momentum);
        var before = current.DensityLn - Cholesky.Dot(momentum, momentum) / 2;
        var duration = MinDuration + (MaxDuration - MinDuration) * random.NextDouble();
        var step = stepSize.Value * (1.2 - 0.5 * random.NextDouble());
        var leapfrogs = (int)Math.Clamp(Math.Round(duration / step), 1, MaxLeapfrogs);

        var holds = Kick(candidate, step / 2, check: true);
        if (holds && adaptations < warmup)
            AddToWindow();
        for (var leapfrog = 1; holds && leapfrog <= leapfrogs; leapfrog++)
        {
            metric.Move(candidate.Position, step, momentum, candidate.Position);
            holds = Kick(candidate, leapfrog == leapfrogs ? step / 2 : step, check: leapfrog == leapfrogs);
        }

        holds = holds && candidate.Evaluate();
        breakdowns += holds || adaptations < warmup ? 0 : 1;
        var probability = holds ? Math.Exp(Math.Min(0, candidate.DensityLn - Cholesky.Dot(momentum, momentum) / 2 - before)) : 0;
        if (random.NextDouble() < probability)
            current.CopyFrom(candidate);
        if (adaptations < warmup)
            Adapt(probability);
        return probability;
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(products);
        NormalApproximation.Persist(archive, ref metric);
        archive.Value(ref stepSize);
        archive.Value(ref windowLength);
        archive.Value(ref adaptations);
        archive.Value(ref breakdowns);
    }

    /// <summary>r ← r + ε L'g, where L L' is the metric's covariance. False if there is no gradient.</summary>
    private bool Kick(HierarchicalState at, double step, bool check)
    {
        if (!posterior.MoveTo(at.Position, check) || !posterior.CommonGradient(at.Standardized, gradient))
            return false;
        metric.WhitenedGradient(gradient, whitened);
        Simd.AddMultiple(step, whitened, momentum);
        return true;
    }

    private void AddToWindow()
    {
        windowLength++;
        for (var row = 0; row < size; row++)
            Simd.AddMultiple(gradient[row], gradient, products.AsSpan(row * size, size));
    }

    private void Adapt(double probability)
    {
        stepSize.Update(probability);
        adaptations++;
        if (adaptations == warmup)
            stepSize.Finish();
        if (!WindowEnds.Any(share => (int)(share * warmup) == adaptations))
            return;

        var build = Matrix<double>.Build;
        var precision =
            build.DenseOfRowMajor(size, size, products) + size * build.DenseOfRowMajor(size, size, laplace.Covariance).Inverse();
        var covariance = (precision / (windowLength + size)).Inverse();
        metric = NormalApproximation.From(laplace.Centre, covariance.ToRowMajorArray()) ?? metric;
        Array.Clear(products);
        windowLength = 0;
        stepSize.Restart();
    }
}
