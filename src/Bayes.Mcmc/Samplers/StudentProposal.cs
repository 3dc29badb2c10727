using Bayes.Mcmc.Diagnostics;
using MathNet.Numerics;

namespace Bayes.Mcmc.Samplers;

/// <summary>
/// A multivariate Student t, from which independence proposals are drawn. A small share comes from a much wider one:
/// without it, a chain that strays into a long tail can stay there for hundreds of steps.
/// </summary>
internal sealed class StudentProposal(NormalApproximation shape) : IResumable
{
    private const double WideShare = 0.08;
    private const double WideFreedom = 3;
    private const double WideSpread = 1.4;

    private readonly double[] standard = new double[shape.Dimension];
    private NormalApproximation shape = shape;
    private double freedom = 6 + shape.Dimension;
    private double spread = 1.05;
    private double mainOddsLn = double.NaN;

    public NormalApproximation Shape => shape;

    public void Draw(RandomStream random, Span<double> point)
    {
        var (tails, width) = random.NextDouble() < WideShare ? (WideFreedom, WideSpread) : (freedom, spread);
        random.Normals(standard);
        shape.Move(shape.Centre, width * Math.Sqrt(tails / (2 * random.Gamma(tails / 2))), standard, point);
    }

    /// <summary>Up to a constant.</summary>
    public double DensityLn(ReadOnlySpan<double> point)
    {
        var distance = shape.Whiten(point, standard);
        var main = DensityLn(distance, freedom, spread);
        var wide = DensityLn(distance, WideFreedom, WideSpread);
        if (double.IsNaN(mainOddsLn))
            mainOddsLn = Math.Log((1 - WideShare) / WideShare) + ConstantLn(freedom, spread) - ConstantLn(WideFreedom, WideSpread);
        return Statistics.LogSumExp([main + mainOddsLn, wide]);
    }

    /// <summary>
    /// Picks the blend of the Laplace approximation and the draws' own moments, and the tails, under which the draws'
    /// importance weights vary least. Near a normal posterior that keeps the Laplace shape, which a short warm-up could
    /// only blur.
    /// </summary>
    public void Fit(NormalApproximation laplace, WarmupDraws draws)
    {
        var size = laplace.Dimension;
        var distances = new double[draws.Count];
        var weightsLn = new double[draws.Count];
        var least = double.PositiveInfinity;
        foreach (var share in (ReadOnlySpan<double>)[0, 0.25, 0.5, 0.75, 0.95])
        {
            var blend = laplace.ShrinkTowards(draws.Positions, share);
            for (var k = 0; k < draws.Count; k++)
                distances[k] = blend.Whiten(draws.Positions.Slice(k * size, size), standard);

            // Even the lightest tails on offer are heavier than normal, since the warm-up sees little of the real ones.
            foreach (var tails in (ReadOnlySpan<double>)[3, 5 + size / 2.0, 6 + 3 * size])
            {
                foreach (var width in (ReadOnlySpan<double>)[0.85, 1, 1.15, 1.4])
                {
                    for (var k = 0; k < draws.Count; k++)
                        weightsLn[k] = draws.Densities[k] - DensityLn(distances[k], tails, width);
                    var mismatch = Mismatch(weightsLn);
                    if (mismatch < least)
                    {
                        least = mismatch;
                        shape = blend;
                        freedom = tails;
                        spread = width;
                        mainOddsLn = double.NaN;
                    }
                }
            }
        }
    }

    public void Persist(Archive archive)
    {
        NormalApproximation.Persist(archive, ref shape);
        archive.Value(ref freedom);
        archive.Value(ref spread);
        mainOddsLn = double.NaN;
    }

    /// <summary>E[w] E[1/w] over the target: one plus the chi-squared divergence, whatever the normalising constants.</summary>
    private static double Mismatch(double[] weightsLn)
    {
        var centre = weightsLn.Average();
        var over = 0.0;
        var under = 0.0;
        foreach (var weightLn in weightsLn)
        {
            var weight = Math.Exp(weightLn - centre);
            over = over + weight;
            under = under + 1 / weight;
        }

        return over * under;
    }

    private double ConstantLn(double tails, double width) =>
        SpecialFunctions.GammaLn((tails + shape.Dimension) / 2)
        - SpecialFunctions.GammaLn(tails / 2)
        - shape.Dimension / 2.0 * Math.Log(tails * width * width);

    private double DensityLn(double squaredDistance, double tails, double width) =>
        -(tails + shape.Dimension) / 2 * Math.Log(1 + squaredDistance / (tails * width * width));
}
