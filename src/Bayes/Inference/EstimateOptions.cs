namespace Bayes;

/// <summary>How to compute a likelihood or find its maximum.</summary>
public sealed record EstimateOptions
{
    /// <summary>Where Emax comes from. The cache needs a chain, so <see cref="EmaxMethod.Ijc"/> means exact solution here.</summary>
    public EmaxMethod Method { get; init; } = EmaxMethod.Full;

    /// <summary>For <see cref="EmaxMethod.Ccp"/>: 1 is two-step Hotz-Miller, and more is nested pseudo-likelihood.</summary>
    public int CcpIterations { get; init; } = 1;

    /// <summary>Whether to leave the priors out, keeping only their bounds.</summary>
    public bool MaximumLikelihood { get; init; }

    /// <summary>Null for all cores. It never changes a result.</summary>
    public int? Threads { get; init; }

    /// <summary><see cref="CcpIterations"/>, or null if the method is not Hotz-Miller.</summary>
    internal int? Iterations
    {
        get
        {
            if (Method != EmaxMethod.Ccp)
                return null;
            return CcpIterations >= 1 ? CcpIterations : throw new InputException("`CcpIterations` must be at least 1.");
        }
    }
}
