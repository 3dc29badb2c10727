using Bayes.Mcmc;
using Bayes.Mcmc.Priors;

namespace Bayes.Inference.Caching;

/// <summary>
/// The coordinates in which the cache measures distance and fits its regressions: the parameters on their own scale,
/// where Emax is usually nearest to linear, or else unconstrained. Both are whitened by the posterior covariance.
/// </summary>
internal sealed class WhiteningTransform
{
    private readonly int[] free;
    private readonly NormalApproximation shape;
    private readonly ParameterSpace? transform;

    public WhiteningTransform(ParameterSpace priors, NormalApproximation laplace)
    {
        free = priors.FreeIndices;
        var values = priors.Constrain(laplace.Centre);
        var covariance = priors.CovarianceOfValues(laplace);
        var centre = Array.ConvertAll(free, i => values[i]);
        shape = NormalApproximation.From(centre, [.. free.SelectMany(i => free.Select(j => covariance[i, j]))])
            ?? NormalApproximation.From(
                centre,
                [.. free.SelectMany(i => free.Select(j => i == j ? Math.Clamp(covariance[i, i], 1e-200, 1e200) : 0))]
            )!;
    }

    private WhiteningTransform(ParameterSpace priors, int[] free, NormalApproximation laplace)
    {
        transform = priors;
        this.free = free;
        shape = laplace;
    }

    public int Dimension => free.Length;

    /// <summary>In logs, a parameter that enters by its reciprocal bends Emax several times less.</summary>
    public static WhiteningTransform Unconstrained(ParameterSpace priors, NormalApproximation laplace) =>
        new(priors, priors.FreeIndices, laplace);

    public void Apply(ReadOnlySpan<double> parameters, Span<double> place)
    {
        for (var i = 0; i < free.Length; i++)
            place[i] = parameters[free[i]];
        transform?.Unconstrain(parameters, place);
        shape.Whiten(place, place);
    }
}
