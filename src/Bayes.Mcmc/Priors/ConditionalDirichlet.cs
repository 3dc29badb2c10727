using MathNet.Numerics;

namespace Bayes.Mcmc.Priors;

/// <summary>Shares whose concentrations α depend on other parameters.</summary>
/// <remarks>
/// ln p = ln Γ(Σ α) + Σᵢ ((αᵢ - 1) ln xᵢ - ln Γ(αᵢ)), so that ∂ln p/∂αᵢ = ψ(Σ α) - ψ(αᵢ) + ln xᵢ, where ψ is the digamma function.
/// </remarks>
internal sealed class ConditionalDirichlet(ParameterBlock block, int offset, IPriorArguments source)
    : ConditionalPrior(block, offset, source)
{
    public override string? ValidationError(double[] arguments) =>
        arguments.All(alpha => alpha > 0 && double.IsFinite(alpha)) ? null : "its concentrations must be positive";

    public override double[] DefaultStart(double[] arguments) => new DirichletBlock(arguments).DefaultStart();

    public override double[] Draw(double[] arguments, RandomStream random) => new DirichletBlock(arguments).Draw(random);

    public override Prior Marginal(double[] arguments, int element) => new DirichletBlock(arguments).Marginal(element);

    public override double DensityLn(double[] arguments, ReadOnlySpan<double> values, Span<double> gradient, Span<double> adjoints)
    {
        var total = arguments.Sum();
        var sum = SpecialFunctions.GammaLn(total);
        for (var i = 0; i < values.Length; i++)
        {
            sum += (arguments[i] - 1) * Math.Log(values[i]) - SpecialFunctions.GammaLn(arguments[i]);
            if (gradient.IsEmpty)
                continue;
            gradient[i] += (arguments[i] - 1) / values[i];
            adjoints[i] += SpecialFunctions.DiGamma(total) - SpecialFunctions.DiGamma(arguments[i]) + Math.Log(values[i]);
        }

        return sum;
    }
}
