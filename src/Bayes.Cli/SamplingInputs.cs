namespace Bayes.Cli;

/// <summary>The options that say how to sample.</summary>
internal sealed class SamplingInputs(CommandBase command)
{
    private readonly MethodInputs method = new(command, "ijc");
    private readonly Func<CacheKernel?> kernel = command.OneOf<CacheKernel>(
        "--kernel",
        "The cache's smoother; constant is the published one. Default: linear."
    );
    private readonly Func<Sampler?> sampler = command.OneOf<Sampler>(
        "--sampler",
        "Metropolis-Hastings, or NUTS for full and ccp. Default: mh."
    );
    private readonly Func<double?> acceptance = command.Option<double?>(
        "--target-acceptance",
        "A",
        "What NUTS tunes its step size to; raise it against divergences. Default: 0.8."
    );
    private readonly Func<int?> chains = command.Option<int?>("--chains", "N", "Default: 4.");
    private readonly Func<int?> draws = command.Option<int?>(
        "--draws",
        "N",
        "Kept draws for each chain. Default: 2000, thinned until the chains have converged."
    );
    private readonly Func<int?> warmup = command.Option<int?>(
        "--warmup",
        "N",
        "Iterations of each chain spent on adaptation. Default: 1000, or 200 for very heavy work."
    );
    private readonly Func<int?> thin = command.Option<int?>("--thin", "N", "Keep one iteration in N. Default: 1 if a length is given.");
    private readonly Func<int?> untilEss = command.Option<int?>("--until-ess", "N", "Go on until every bulk and tail ESS reaches N.");
    private readonly Func<long?> seed = command.Option<long?>("--seed", "S", "Default: a fresh seed, which is recorded.");

    public LikelihoodKind? Likelihood => method.Likelihood();

    /// <summary>The given options laid over others: the defaults, or those of a run being resumed. The rest stay open.</summary>
    public SampleOptions Over(SampleOptions defaults)
    {
        var needsGradients = sampler() == Sampler.Nuts && defaults.Method == EmaxMethod.Ijc;
        return defaults with
        {
            GivenMethod = method.Method() ?? (needsGradients ? EmaxMethod.Full : defaults.GivenMethod),
            CcpIterations = method.Iterations() ?? defaults.CcpIterations,
            GivenKernel = kernel() ?? defaults.GivenKernel,
            GivenSampler = sampler() ?? defaults.GivenSampler,
            TargetAcceptance = acceptance() ?? defaults.TargetAcceptance,
            Chains = chains() ?? defaults.Chains,
            GivenDraws = draws() ?? defaults.GivenDraws,
            GivenWarmup = warmup() ?? defaults.GivenWarmup,
            GivenThin = thin() ?? defaults.GivenThin,
            UntilEss = untilEss() ?? defaults.UntilEss,
            Seed = seed() ?? defaults.Seed,
        };
    }
}
