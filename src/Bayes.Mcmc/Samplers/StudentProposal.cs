namespace Bayes.Mcmc.Samplers;

/// <summary>One <see cref="DefensiveStudent"/>, for a posterior that is nearly normal. Each chain refits its own in warm-up.</summary>
internal sealed class StudentProposal(NormalApproximation laplace) : IProposal
{
    private DefensiveStudent student = new(laplace, freedom: 6 + laplace.Dimension, scale: 1.05);

    public void Draw(RandomStream random, Span<double> point) => student.Draw(random, point);

    public double DensityLn(ReadOnlySpan<double> point) => student.DensityLn(point);

    public double Step(RandomStream random, NormalApproximation metric, double scale, ReadOnlySpan<double> from, Span<double> to)
    {
        metric.Step(random, from, scale, to);
        return 0;
    }

    /// <summary>
    /// Picks the blend of the Laplace approximation and the draws' own moments, and the main component's degrees of freedom and
    /// scale, under which the draws' importance weights vary least. Near a normal posterior that keeps the Laplace approximation,
    /// to which a short warm-up could only add noise.
    /// </summary>
    public void Fit(WarmupDraws draws)
    {
        var size = laplace.Dimension;
        var squaredDistances = new double[draws.Count];
        var weightsLn = new double[draws.Count];
        var minDivergence = double.PositiveInfinity;
        foreach (var shrinkage in (ReadOnlySpan<double>)[0, 0.25, 0.5, 0.75, 0.95])
        {
            var blend = laplace.ShrinkTowards(draws.Positions, shrinkage);
            for (var k = 0; k < draws.Count; k++)
                squaredDistances[k] = blend.SquaredDistance(draws.Positions.Slice(k * size, size));

            // Even the lightest tails tried are heavier than normal, since the warm-up sees little of the real ones.
            foreach (var freedom in (ReadOnlySpan<double>)[3, 5 + size / 2.0, 6 + 3 * size])
            {
                foreach (var scale in (ReadOnlySpan<double>)[0.85, 1, 1.15, 1.4])
                {
                    for (var k = 0; k < draws.Count; k++)
                        weightsLn[k] = draws.DensitiesLn[k] - DefensiveStudent.KernelLn(squaredDistances[k], size, freedom, scale);
                    var divergence = Divergence(weightsLn);
                    if (divergence < minDivergence)
                    {
                        minDivergence = divergence;
                        student = new(blend, freedom, scale);
                    }
                }
            }
        }
    }

    public void Persist(Archive archive)
    {
        var normal = student.Normal;
        var freedom = student.Freedom;
        var scale = student.Scale;
        NormalApproximation.Persist(archive, ref normal);
        archive.Value(ref freedom);
        archive.Value(ref scale);
        student = new(normal, freedom, scale);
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
}
