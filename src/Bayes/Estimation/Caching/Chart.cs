using Bayes.Mcmc;
using Bayes.Mcmc.Priors;

namespace Bayes.Estimation.Caching;

/// <summary>
/// The coordinates in which the cache measures distance and fits its regressions: the parameters on their own scale,
/// where Emax is nearest to linear, whitened by the posterior covariance.
/// </summary>
internal sealed class Chart
{
    private readonly int[] free;
    private readonly Ellipsoid shape;

    public Chart(ParameterSpace priors, Ellipsoid laplace)
    {
        free = priors.FreeValues;
        var (values, covariance) = (priors.Constrain(laplace.Centre), priors.CovarianceOfValues(laplace));
        var centre = Array.ConvertAll(free, i => values[i]);
        shape = Ellipsoid.From(centre, [.. free.SelectMany(i => free.Select(j => covariance[i, j]))])
            ?? Ellipsoid.From(
                centre,
                [.. free.SelectMany(i => free.Select(j => i == j ? Math.Clamp(covariance[i, i], 1e-200, 1e200) : 0))]
            )!;
    }

    public int Dimension => free.Length;

    public void Locate(ReadOnlySpan<double> parameters, Span<double> place)
    {
        for (var i = 0; i < free.Length; i++)
            place[i] = parameters[free[i]];
        shape.Whiten(place, place);
    }
}
