using Bayes.Mcmc.Priors;

namespace Bayes.Inference;

/// <summary>The prior in the coordinates that samplers move in.</summary>
internal static class UnconstrainedPrior
{
    /// <summary>Writes θ = g(x), and returns log π(θ) + log |∂g/∂x|; minus infinity outside the prior's support.</summary>
    public static double LogPrior(this ParameterSpace priors, ReadOnlySpan<double> position, Span<double> values)
    {
        var jacobianLn = priors.Constrain(position, values);
        return priors.Supports(values) ? jacobianLn + priors.DensityLn(values, []) : double.NegativeInfinity;
    }
}
