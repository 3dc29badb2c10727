namespace Bayes;

/// <summary>Where Emax comes from.</summary>
public enum EmaxMethod
{
    /// <summary>The Imai-Jain-Ching cache: a kernel-weighted sum of value functions from past iterations.</summary>
    Ijc,

    /// <summary>An exact solution at every parameter value.</summary>
    Full,

    /// <summary>Hotz and Miller's inversion of estimated choice probabilities.</summary>
    Ccp,

    /// <summary>Manski's path utility: payoffs along paths that are simulated from estimated choice probabilities.</summary>
    Path,
}

/// <summary>How the Imai-Jain-Ching cache weighs its entries.</summary>
public enum CacheKernel
{
    /// <summary>Local regression, which cancels the first-order bias, tuned in warm-up.</summary>
    Linear,

    /// <summary>The weighted mean, as published.</summary>
    Constant,
}
