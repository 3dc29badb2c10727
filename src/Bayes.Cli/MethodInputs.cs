namespace Bayes.Cli;

/// <summary>The options that choose where Emax comes from.</summary>
internal sealed class MethodInputs(CommandBase command, string defaultMethod)
{
    public Func<EmaxMethod?> Method { get; } =
        command.OneOf<EmaxMethod>(
            "--method",
            $"Where Emax comes from: the cache, full solution, Hotz-Miller or simulated paths. Default: {defaultMethod}."
        );

    public Func<int?> Iterations { get; } =
        command.Option<int?>("--ccp-iterations", "K", "1, the default, is two-step Hotz-Miller; more is nested pseudo-likelihood.");

    public Func<LikelihoodKind?> Likelihood { get; } =
        command.OneOf<LikelihoodKind>("--likelihood", "Estimate from the data's rows, or from the model's [moments]. Default: data.");

    public EstimateOptions Estimate()
    {
        if (Iterations() is not (null or 1) && Method() != EmaxMethod.Ccp)
            throw new InputException("--ccp-iterations applies only to --method ccp.");
        return new() { Method = Method() ?? EmaxMethod.Full, CcpIterations = Iterations() ?? 1 };
    }
}
