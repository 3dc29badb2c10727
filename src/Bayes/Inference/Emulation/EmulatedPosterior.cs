using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Samplers;
using static System.FormattableString;

namespace Bayes.Inference.Emulation;

/// <summary>
/// A cache of the log posterior and its gradient at exact solves, read through a kernel. It spares the chains both the solve and the
/// pass over the data. With several modes it is the highest of their emulators. Shared between threads.
/// </summary>
internal sealed class EmulatedPosterior : IDifferentiable, ICacheReport
{
    /// <summary>Short steps cost next to nothing here, and diverge less.</summary>
    public const double MinTargetAcceptance = 0.9;
    public const double RaisedTargetAcceptance = 0.99;

    private const int MaxModes = 4;

    /// <summary>One step size must serve every mode.</summary>
    private const double MaxSdRatio = 3;
    private const int MaxDimension = 150;
    private const int MaxPoints = 1200;

    /// <summary>The test is of the round before, at points wider than the posterior, so it may exceed the target by this factor.</summary>
    private const double TestAllowance = 1.75;
    private const double MinAcceptance = 0.2;

    /// <summary>The error is taken to fall as the number of points to this power.</summary>
    private const double ConvergenceRate = 0.8;

    private readonly IDifferentiable[] emulators;

    private EmulatedPosterior(EstimationProblem source, SequentialDesign[] designs, double maxError)
    {
        Source = source;
        emulators = Array.ConvertAll(designs, design => design.Emulator!);
        Solves = designs.Sum(design => design.Points.Count);
        IsAccurate = designs.All(design => design.Error.Sd <= maxError && !design.HasBreakdowns);
        NeedsShortSteps = designs.Any(design => design.Draws!.HasDifficultDraws);
        var massesLn = Array.ConvertAll(designs, design => design.Draws!.TypicalLn + design.Draws.Normal.VolumeLn);
        Modes = [.. designs.Select((design, k) => new MixtureComponent(Math.Exp(massesLn[k] - massesLn.Max()), design.Draws!.Normal))];
    }

    /// <summary>The normal approximation to each, and its mass over the heaviest's.</summary>
    public MixtureComponent[] Modes { get; }

    public int Solves { get; }

    /// <summary>What was solved: the problem itself, or a <see cref="ReducedProblem"/>.</summary>
    public EstimationProblem Source { get; }

    /// <summary>Whether chains may use it in place of the posterior, and not only to propose from.</summary>
    public bool IsAccurate { get; }

    /// <summary>Whether chains are likely to diverge on it at <see cref="MinTargetAcceptance"/>.</summary>
    public bool NeedsShortSteps { get; }

    public string Settings => Invariant($"kriging of the posterior from {Solves:N0} solves with gradients");

    bool ICacheReport.UsesExactSolves => false;

    /// <summary>Whether one is worth trying for a run.</summary>
    public static bool Applies(EstimationProblem estimation, SampleOptions given) =>
        given is { Method: EmaxMethod.Ijc, Kernel: CacheKernel.Linear, EmaxSource: null, GivenSampler: null }
        && estimation.Model.RandomCoefficients is []
        && Work.OfEvaluation(estimation) > given.MinEmulatedCost
        && estimation.Model.Priors.Dimension <= MaxDimension;

    /// <summary>Null if none is good enough even to propose from.</summary>
    /// <param name="estimation">The model and data.</param>
    /// <param name="shape">Its modes.</param>
    /// <param name="errorTarget">The sd of the error at which chains may use it alone.</param>
    /// <param name="draws">The effective draws that chains must otherwise buy with exact likelihoods.</param>
    /// <param name="parallel">The threads to use.</param>
    public static EmulatedPosterior? Fit(
        EstimationProblem estimation,
        PosteriorShape shape,
        double errorTarget,
        double draws,
        ParallelOptions parallel
    )
    {
        if (shape.Modes.Length > MaxModes || !shape.Modes.All(mode => HasLikeSds(mode.Normal, shape.Laplace)))
            return null;
        var source = (shape.Modes is [var only] ? ReducedProblem.Of(estimation, only.Normal, parallel) : null) ?? estimation;
        var maxError = TestAllowance * errorTarget;
        var designs = Array.ConvertAll(shape.Modes, mode => new SequentialDesign(source, mode.Normal, parallel));
        foreach (var design in designs)
        {
            do
            {
                design.Grow();

                // Labellings that run into one another need a sampler that keeps them apart.
                if (design.Emulator is null || design.Points.Count(point => !shape.Contains(point)) > design.Points.Count / 50)
                    return null;
            } while (IsWorthGrowing(design, maxError, draws / designs.Length));
            if (design.Error.Acceptance < MinAcceptance || !design.Draws!.SuitsNuts)
                return null;
        }

        return new(source, designs, maxError);
    }

    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
    {
        var highest = emulators[0].Evaluate(position, gradient);
        Span<double> other = stackalloc double[position.Length];
        foreach (var emulator in emulators.AsSpan(1))
        {
            var densityLn = emulator.Evaluate(position, other);
            if (!(densityLn > highest))
                continue;
            highest = densityLn;
            other.CopyTo(gradient);
        }

        return highest;
    }

    public double DensityLn(ReadOnlySpan<double> position) => Evaluate(position, stackalloc double[position.Length]);

    private static bool HasLikeSds(NormalApproximation one, NormalApproximation other) =>
        Enumerable.Range(0, one.Dimension).All(i => Math.Abs(Math.Log(one.Sd(i) / other.Sd(i))) < Math.Log(MaxSdRatio));

    /// <summary>Whether more points would cost less than the exact likelihoods that they would save.</summary>
    private static bool IsWorthGrowing(SequentialDesign design, double maxError, double draws)
    {
        var (count, error) = (design.Points.Count, design.Error);
        var dimension = design.Draws!.Normal.Dimension;
        var maxPoints = Math.Min(MaxPoints, 100 + 40 * dimension);
        if (error.Sd <= maxError || count + design.NextCount > maxPoints)
            return false;
        if (count < 3 * dimension + 50)
            return true;
        if (!design.Draws.SuitsNuts)
            return false;

        var exactCost = draws / Math.Max(error.Efficiency, MinAcceptance / 2);
        var needed = count * Math.Pow(error.Sd / maxError, 1 / ConvergenceRate) / 1.5;
        if (!design.HasBreakdowns && needed <= maxPoints && (needed - count) * Work.Gradient < exactCost)
            return true;

        // The rejections fall about as the error does, and each one wastes two evaluations.
        var saved = (exactCost - draws) * (1 - Math.Pow(1.5, -ConvergenceRate));
        return design.NextCount * Work.Gradient < 0.7 * saved;
    }
}
