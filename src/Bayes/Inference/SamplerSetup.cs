using Bayes.Inference.Caching;
using Bayes.Inference.Ccp;
using Bayes.Inference.Emulation;
using Bayes.Inference.RandomCoefficients;
using Bayes.Inference.Tuning;
using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>A sampler, with the parts of it that a run reports on.</summary>
internal sealed record ChainSampler(ISampler Sampler, IBreakdownCounter Counter, ICacheReport? Cache);

/// <summary>What a cache that tunes itself has to say afterwards.</summary>
internal interface ICacheReport
{
    /// <summary>The settings reached, in words.</summary>
    string Settings { get; }

    /// <summary>Whether tuning gave up on the cache.</summary>
    bool UsesExactSolves { get; }
}

/// <summary>What all chains start from: the mode, the shape of the posterior there, and a few exact solutions around it.</summary>
internal sealed class SamplerSetup
{
    private const double MinErrorTarget = 0.015;
    private const double MaxErrorTarget = 0.04;

    /// <summary>The length of run beyond which the target falls.</summary>
    private const double ReferenceIterations = 20_000;

    private readonly SampleOptions options;
    private readonly FixedProbabilities? fixedProbabilities;
    private readonly AffineEmax? affine;
    private readonly AnchorSolutions? anchors;
    private readonly PolynomialEmulator? emulator;
    private readonly SurrogatePosterior? surrogate;
    private readonly GibbsSetup? gibbsSetup;
    private readonly double errorTarget;

    /// <summary>For the audit of chains that value choices by paths: the problem that solves the model, anchored at the mode.</summary>
    private readonly Lazy<EstimationProblem>? solved;

    /// <param name="plan">The problem, its shape and the options.</param>
    /// <param name="errorTarget">The error that the cache is tuned to.</param>
    /// <param name="parallel">The threads to use.</param>
    public SamplerSetup(SamplingPlan plan, double errorTarget, ParallelOptions parallel)
    {
        Plan = plan;
        this.errorTarget = errorTarget;
        (var estimation, fixedProbabilities, options) = (plan.Estimation, plan.FixedProbabilities, plan.Options);
        if (estimation.Model is { SolverOptions.ByPaths: true } model)
        {
            var solving = model.RequestedOptions with { ByPaths = false, Anchor = model.Priors.Constrain(Laplace.Centre) };
            solved = new(() => estimation.With(solving, parallel.CancellationToken));
        }

        if (estimation.Model.RandomCoefficients is not [])
        {
            if (options.Sampler == Sampler.Mh && !DrawsManyCoefficients)
                gibbsSetup = new(estimation, Laplace, options.Method == EmaxMethod.Ijc ? errorTarget : null, parallel);
            return;
        }

        // Backward induction needs no guess to start from.
        if (plan.Emulator is not null && estimation.Model.IsFinite)
            return;
        anchors = new(estimation, Laplace, fixedProbabilities, parallel.CancellationToken);
        if (estimation.Model.IsFinite && options is { Method: EmaxMethod.Ijc, Kernel: CacheKernel.Linear, EmaxSource: null })
            emulator = EmulatorBuilder.Build(estimation, Laplace, anchors, errorTarget, parallel);
        if (options.Sampler == Sampler.Nuts)
            surrogate = SurrogatePosterior.For(estimation, Laplace, parallel.CancellationToken);
        if (fixedProbabilities is not null && options.Sampler == Sampler.Mh)
            affine = AffineEmax.For(estimation, fixedProbabilities, Laplace);
    }

    public SamplingPlan Plan { get; }

    public EstimationProblem Estimation => Plan.Estimation;

    public NormalApproximation Laplace => Plan.Emulator?.Modes[0].Normal ?? Plan.Shape.Laplace;

    public bool DrawsManyCoefficients => SamplingPlan.DrawsManyCoefficients(Estimation, options);

    private StudentMixture? Mixture => Plan.Emulator is { Modes: [_, _, ..] modes } ? new(modes) : Plan.Shape.Proposal;

    private AuditSchedule Audits => new(options.Warmup, Plan.Choices is { AnyThinning: true } ? null : options.Thin);

    /// <summary>
    /// The error that tuning aims for. A fixed window's bias does not vanish as the chain grows, so a long run, whose Monte
    /// Carlo error is smaller, has a lower target.
    /// </summary>
    /// <remarks>0.04 √(20,000/n) for n iterations in all, kept between 0.015 and 0.04.</remarks>
    public static double CacheErrorTarget(SampleOptions options)
    {
        var iterations = Math.Max((double)options.Chains * options.Draws * options.Thin, 2.0 * (options.UntilEss ?? 0));
        return Math.Clamp(MaxErrorTarget * Math.Sqrt(ReferenceIterations / iterations), MinErrorTarget, MaxErrorTarget);
    }

    /// <summary>The true likelihood, with each solve independent of the one before.</summary>
    public ExactLikelihood NewExactLikelihood() =>
        solved?.Value.NewLikelihood() ?? Estimation.NewLikelihood(null, BellmanSolver.SamplingTolerance / 10, NewWarmStart());

    public ChainSampler NewChainSampler()
    {
        if (Plan.Emulator is { } emulated)
            return NewOnEmulator(emulated, Plan.Choices!.Emulator!);
        if (DrawsManyCoefficients)
            return NewHierarchicalGibbs();
        if (gibbsSetup is not null)
            return NewGibbs(gibbsSetup);
        return options.Sampler == Sampler.Nuts || anchors is null ? NewNuts() : NewMetropolisHastings(anchors);
    }

