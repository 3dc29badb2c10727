namespace Bayes.Mcmc.Samplers;

/// <summary>A multivariate Student t, from which independence proposals are drawn.</summary>
internal sealed class StudentProposal(Ellipsoid shape) : IResumable
{
    private readonly double[] standard = new double[shape.Dimension];
    private Ellipsoid shape = shape;
    private double freedom = 6 + shape.Dimension;
    private double spread = 1.05;

    public Ellipsoid Shape => shape;

    public void Draw(RandomStream random, Span<double> point)
    {
        random.Normals(standard);
        shape.Move(shape.Centre, spread * Math.Sqrt(freedom / (2 * random.Gamma(freedom / 2))), standard, point);
    }

    /// <summary>Up to a constant.</summary>
    public double DensityLn(ReadOnlySpan<double> point) => DensityLn(shape.Whiten(point, standard), freedom, spread);

    /// <summary>
    /// Picks the blend of the Laplace approximation and the draws' own moments, and the tails, under which the draws'
    /// importance weights vary least. Near a normal posterior that keeps the Laplace shape, which a short warm-up could
    /// only blur.
    /// </summary>
    public void Fit(Ellipsoid laplace, WarmupDraws draws)
    {
        var size = laplace.Dimension;
        var (distances, weightsLn) = (new double[draws.Count], new double[draws.Count]);
        var least = double.PositiveInfinity;
        foreach (var share in (ReadOnlySpan<double>)[0, 0.25, 0.5, 0.75, 0.95])
        {
            var blend = laplace.Towards(draws.Positions, share);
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
                        (least, shape, freedom, spread) = (mismatch, blend, tails, width);
                }
            }
        }
    }

    public void Persist(Archive archive)
    {
        Ellipsoid.Persist(archive, ref shape);
        archive.Value(ref freedom);
        archive.Value(ref spread);
    }

    /// <summary>E[w] E[1/w] over the target: one plus the chi-squared divergence, whatever the normalising constants.</summary>
    private static double Mismatch(double[] weightsLn)
    {
        var (centre, over, under) = (weightsLn.Average(), 0.0, 0.0);
        foreach (var weightLn in weightsLn)
        {
            var weight = Math.Exp(weightLn - centre);
            (over, under) = (over + weight, under + 1 / weight);
        }

        return over * under;
    }

    private double DensityLn(double squaredDistance, double tails, double width) =>
        -(tails + shape.Dimension) / 2 * Math.Log(1 + squaredDistance / (tails * width * width));
}
