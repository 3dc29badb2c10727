namespace Bayes.Cli;

/// <summary>The options that say how to sample.</summary>
internal sealed class SamplingInputs(CommandBase verb)
{
    private readonly MethodInputs method = new(verb, "ijc");
    private readonly Func<CacheKernel?> kernel = verb.OneOf<CacheKernel>(
        "--kernel",
        "The cache's smoother; constant is the published one. Default: linear."
    );
    private readonly Func<Sampler?> sampler = verb.OneOf<Sampler>(
        "--sampler",
        "Metropolis-Hastings, or NUTS for full and ccp. Default: mh."
    );
    private readonly Func<double?> acceptance = verb.Option<double?>(
        "--target-acceptance",
        "A",
        "What NUTS tunes its step size to; raise it against divergences. Default: 0.8."
    );
    private readonly Func<int?> chains = verb.Option<int?>("--chains", "N", "Default: 4.");
    private readonly Func<int?> draws = verb.Option<int?>("--draws", "N", "Kept draws for each chain. Default: 2000.");
    private readonly Func<int?> warmup = verb.Option<int?>("--warmup", "N", "Iterations of each chain spent on adaptation. Default: 1000.");
    private readonly Func<int?> thin = verb.Option<int?>("--thin", "N", "Keep one iteration in N. Default: 1.");
    private readonly Func<int?> untilEss = verb.Option<int?>("--until-ess", "N", "Go on until every bulk and tail ESS reaches N.");
    private readonly Func<long?> seed = verb.Option<long?>("--seed", "S", "Default: a fresh seed, which is recorded.");

    /// <summary>The given options laid over others: the defaults, or those of a run being resumed.</summary>
    public SampleOptions Over(SampleOptions standard) =>
        standard with
        {
            Method = method.Method()
                ?? (sampler() == Sampler.Nuts && standard.Method == EmaxMethod.Ijc ? EmaxMethod.Full : standard.Method),
            CcpIterations = method.Iterations() ?? standard.CcpIterations,
            Kernel = kernel() ?? standard.Kernel,
            Sampler = sampler() ?? standard.Sampler,
            TargetAcceptance = acceptance() ?? standard.TargetAcceptance,
            Chains = chains() ?? standard.Chains,
            Draws = draws() ?? standard.Draws,
            Warmup = warmup() ?? standard.Warmup,
            Thin = thin() ?? standard.Thin,
            UntilEss = untilEss() ?? standard.UntilEss,
            Seed = seed() ?? standard.Seed,
        };
}