    /// <summary>Starts a chain twice as widely as the posterior spreads, so that R-hat can tell if it fails to forget its start.</summary>
    public void StartOverdispersed(ISampler sampler, RandomStream random)
    {
        var step = new double[Laplace.Dimension];
        var start = new double[Laplace.Dimension];
        if (!sampler.Start(Laplace.Centre))
            throw Estimation.ScenarioProblem.Explain(Estimation.Model.Priors.Constrain(Laplace.Centre));
        var densityLnAtMode = sampler.DensityLn;
        var maxDrop = 20 + 6 * start.Length;

        // Every part of a mixture is as likely a start as another, whatever its weight.
        var around = Mixture?.Components[(int)(random.NextDouble() * Mixture.Components.Count)].Normal ?? Laplace;
        for (var spread = 2.0; spread > 1e-6; spread *= 0.7)
        {
            random.Normals(step);
            around.Move(around.Centre, spread, step, start);

            // Where the normal approximation fails badly, a start can be so deep in a tail that warm-up would not bring it back.
            if (sampler.Start(start) && densityLnAtMode - sampler.DensityLn < maxDrop)
                return;
        }

        sampler.Start(Laplace.Centre);
    }

    private WarmStart? NewWarmStart() => anchors is null ? null : new(anchors);

    private ChainSampler NewGibbs(GibbsSetup setup)
    {
        var gibbs = new Gibbs(setup, Audits);
        return new(gibbs, gibbs, options.Method == EmaxMethod.Ijc && setup.NeedsEmax ? setup : null);
    }

    private ChainSampler NewHierarchicalGibbs()
    {
        var gibbs = new HierarchicalGibbs(Estimation, Laplace, options.Method, Audits);
        return new(gibbs, gibbs, null);
    }

    private ChainSampler NewNuts()
    {
        var likelihood = Estimation.NewLikelihood(fixedProbabilities, BellmanSolver.SamplingTolerance, NewWarmStart());
        var objective = new Objective(likelihood, Penalty.PriorAndJacobian);
        var nuts = new Nuts(surrogate?.NewDensity() ?? objective, Laplace, options.Warmup, options.TargetAcceptance);
        double DensityLn(ReadOnlySpan<double> position) => objective.Evaluate(position, []);
        double RestrictedLn(ReadOnlySpan<double> position) => Plan.Shape.Contains(position) ? DensityLn(position) : double.NegativeInfinity;
        ISampler sampler = surrogate is null ? nuts : new SurrogateTransitionSampler(nuts, DensityLn);
        return new(Mixture is null ? sampler : new ModeJumpingSampler(sampler, Mixture, RestrictedLn), objective, null);
    }

    /// <summary>Several trajectories make a proposal that is nearly independent, for much less than one exact likelihood.</summary>
    private ChainSampler NewOnEmulator(EmulatedPosterior emulated, EmulatorUse use)
    {
        const int Trajectories = 4;
        const int Jumps = 4;
        const int CheckedWarmup = 10;
        var test = use.Test;
        var tested = test == MoveTest.Reduced ? emulated.Source : Estimation;
        var likelihood = tested.NewLikelihood(null, BellmanSolver.SamplingTolerance, NewWarmStart());
        var objective = new Objective(likelihood, Penalty.PriorAndJacobian);
        var steps = test == MoveTest.None ? 1 : Trajectories;
        var warmup = (int)Math.Min(int.MaxValue, (long)steps * options.Warmup);
        var minAcceptance = use.HasShortSteps ? EmulatedPosterior.RaisedTargetAcceptance : EmulatedPosterior.MinTargetAcceptance;
        var acceptance = Math.Max(minAcceptance, options.TargetAcceptance);
        ISampler sampler = new Nuts(emulated, Laplace, warmup, acceptance);
        if (Mixture is { } mixture)
            sampler = new ModeJumpingSampler(sampler, mixture, emulated.DensityLn) { Jumps = (Jumps, Jumps) };
        double ExactLn(ReadOnlySpan<double> position) =>
            Plan.Shape.Contains(position) ? objective.Evaluate(position, []) : double.NegativeInfinity;
        if (test != MoveTest.None)
            sampler = new SurrogateTransitionSampler(sampler, ExactLn) { Steps = steps, Unchecked = options.Warmup - CheckedWarmup };
        return new(sampler, objective, emulated);
    }

    private ChainSampler NewMetropolisHastings(AnchorSolutions anchors)
    {
        var source = options.EmaxSource?.Invoke() ?? NewEmaxSource(anchors);
        var target = new PosteriorTarget(Estimation, source, fixedProbabilities, Plan.Shape);
        return new(new MetropolisHastings(target, Laplace, options.Warmup, mixture: Mixture), target, source as ICacheReport);
    }

    private IEmaxSource NewEmaxSource(AnchorSolutions anchors) =>
        options.Method switch
        {
            EmaxMethod.Ijc when options.Kernel == CacheKernel.Constant => new PublishedCache(anchors),
            EmaxMethod.Ijc => new EmaxCache(Estimation, anchors, emulator, options.Warmup, errorTarget)
            {
                // The emulator was fitted around one mode, where a squared distance has mean d and variance 2d.
                EmulatorRange = Mixture is null ? double.PositiveInfinity : Laplace.Dimension + 4 * Math.Sqrt(2 * Laplace.Dimension),
            },
            _ when affine is not null => affine,

            // With fixed probabilities, the equation that is solved in full is Hotz and Miller's linear one.
            _ => new FullSolution(new WarmStart(anchors)),
        };
}
