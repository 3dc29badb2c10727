using Bayes.Inference.Caching;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;

namespace Bayes.Inference.Emulation;

/// <summary>
/// Emulates the log posterior around one mode, in rounds. Each draws half as many points again from the emulator so far, solves the
/// model at them, measures that emulator's error there, and refits.
/// </summary>
/// <param name="estimation">The problem to emulate.</param>
/// <param name="laplace">The normal approximation at the mode.</param>
/// <param name="parallel">The threads to use.</param>
internal sealed class SequentialDesign(EstimationProblem estimation, NormalApproximation laplace, ParallelOptions parallel)
{
    private const int MinTestPoints = 24;

    /// <summary>The first round has so many more points than a quadratic needs.</summary>
    private const int SparePoints = 10;

    /// <summary>Up to so many equations, it is cheap to try every smoothness.</summary>
    private const int MaxEquationsToTune = 1800;

    /// <summary>Of a trend, as a share of the normal approximation's. A likelihood may be nearly flat where the prior is not.</summary>
    private const double MinPosteriorCurvature = 0.2;
    private const double MinLikelihoodCurvature = 0.05;

    /// <summary>In log points above the highest value known.</summary>
    private const double MaxRise = 2;

    /// <summary>In log points below the mode, for each dimension.</summary>
    private const double MaxFall = 10;

    private static readonly Smoothness[] Smoothnesses = [new(4, 1e-6), new(8, 1e-9), new(4, 1e-3), new(2, 1e-4)];

    private readonly List<Evaluation> data = [];
    private readonly ParallelObjective objective = ParallelObjective.Around(estimation, null, laplace.Centre, parallel);
    private Smoothness smoothness = Smoothnesses[0];
    private ExponentialTransform? transform;
    private double? modeLn;
    private int outliers;
    private int round;

    /// <summary>Null before the first round, or if the model broke down at half of the last one's points.</summary>
    public IDifferentiable? Emulator { get; private set; }

    /// <summary>From the latest emulator.</summary>
    public TemperedDraws? Draws { get; private set; }

    /// <summary>That of the emulator before the last round, which overstates the present one's.</summary>
    public EmulatorError Error { get; private set; } = EmulatorError.Unknown;

    /// <summary>The points tried.</summary>
    public List<double[]> Points { get; } = [];

    /// <summary>Whether the posterior is zero at any of them, which no emulator can follow.</summary>
    public bool HasBreakdowns => data.Count + outliers < Points.Count;

    public int NextCount => Math.Max(MinTestPoints, Points.Count / 2);

    private NormalApproximation Normal => Draws?.Normal ?? laplace;

    public void Grow()
    {
        var points =
            Draws?.Design(Points.Count, NextCount)
            ?? [.. Enumerable.Range(0, laplace.Dimension + SparePoints).Select(index => PolynomialEmulator.DesignPoint(laplace, index))];
        Points.AddRange(points);
        using var stage = SetupStage.Begin(FormattableString.Invariant($"Filling the cache, round {round + 1}"), points.Length);
        List<Evaluation> added =
        [
            .. from pair in points.Zip(objective.ValuesAndGradients(points, stage))
            where pair.Second.Gradient is not null
            select new Evaluation(pair.First, pair.Second.Value, pair.Second.Gradient!),
        ];
        if (added.Count <= Math.Max(points.Length / 2, 2))
        {
            Emulator = null;
            return;
        }

        // A point with no mass at all counts against the emulator that led to it, but a fit to it would be poor everywhere else.
        modeLn ??= objective.Values([laplace.Centre])[0];
        var floor = modeLn.Value - MaxFall * (5 + laplace.Dimension);
        if (Emulator is not null)
        {
            Test(Emulator, added.ConvertAll(one => one with { Value = Math.Max(one.Value, floor) }));
            outliers += added.RemoveAll(one => one.Value < floor);
        }

        data.AddRange(added);
        if (estimation.Model.Priors.ConstantLn() is not null)
            transform = ExponentialTransform.Fit(data.ConvertAll(WithoutPrior), Normal, parallel.CancellationToken);
        Emulator = Fit(smoothness);

        // A fit that rises above the mode has a false peak. Solves out there would teach it nothing about the posterior.
        var draws = new TemperedDraws(Emulator, Normal, ++round, parallel);
        var hasFalsePeak = draws.HighestLn > Math.Max(modeLn.Value, data.Max(one => one.Value)) + MaxRise;
        Draws = hasFalsePeak ? new(Emulator, Normal, round, parallel, isConfined: true) : draws;
    }

    /// <summary>Measures the error, and picks the smoothness that would have made it least.</summary>
    private void Test(IDifferentiable emulator, List<Evaluation> added)
    {
        (double, double) Compare(double truth, double predicted) => (truth - predicted, Math.Max(truth, predicted) - Draws!.TypicalLn);
        EmulatorError ErrorOf(IDifferentiable fit) =>
            EmulatorError.Of(
                added.ConvertAll(one => Compare(one.Value, fit.Evaluate(one.Point, new double[laplace.Dimension]))),
                TemperedDraws.Power(laplace.Dimension)
            );
        (Error, smoothness) =
            data.Count * (1 + laplace.Dimension) > MaxEquationsToTune
                ? (ErrorOf(emulator), smoothness)
                : Smoothnesses.Select(one => (Error: ErrorOf(Fit(one)), one)).MinBy(one => one.Error.Sd);
    }

    private IDifferentiable Fit(Smoothness assumed)
    {
        if (transform is null)
            return new Kriging(data, Normal, assumed, MinPosteriorCurvature, parallel.CancellationToken);
        var normal = Draws?.NormalOf(transform.Apply, Normal, weight: 0.99) ?? laplace;
        var images = data.ConvertAll(one => transform.Apply(WithoutPrior(one)));
        var likelihood = new Kriging(images, normal, assumed, MinLikelihoodCurvature, parallel.CancellationToken);
        return new TransformedEmulator(estimation.Model.Priors, transform, likelihood);
    }

    private Evaluation WithoutPrior(Evaluation one)
    {
        var gradient = new double[one.Point.Length];
        var priorLn = estimation.Model.Priors.LogPriorWithGradient(one.Point, gradient);
        Simd.Subtract(one.Gradient, gradient, gradient);
        return new(one.Point, one.Value - priorLn, gradient);
    }
}
