namespace Bayes.Mcmc.Samplers;

/// <summary>Fits a <see cref="StudentMixture"/> to weighted points by EM (Hoogerheide, Opschoor and van Dijk 2012).</summary>
/// <remarks>
/// With wᵢ the points' weights, rᵢₖ the responsibilities and uᵢₖ = (ν + d) / (ν + distanceᵢₖ²), one iteration sets
/// <code>
/// pₖ = Σᵢ wᵢ rᵢₖ      mₖ = Σᵢ wᵢ rᵢₖ uᵢₖ xᵢ / Σᵢ wᵢ rᵢₖ uᵢₖ      Sₖ = Σᵢ wᵢ rᵢₖ uᵢₖ (xᵢ - mₖ)(xᵢ - mₖ)' / pₖ
/// </code>
/// A component with n effective points keeps the share n₀ / (n + n₀) of the centre and scale that it began with, where n₀ = 2 + d²/4.
/// So one that few points support cannot collapse on them.
/// </remarks>
internal static class MixtureEm
{
    /// <summary>A component keeps this weight, so that a small mode or a far tail is still proposed now and then.</summary>
    public const double MinWeight = 0.003;

    private const int Iterations = 3;
    private const double NegligibleResponsibilityLn = -9;

    public static StudentMixture Fit(StudentMixture start, IReadOnlyList<double[]> points, double[] weights)
    {
        var mixture = start;
        for (var iteration = 0; iteration < Iterations; iteration++)
        {
            var totalWeight = weights.Sum();
            var moments = Expectation(mixture, points, weights);
            mixture = new([.. moments.Select((sums, k) => sums.Maximize(start.Components[k].Normal, totalWeight))]);
        }

        return mixture;
    }

    private static Moments[] Expectation(StudentMixture mixture, IReadOnlyList<double[]> points, double[] weights)
    {
        Moments[] moments = [.. mixture.Components.Select(component => new Moments(component.Normal.Centre))];
        var responsibilitiesLn = new double[moments.Length];
        var squaredDistances = new double[moments.Length];
        for (var i = 0; i < points.Count; i++)
        {
            mixture.Responsibilities(points[i], responsibilitiesLn, squaredDistances);
            for (var k = 0; k < moments.Length; k++)
            {
                if (!(responsibilitiesLn[k] > NegligibleResponsibilityLn))
                    continue;
                var precision = (mixture.Freedom + mixture.Dimension) / (mixture.Freedom + squaredDistances[k]);
                moments[k].Add(points[i], weights[i] * Math.Exp(responsibilitiesLn[k]), precision);
            }
        }

        return moments;
    }

    /// <summary>One component's sums, taken about its present centre so that they lose no digits.</summary>
    private sealed class Moments(double[] origin)
    {
        private readonly double[] offset = new double[origin.Length];
        private readonly double[] first = new double[origin.Length];
        private readonly double[] second = new double[origin.Length * origin.Length];
        private double weightSum;
        private double squaredWeightSum;
        private double precisionSum;

        public void Add(double[] point, double weight, double precision)
        {
            weightSum += weight;
            squaredWeightSum += weight * weight;
            precisionSum += weight * precision;
            for (var i = 0; i < offset.Length; i++)
            {
                offset[i] = point[i] - origin[i];
                var scaled = weight * precision * offset[i];
                first[i] += scaled;
                for (var j = 0; j <= i; j++)
                    second[i * offset.Length + j] += scaled * offset[j];
            }
        }

        public MixtureComponent Maximize(NormalApproximation start, double totalWeight)
        {
            var weight = Math.Max(weightSum / totalWeight, MinWeight);
            if (!(squaredWeightSum > 0))
                return new(weight, start);

            var size = origin.Length;
            var effectivePoints = weightSum * weightSum / squaredWeightSum;
            var learned = effectivePoints / (effectivePoints + 2 + size * size / 4.0);
            var centre = new double[size];
            var scale = new double[size * size];
            for (var i = 0; i < size; i++)
            {
                centre[i] = learned * (origin[i] + first[i] / precisionSum) + (1 - learned) * start.Centre[i];
                for (var j = 0; j <= i; j++)
                {
                    var own = (second[i * size + j] - first[i] * first[j] / precisionSum) / weightSum;
                    scale[i * size + j] = scale[j * size + i] = learned * own + (1 - learned) * start.Covariance[i * size + j];
                }
            }

            return new(weight, NormalApproximation.From(centre, scale) ?? start);
        }
    }
}
