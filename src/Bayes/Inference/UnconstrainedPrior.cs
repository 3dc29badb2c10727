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

    /// <summary>The same, with its gradient in x.</summary>
    public static double LogPriorWithGradient(this ParameterSpace priors, ReadOnlySpan<double> position, Span<double> gradient)
    {
        Span<double> values = stackalloc double[priors.Size];
        Span<double> valueGradient = stackalloc double[priors.Size];
        var jacobianLn = priors.Constrain(position, values);
        if (!priors.Supports(values))
            return double.NegativeInfinity;
        var densityLn = priors.DensityLn(values, valueGradient);
        priors.UnconstrainedGradient(position, values, valueGradient, true, gradient);
        return jacobianLn + densityLn;
    }
}
