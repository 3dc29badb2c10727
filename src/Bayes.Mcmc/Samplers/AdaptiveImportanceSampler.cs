using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Optimization;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Samplers;

/// <summary>A log density at several points, which may be evaluated in parallel; minus infinity where it is zero.</summary>
internal delegate double[] LogDensities(double[][] points);

/// <summary>Fits a <see cref="StudentMixture"/> to a density by rounds of importance sampling.</summary>
/// <remarks>
/// If the last few rounds drew nₜ points from qₜ, each of those points has the weight W = π / Σₜ nₜ qₜ, and Z = Σ W estimates π's integral.
/// The efficiency of a proposal q is 1 / (1 + χ²(π ‖ q)), estimated by Z² / Σ W π/q: the effective share of its draws.
/// A chain sticks where π / (Z q) is large. So EM gets the weights W √(π/q), which lean towards such places, and the worst of them get a
/// component each, shaped by the curvature of π there. Part of the next round is drawn from those alone. Draws seldom land on the far
/// parts of a thin ridge, so the efficiency can look high while much of the mass is missed. The points of each <see cref="Profile"/>
/// are therefore candidates for components too.
/// </remarks>
internal sealed class AdaptiveImportanceSampler(StudentMixture start, LogDensities target, Gradients gradients, RandomStream random)
{
    private const int RoundsPooled = 5;

    /// <summary>EM sees a sample of this many points, and as many more for each component.</summary>
    private const int FittedPoints = 1000;
    private const int FittedPointsPerComponent = 60;

    private const int MaxNewComponents = 6;

    /// <summary>The rounds without a new component, or without a gain, after which fitting stops.</summary>
    private const int RoundsToSettle = 2;
    private const int Patience = 6;
    private const double MinGainLn = 0.03;

    /// <summary>A place whose Laplace mass is a smaller share of Z than this gets no component.</summary>
    private const double NegligibleMass = 2e-4;

    private readonly Queue<(StudentMixture Proposal, int Draws)[]> rounds = [];

    /// <summary>The pooled rounds' points at which the density is positive.</summary>
    private readonly Queue<Point[]> pointsByRound = [];
    private Point[] points = [];
    private Point[] profilePoints = [];

    public StudentMixture Proposal { get; private set; } = start;

    public double Efficiency { get; private set; }

    /// <summary>Of the density, with a gradient counted as three.</summary>
    public int Evaluations { get; private set; }

    /// <summary>Whether the evaluations ran out while the mass found was still growing.</summary>
    public bool WasCutShort { get; private set; }

    /// <summary>ln Z.</summary>
    public double MassLn { get; private set; } = double.NegativeInfinity;

    private int Dimension => Proposal.Dimension;

    /// <summary>Each component takes more points to fit, and covers less, as the dimension grows.</summary>
    private int MaxComponents => Math.Clamp(400 / Dimension - 10, 2, 64);

    /// <summary>The first round, which measures the efficiency of the starting mixture.</summary>
    public void Begin(int draws) => Sample([(Proposal, draws)]);

    /// <summary>Goes on until no place needs a component, or nothing is gained, or the evaluations are spent.</summary>
    public void Adapt(int drawsPerRound, int maxEvaluations, IEnumerable<ProfilePoint> profiles)
    {
        profilePoints = [.. profiles.Select(point => new Point(point.Position, point.DensityLn, []) { OnProfile = point })];
        var (settled, stalled) = (0, 0);
        var record = (Efficiency, MassLn);
        var history = new List<double> { MassLn };
        while (settled < RoundsToSettle && stalled < Patience && points.Length > 0)
        {
            if (Evaluations + drawsPerRound > maxEvaluations)
            {
                WasCutShort = history.Count > RoundsPooled && MassLn > history[^RoundsPooled] + 3 * MinGainLn;
                break;
            }

            Refit();
            var (added, tried) = Grow();
            var aimed = added.Count == 0 ? 0 : drawsPerRound / 3;
            StudentMixture Evenly() => new(added.ConvertAll(component => component with { Weight = 1 }));
            Sample(aimed == 0 ? [(Proposal, drawsPerRound)] : [(Proposal, drawsPerRound - aimed), (Evenly(), aimed)]);
            history.Add(MassLn);

            // New mass shows that the earlier efficiencies were too high.
            var gained = Math.Log(Efficiency / record.Efficiency) > MinGainLn || MassLn > record.MassLn + MinGainLn;
            record = gained ? (Efficiency, MassLn) : record;
            stalled = gained || tried > 0 ? 0 : stalled + 1;
            settled = tried == 0 && Efficiency > 0.5 ? settled + 1 : 0;
        }

        if (points.Length > 0)
            Refit();
    }

    private static double PooledLn((StudentMixture Proposal, int Draws)[] round, double[] position) =>
        Statistics.LogSumExp(Array.ConvertAll(round, part => Math.Log(part.Draws) + part.Proposal.DensityLn(position)));

    private void Sample((StudentMixture Proposal, int Draws)[] round)
    {
        double[][] drawn = [.. round.SelectMany(part => Enumerable.Range(0, part.Draws).Select(_ => part.Proposal.Draw(random)))];
        var targetsLn = target(drawn);
        Evaluations += drawn.Length;
        if (rounds.Count == RoundsPooled)
        {
            rounds.Dequeue();
            pointsByRound.Dequeue();
            foreach (var point in pointsByRound.SelectMany(earlier => earlier))
                point.RoundsLn.RemoveAt(0);
        }

        Point NewPoint(double[] position, double targetLn) => new(position, targetLn, [.. rounds.Select(old => PooledLn(old, position))]);
        var positive = Enumerable.Range(0, drawn.Length).Where(i => double.IsFinite(targetsLn[i]));
        pointsByRound.Enqueue([.. positive.Select(i => NewPoint(drawn[i], targetsLn[i]))]);
        rounds.Enqueue(round);
        points = [.. pointsByRound.SelectMany(earlier => earlier)];
        foreach (var point in points)
        {
            point.RoundsLn.Add(PooledLn(round, point.Position));
            point.WeightLn = point.TargetLn - Statistics.LogSumExp([.. point.RoundsLn]);
        }

        MassLn = points.Length == 0 ? double.NegativeInfinity : Statistics.LogSumExp([.. points.Select(point => point.WeightLn)]);
        Use(Proposal);
    }

