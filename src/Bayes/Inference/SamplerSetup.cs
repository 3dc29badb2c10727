using Bayes.Inference.Caching;
using Bayes.Inference.Ccp;
using Bayes.Inference.RandomCoefficients;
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
    private readonly SampleOptions options;
    private readonly FixedProbabilities? fixedProbabilities;
    private readonly AffineEmax? affine;
    private readonly AnchorSolutions? anchors;
    private readonly PolynomialEmulator? emulator;
    private readonly SurrogatePosterior? surrogate;
    private readonly GibbsSetup? personal;
    private readonly double cacheAim;

    /// <param name="estimation">The model and data.</param>
    /// <param name="options">The method and the sampler.</param>
    /// <param name="known">The Laplace approximation, if an earlier sitting of the run found it.</param>
    /// <param name="cacheAim">The error that the cache is tuned to.</param>
    /// <param name="parallel">The threads to use.</param>
    public SamplerSetup(
        EstimationProblem estimation,
        SampleOptions options,
        NormalApproximation? known,
        double cacheAim,
        ParallelOptions parallel
    )
    {
        this.options = options;
        this.cacheAim = cacheAim;
        if (
            estimation.Model.RandomCoefficients is [var varying, ..]
            && (options.Kernel == CacheKernel.Constant || options.EmaxSource is not null)
        )
            throw varying.Declaration.Error(
                "varies over people, which neither the constant kernel nor a program's own source of Emax covers."
            );
        var ccp = options.Method == EmaxMethod.Ccp && options.EmaxSource is null;
        var search =
            known is null || ccp
                ? ModeSearch.Run(estimation, Penalty.PriorAndJacobian, ccp ? options.CcpIterations : null, parallel)
                : null;
        Estimation = estimation = search?.Estimation ?? estimation;
        Laplace = known ?? search!.Maximum.Laplace;
        fixedProbabilities = search?.FixedProbabilities;
        Warnings = [.. search?.Warnings(estimation.Model) ?? []];
        if (estimation.Model.RandomCoefficients is not [])
        {
            personal =
                options.Sampler == Sampler.Mh
                    ? new(estimation, Laplace, options.Method == EmaxMethod.Ijc ? cacheAim : null, parallel)
                    : null;
            return;
        }

        anchors = new(estimation, Laplace, fixedProbabilities, parallel.CancellationToken);
        var fitted = estimation.Model.IsFinite && options is { Method: EmaxMethod.Ijc, Kernel: CacheKernel.Linear, EmaxSource: null };
        emulator = fitted ? EmulatorBuilder.Build(estimation, Laplace, anchors, cacheAim, parallel) : null;
        surrogate = options.Sampler == Sampler.Nuts ? SurrogatePosterior.For(estimation, Laplace, parallel.CancellationToken) : null;
        affine =
            fixedProbabilities is not null && options.Sampler == Sampler.Mh
                ? AffineEmax.For(estimation, fixedProbabilities, Laplace)
                : null;
    }

    public EstimationProblem Estimation { get; }

    public NormalApproximation Laplace { get; }

    public IReadOnlyList<string> Warnings { get; }

    /// <summary>
    /// The error that tuning aims for. A fixed window's bias does not vanish as the chain grows, so a long run, whose Monte
    /// Carlo error is smaller, aims lower.
    /// </summary>
    public static double CacheErrorTarget(SampleOptions options)
    {
        var iterations = Math.Max((double)options.Chains * options.Draws * options.Thin, 2.0 * (options.UntilEss ?? 0));
        return Math.Clamp(0.04 * Math.Sqrt(20_000 / iterations), 0.015, 0.04);
    }

    /// <summary>The true likelihood, with each solve independent of the one before.</summary>
    public ExactLikelihood NewExactLikelihood() =>
        Estimation.NewLikelihood(null, BellmanSolver.SamplingTolerance / 10, anchors is null ? null : new(anchors));

    public ChainSampler NewChainSampler()
    {
        if (personal is not null)
        {
            var gibbs = new Gibbs(personal, options.Warmup, options.Thin);
            return new(gibbs, gibbs, options.Method == EmaxMethod.Ijc ? personal : null);
        }

        if (options.Sampler == Sampler.Nuts || anchors is null)
        {
            var objective = new Objective(
                Estimation.NewLikelihood(fixedProbabilities, BellmanSolver.SamplingTolerance, anchors is null ? null : new(anchors)),
                Penalty.PriorAndJacobian
            );
            var nuts = new Nuts(surrogate?.NewDensity() ?? objective, Laplace, options.Warmup, options.TargetAcceptance);
            return new(
                surrogate is null ? nuts : new SurrogateTransitionSampler(nuts, position => objective.Evaluate(position, [])),
                objective,
                null
            );
        }

        var source = options.EmaxSource?.Invoke()
            ?? options.Method switch
            {
                EmaxMethod.Ijc when options.Kernel == CacheKernel.Constant => new PublishedCache(anchors),
                EmaxMethod.Ijc => new EmaxCache(Estimation, anchors, emulator, options.Warmup, cacheAim),

                // With probabilities held, the equation that is solved in full is Hotz and Miller's linear one.
                _ => affine ?? (IEmaxSource)new FullSolution(new(anchors)),
            };
        var target = new PosteriorTarget(Estimation, source, fixedProbabilities);
        return new(new MetropolisHastings(target, Laplace, options.Warmup), target, source as ICacheReport);
    }

    /// <summary>Starts a chain twice as widely as the posterior spreads, so that R-hat can tell if it fails to forget its start.</summary>
    public void StartOverdispersed(ISampler sampler, RandomStream random)
    {
        var step = new double[Laplace.Dimension];
        var start = new double[Laplace.Dimension];
        var peak = sampler.Start(Laplace.Centre)
            ? sampler.DensityLn
            : throw Estimation.Problem.Explain(Estimation.Model.Priors.Constrain(Laplace.Centre));
        for (var spread = 2.0; spread > 1e-6; spread *= 0.7)
        {
            random.Normals(step);
            Laplace.Move(Laplace.Centre, spread, step, start);

            // Where the normal picture fails badly, a start can be so deep in a tail that warm-up would not bring it back.
            if (sampler.Start(start) && peak - sampler.DensityLn < 20 + 6 * start.Length)
                return;
        }

        sampler.Start(Laplace.Centre);
    }
}
