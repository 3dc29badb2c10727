using Bayes.Mcmc.Diagnostics;
using MathNet.Numerics;

namespace Bayes.Mcmc.Samplers;

/// <summary>
/// A multivariate Student t, from which independence proposals are drawn. A small share comes from a much wider one:
/// without it, a chain that enters a long tail can stay there for hundreds of steps.
/// </summary>
/// <remarks>
/// The proposal is the defensive mixture q = (1 - w) t(ν, s) + w t(ν_wide, s_wide). In d dimensions, about a centre m with
/// Σ = L L', a component with ν degrees of freedom and scale s is:
/// <code>
/// t(x; ν, s) ∝ C(ν, s) (1 + r² / (ν s²))^(-(ν + d)/2),   r² = (x - m)'Σ⁻¹(x - m)
/// C(ν, s) = Γ((ν + d)/2) / (Γ(ν/2) (ν s²)^(d/2))
/// </code>
/// </remarks>
internal sealed class StudentProposal(NormalApproximation normal) : IResumable
{
    private const double WideWeight = 0.08;
    private const double WideFreedom = 3;
    private const double WideScale = 1.4;

    private readonly double[] whitened = new double[normal.Dimension];
    private NormalApproximation normal = normal;
    private double mainFreedom = 6 + normal.Dimension;
    private double mainScale = 1.05;

    /// <summary>ln((1 - w) C(ν, s) / (w C(ν_wide, s_wide))); NaN until it is needed.</summary>
    private double mainOddsLn = double.NaN;

    /// <remarks>x = m + s √(ν / χ²) L z, with z ~ N(0, I) and χ² = 2 Gamma(ν/2).</remarks>
    public void Draw(RandomStream random, Span<double> point)
    {
        var wide = random.NextDouble() < WideWeight;
        var freedom = wide ? WideFreedom : mainFreedom;
        var scale = wide ? WideScale : mainScale;
        random.Normals(whitened);
        var chiSquared = 2 * random.Gamma(freedom / 2);
        normal.Move(normal.Centre, scale * Math.Sqrt(freedom / chiSquared), whitened, point);
    }

    /// <summary>ln q, up to a constant.</summary>
    public double DensityLn(ReadOnlySpan<double> point)
    {
        var squaredDistance = normal.Whiten(point, whitened);
        var main = KernelLn(squaredDistance, mainFreedom, mainScale);
        var wide = KernelLn(squaredDistance, WideFreedom, WideScale);
        if (double.IsNaN(mainOddsLn))
            mainOddsLn = Math.Log((1 - WideWeight) / WideWeight) + ConstantLn(mainFreedom, mainScale) - ConstantLn(WideFreedom, WideScale);
        return Statistics.LogSumExp([main + mainOddsLn, wide]);
    }

    /// <summary>
    /// Picks the blend of the Laplace approximation and the draws' own moments, and the main component's degrees of freedom and
    /// scale, under which the draws' importance weights vary least. Near a normal posterior that keeps the Laplace approximation,
    /// to which a short warm-up could only add noise.
    /// </summary>
    public void Fit(NormalApproximation laplace, WarmupDraws draws)
    {
        var size = laplace.Dimension;
        var squaredDistances = new double[draws.Count];
        var weightsLn = new double[draws.Count];
        var minDivergence = double.PositiveInfinity;
        foreach (var shrinkage in (ReadOnlySpan<double>)[0, 0.25, 0.5, 0.75, 0.95])
        {
            var blend = laplace.ShrinkTowards(draws.Positions, shrinkage);
            for (var k = 0; k < draws.Count; k++)
                squaredDistances[k] = blend.Whiten(draws.Positions.Slice(k * size, size), whitened);

            // Even the lightest tails tried are heavier than normal, since the warm-up sees little of the real ones.
            foreach (var freedom in (ReadOnlySpan<double>)[3, 5 + size / 2.0, 6 + 3 * size])
            {
                foreach (var scale in (ReadOnlySpan<double>)[0.85, 1, 1.15, 1.4])
                {
                    for (var k = 0; k < draws.Count; k++)
                        weightsLn[k] = draws.DensitiesLn[k] - KernelLn(squaredDistances[k], freedom, scale);
                    var divergence = Divergence(weightsLn);
                    if (divergence < minDivergence)
                    {
                        minDivergence = divergence;
                        normal = blend;
                        mainFreedom = freedom;
                        mainScale = scale;
                        mainOddsLn = double.NaN;
                    }
                }
            }
        }
    }

    public void Persist(Archive archive)
    {
        NormalApproximation.Persist(archive, ref normal);
        archive.Value(ref mainFreedom);
        archive.Value(ref mainScale);
        mainOddsLn = double.NaN;
    }

    /// <summary>A measure that rises with the chi-squared divergence of the target π from a proposal t.</summary>
    /// <remarks>
    /// For n draws from π with importance weights u = π/t, (Σ u)(Σ 1/u) / n² estimates E[u] E[1/u] = 1 + χ²(π ‖ t), whatever the
    /// normalising constants. All candidates share n, so the division is left out.
    /// </remarks>
    private static double Divergence(double[] weightsLn)
    {
        var centre = weightsLn.Average();
        var sum = 0.0;
        var reciprocalSum = 0.0;
        foreach (var weightLn in weightsLn)
        {
            var weight = Math.Exp(weightLn - centre);
            sum += weight;
            reciprocalSum += 1 / weight;
        }

        return sum * reciprocalSum;
    }

    private double ConstantLn(double freedom, double scale) =>
        SpecialFunctions.GammaLn((freedom + normal.Dimension) / 2)
        - SpecialFunctions.GammaLn(freedom / 2)
        - normal.Dimension / 2.0 * Math.Log(freedom * scale * scale);

    private double KernelLn(double squaredDistance, double freedom, double scale) =>
        -(freedom + normal.Dimension) / 2 * Math.Log(1 + squaredDistance / (freedom * scale * scale));
}
