using MathNet.Numerics;

namespace Bayes.Mcmc.Priors;

/// <summary>Shares that sum to one. The coordinates are the logs of each share over the last.</summary>
/// <remarks>
/// For K shares with concentrations α, ln p = Σᵢ (αᵢ - 1) ln xᵢ. The map is the additive logistic transform:
/// xᵢ = exp(yᵢ) / Σₖ exp(yₖ), with the last y fixed at 0, and ln |J| = Σᵢ ln xᵢ over all K shares.
/// </remarks>
internal sealed class DirichletBlock(double[] concentrations) : ParameterBlock(concentrations.Length, concentrations.Length - 1)
{
    public override string Support => "positive and sum to one";

    public override double[] DefaultStart() => [.. concentrations.Select(alpha => alpha / concentrations.Sum())];

    public override double[] Draw(RandomStream random)
    {
        var gammas = Array.ConvertAll(concentrations, random.Gamma);
        return Array.ConvertAll(gammas, gamma => gamma / gammas.Sum());
    }

    public override bool Supports(ReadOnlySpan<double> values)
    {
        var sum = 0.0;
        foreach (var share in values)
            sum += share > 0 ? share : double.NaN;
        return Math.Abs(sum - 1) <= 1e-6;
    }

    public override Prior Marginal(int element) =>
        Prior.Of("beta", concentrations[element], concentrations.Sum() - concentrations[element]);

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values)
    {
        var max = 0.0;
        foreach (var ratioLn in free)
            max = Math.Max(max, ratioLn);

        var sum = 0.0;
        for (var i = 0; i < Size; i++)
        {
            values[i] = Math.Exp((i < Dimension ? free[i] : 0) - max);
            sum += values[i];
        }

        var jacobianLn = 0.0;
        for (var i = 0; i < Size; i++)
        {
            values[i] /= sum;
            jacobianLn += Math.Log(values[i]);
        }

        return jacobianLn;
    }

    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free)
    {
        for (var i = 0; i < Dimension; i++)
            free[i] = Math.Log(values[i] / values[^1]);
    }

    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient)
    {
        var sum = 0.0;
        for (var i = 0; i < Size; i++)
        {
            sum += (concentrations[i] - 1) * Math.Log(values[i]);
            if (!gradient.IsEmpty)
                gradient[i] += (concentrations[i] - 1) / values[i];
        }

        return sum;
    }

    public override double? ConstantLn() => SpecialFunctions.GammaLn(concentrations.Sum()) - concentrations.Sum(SpecialFunctions.GammaLn);

    /// <remarks>∂f/∂yᵢ = xᵢ (gᵢ - x'g), and ∂ln|J|/∂yᵢ = 1 - K xᵢ.</remarks>
    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        var meanGradient = Cholesky.Dot(values, gradient);
        for (var i = 0; i < Dimension; i++)
            result[i] = values[i] * (gradient[i] - meanGradient) + (jacobian ? 1 - Size * values[i] : 0);
    }
}
