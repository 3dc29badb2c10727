using Bayes.Mcmc.Diagnostics;

namespace Bayes.Mcmc.Samplers;

/// <summary>A mixture of Student t's, which can follow several modes, a curved ridge or a funnel. Immutable.</summary>
/// <remarks>
/// q(x) = Σₖ pₖ tₖ(x), where tₖ is a <see cref="DefensiveStudent"/>. Component k's responsibility is rₖ(x) = pₖ tₖ(x) / q(x).
/// </remarks>
internal sealed class StudentMixture : IProposal
{
    private readonly DefensiveStudent[] students;
    private readonly double[] weightsLn;

    /// <param name="components">Their weights need not sum to one.</param>
    public StudentMixture(IReadOnlyList<MixtureComponent> components)
    {
        Components = components;
        Dimension = components[0].Normal.Dimension;
        var total = components.Sum(component => component.Weight);
        students = [.. components.Select(component => new DefensiveStudent(component.Normal, Freedom, scale: 1))];
        weightsLn = [.. components.Select(component => Math.Log(component.Weight / total))];
    }

    public IReadOnlyList<MixtureComponent> Components { get; }

    public int Dimension { get; }

    /// <summary>ν. It grows with the dimension, where a fixed one would put most draws at the wrong distance from the centre.</summary>
    public double Freedom => 4 + 2 * Dimension;

    public void Draw(RandomStream random, Span<double> point) => students[Pick(weightsLn, random)].Draw(random, point);

    public double[] Draw(RandomStream random)
    {
        var point = new double[Dimension];
        Draw(random, point);
        return point;
    }

    public double DensityLn(ReadOnlySpan<double> point) => Responsibilities(point, stackalloc double[students.Length], []);

    /// <summary>Writes each ln rₖ(x) and, unless that span is empty, each squared Mahalanobis distance. Returns ln q(x).</summary>
    public double Responsibilities(ReadOnlySpan<double> point, Span<double> responsibilitiesLn, Span<double> squaredDistances)
    {
        for (var k = 0; k < students.Length; k++)
        {
            var squaredDistance = students[k].Normal.SquaredDistance(point);
            responsibilitiesLn[k] = weightsLn[k] + students[k].DensityLn(squaredDistance);
            if (!squaredDistances.IsEmpty)
                squaredDistances[k] = squaredDistance;
        }

        var densityLn = Statistics.LogSumExp(responsibilitiesLn);
        foreach (ref var responsibilityLn in responsibilitiesLn)
            responsibilityLn -= densityLn;
        return densityLn;
    }

    /// <summary>The component with the largest responsibility.</summary>
    public int Classify(ReadOnlySpan<double> point)
    {
        Span<double> responsibilitiesLn = stackalloc double[students.Length];
        Responsibilities(point, responsibilitiesLn, []);
        return Math.Max(0, System.Numerics.Tensors.TensorPrimitives.IndexOfMax<double>(responsibilitiesLn));
    }

    /// <remarks>It has the covariance of a component k drawn with probability rₖ(x), so the Hastings ratio is rₖ(x*) / rₖ(x).</remarks>
    public double Step(RandomStream random, NormalApproximation metric, double scale, ReadOnlySpan<double> from, Span<double> to)
    {
        Span<double> responsibilitiesLn = stackalloc double[students.Length];
        Responsibilities(from, responsibilitiesLn, []);
        var component = Pick(responsibilitiesLn, random);
        var forwardLn = responsibilitiesLn[component];
        students[component].Normal.Step(random, from, scale, to);
        Responsibilities(to, responsibilitiesLn, []);
        return responsibilitiesLn[component] - forwardLn;
    }

    /// <summary>It was fitted before the chains began, to far more points than one warm-up has.</summary>
    void IProposal.Fit(WarmupDraws draws) { }

    void IResumable.Persist(Archive archive) { }

    private static int Pick(ReadOnlySpan<double> probabilitiesLn, RandomStream random)
    {
        var remaining = random.NextDouble();
        for (var k = 0; k < probabilitiesLn.Length - 1; k++)
        {
            remaining -= Math.Exp(probabilitiesLn[k]);
            if (remaining < 0)
                return k;
        }

        return probabilitiesLn.Length - 1;
    }
}

/// <summary>One Student t's weight, centre and scale matrix.</summary>
internal sealed record MixtureComponent(double Weight, NormalApproximation Normal);
