using Bayes.Mcmc.Diagnostics;
using MathNet.Numerics;

namespace Bayes.Mcmc.Samplers;

/// <summary>
/// A multivariate Student t, of which a small share comes from a much wider one. Without that share, a chain that enters a long tail can
/// stay there for hundreds of steps. Immutable.
/// </summary>
/// <remarks>
/// The density is the defensive mixture (1 - w) t(ν, s) + w t(ν_wide, s_wide). In d dimensions, about a centre m with Σ = L L':
/// <code>
/// t(x; ν, s) = C(ν, s) (1 + r² / (ν s²))^(-(ν + d)/2),   r² = (x - m)'Σ⁻¹(x - m)
/// C(ν, s) = Γ((ν + d)/2) / (Γ(ν/2) (π ν s²)^(d/2) |L|)
/// </code>
/// </remarks>
internal sealed class DefensiveStudent(NormalApproximation normal, double freedom, double scale)
{
    private const double WideWeight = 0.08;
    private const double WideFreedom = 3;
    private const double WideScale = 1.4;

    private readonly double mainConstantLn = Math.Log(1 - WideWeight) + ConstantLn(normal, freedom, scale);
    private readonly double wideConstantLn = Math.Log(WideWeight) + ConstantLn(normal, WideFreedom, WideScale);

    public NormalApproximation Normal => normal;

    public double Freedom => freedom;

    public double Scale => scale;

    /// <summary>ln t(x; ν, s) - ln C(ν, s), given r².</summary>
    public static double KernelLn(double squaredDistance, int dimension, double freedom, double scale) =>
        -(freedom + dimension) / 2 * Math.Log(1 + squaredDistance / (freedom * scale * scale));

    /// <remarks>x = m + s √(ν / χ²) L z, with z ~ N(0, I) and χ² = 2 Gamma(ν/2).</remarks>
    public void Draw(RandomStream random, Span<double> point)
    {
        var (drawnFreedom, drawnScale) = random.NextDouble() < WideWeight ? (WideFreedom, WideScale) : (freedom, scale);
        Span<double> whitened = stackalloc double[normal.Dimension];
        random.Normals(whitened);
        var chiSquared = 2 * random.Gamma(drawnFreedom / 2);
        normal.Move(normal.Centre, drawnScale * Math.Sqrt(drawnFreedom / chiSquared), whitened, point);
    }

    public double DensityLn(ReadOnlySpan<double> point) => DensityLn(normal.SquaredDistance(point));

    /// <summary>The log density at any point with this r².</summary>
    public double DensityLn(double squaredDistance) =>
        Statistics.LogSumExp(
            [
                mainConstantLn + KernelLn(squaredDistance, normal.Dimension, freedom, scale),
                wideConstantLn + KernelLn(squaredDistance, normal.Dimension, WideFreedom, WideScale),
            ]
        );

    private static double ConstantLn(NormalApproximation normal, double freedom, double scale) =>
        SpecialFunctions.GammaLn((freedom + normal.Dimension) / 2)
        - SpecialFunctions.GammaLn(freedom / 2)
        - normal.Dimension / 2.0 * Math.Log(Math.PI * freedom * scale * scale)
        - normal.FactorDeterminantLn;
}