    private void Use(StudentMixture proposal)
    {
        Proposal = proposal;
        foreach (var point in points.Concat(profilePoints))
            point.RatioLn = point.TargetLn - MassLn - proposal.DensityLn(point.Position);
        if (points.Length > 0)
            Efficiency = Math.Exp(MassLn - Statistics.LogSumExp([.. points.Select(point => point.WeightLn + point.RatioLn)]));
    }

    private void Refit()
    {
        var weights = Truncated([.. points.Select(point => point.WeightLn + point.RatioLn / 2)]);
        var (kept, keptWeights) = Resample(weights, FittedPoints + FittedPointsPerComponent * Proposal.Components.Count);
        Use(MixtureEm.Fit(Proposal, kept.ConvertAll(point => point.Position), keptWeights));
    }

    /// <summary>Adds a component at each of the worst covered points whose mass is not negligible.</summary>
    private (List<MixtureComponent> Added, int Tried) Grow()
    {
        // Even a good fit leaves larger ratios in more dimensions.
        var limitLn = Math.Log(3 + Dimension);
        var added = new List<MixtureComponent>();
        var tried = 0;
        var uncovered = points.Concat(profilePoints).Where(point => point.RatioLn > limitLn && !point.WasTried);
        foreach (var point in uncovered.OrderByDescending(point => point.RatioLn))
        {
            if (added.Count == MaxNewComponents || tried == 4 * MaxNewComponents || Proposal.Components.Count >= MaxComponents)
                break;
            if (point.TargetLn - MassLn - Proposal.DensityLn(point.Position) <= limitLn)
                continue;
            tried++;
            point.WasTried = true;
            if (LocalComponent(point) is not { } component)
                continue;
            added.Add(component);
            Proposal = new([.. Proposal.Components, component]);
        }

        return (added, tried);
    }

    /// <summary>Null if its mass is negligible.</summary>
    /// <remarks>
    /// Its precision is the modified Hessian of <see cref="Curvature"/>, plus an eighth of the precision of the component that is nearest.
    /// So it is never much wider than that, where the density is flat. On a profile, its length is limited to the step instead.
    /// Its weight is half its Laplace mass, π(x) (2π)^(d/2) |L| / Z.
    /// </remarks>
    private MixtureComponent? LocalComponent(Point point)
    {
        var nearest = Proposal.Components[Proposal.Classify(point.Position)].Normal;
        var near = Matrix<double>.Build.DenseOfRowMajor(Dimension, Dimension, nearest.Covariance);
        var curvature = new Curvature(gradients, Vector<double>.Build.Dense(point.Position), Curvature.ConditionalSds(near), false);
        Evaluations += 3 * (2 * Dimension + 1);
        var precision = curvature.Covariance.Inverse();
        if (point.OnProfile is { } crest)
            precision[crest.Coordinate, crest.Coordinate] += 1 / (crest.Step * crest.Step);
        else
            precision += near.Inverse() / 8;
        var covariance = precision.Inverse();
        if (NormalApproximation.From(point.Position, ((covariance + covariance.Transpose()) / 2).ToRowMajorArray()) is not { } normal)
            return null;
        var mass = Math.Exp(point.TargetLn + normal.VolumeLn - MassLn);
        return mass > NegligibleMass ? new(Math.Clamp(mass / 2, MixtureEm.MinWeight, 0.2), normal) : null;
    }

    /// <summary>Weights that sum to one, with the largest few cut to the next, so that no lucky point decides the fit alone.</summary>
    private double[] Truncated(double[] weightsLn)
    {
        var cut = Math.Min(4 + 2 * Dimension, weightsLn.Length / 4);
        var cap = Statistics.Sorted(weightsLn)[^(cut + 1)];
        var weights = Array.ConvertAll(weightsLn, weightLn => Math.Exp(Math.Min(weightLn - cap, 0)));
        var total = weights.Sum();
        return Array.ConvertAll(weights, weight => weight / total);
    }

    /// <summary>Keeps each point that weighs 1/size or more, and a systematic sample of the rest, which then weigh that.</summary>
    private (List<Point> Points, double[] Weights) Resample(double[] weights, int size)
    {
        var unit = 1.0 / size;
        var kept = new List<int>();
        var carried = unit * random.NextDouble();
        for (var i = 0; i < weights.Length; i++)
        {
            carried += Math.Min(weights[i], unit);
            if (carried < unit)
                continue;
            carried -= unit;
            kept.Add(i);
        }

        return (kept.ConvertAll(i => points[i]), [.. kept.Select(i => Math.Max(weights[i], unit))]);
    }

    /// <param name="Position">x.</param>
    /// <param name="TargetLn">ln π(x).</param>
    /// <param name="RoundsLn">ln nₜ qₜ(x), for each pooled round.</param>
    private sealed record Point(double[] Position, double TargetLn, List<double> RoundsLn)
    {
        /// <summary>ln W.</summary>
        public double WeightLn { get; set; }

        /// <summary>ln π / (Z q).</summary>
        public double RatioLn { get; set; }

        public bool WasTried { get; set; }

        public ProfilePoint? OnProfile { get; init; }
    }
}
