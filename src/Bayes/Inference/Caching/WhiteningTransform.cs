using Bayes.Mcmc;
using Bayes.Mcmc.Priors;

namespace Bayes.Inference.Caching;

/// <summary>
/// The coordinates in which the cache measures distance and fits its regressions: the parameters on their own scale,
/// where Emax is usually nearest to linear, or else unconstrained. Both are whitened by the posterior covariance.
/// </summary>
/// <remarks>
/// z = L⁻¹(y - m), where y is the free parameters or their unconstrained coordinates, m is y at the mode, and L L' is its covariance.
/// Where that is not positive definite, its diagonal is used.
/// </remarks>
internal sealed class WhiteningTransform
{
    private readonly int[] free;
    private readonly NormalApproximation normal;

    /// <summary>Null on the parameters' own scale.</summary>
    private readonly ParameterSpace? transform;

    public WhiteningTransform(ParameterSpace priors, NormalApproximation laplace)
    {
        free = priors.FreeIndices;
        var values = priors.Constrain(laplace.Centre);
        var covariance = priors.CovarianceOfValues(laplace);
        var centre = Array.ConvertAll(free, i => values[i]);
        double[] Diagonal() => [.. free.SelectMany(i => free.Select(j => i == j ? Math.Clamp(covariance[i, i], 1e-200, 1e200) : 0))];
        double[] full = [.. free.SelectMany(i => free.Select(j => covariance[i, j]))];
        normal = NormalApproximation.From(centre, full) ?? NormalApproximation.From(centre, Diagonal())!;
    }

    private WhiteningTransform(ParameterSpace priors, int[] free, NormalApproximation laplace)
    {
        transform = priors;
        this.free = free;
        normal = laplace;
    }

    public int Dimension => free.Length;

    /// <summary>In logs, Emax has several times less curvature in a parameter that enters by its reciprocal.</summary>
    public static WhiteningTransform Unconstrained(ParameterSpace priors, NormalApproximation laplace) =>
        new(priors, priors.FreeIndices, laplace);

    public void Apply(ReadOnlySpan<double> parameters, Span<double> coordinates)
    {
        for (var i = 0; i < free.Length; i++)
            coordinates[i] = parameters[free[i]];
        transform?.Unconstrain(parameters, coordinates);
        normal.Whiten(coordinates, coordinates);
    }
}
