namespace Bayes.Mcmc.Priors;

/// <summary>Unbounded values with a location μ and a scale σ, in coordinates that take out the funnel between σ and them.</summary>
/// <remarks>
/// Let u be the value, or its log under a lognormal prior, and let the log likelihood be roughly b u - h u² / 2. Then u is roughly
/// normal given μ and σ, and its coordinate y is its standard score (Papaspiliopoulos, Roberts and Sköld 2007):
/// <code>
/// B = 1 / (1 + h σ²),   m = B (μ + b σ²),   s = σ √B,   u = m + s y,   ln J = ln s, plus u in logs
/// ∂m/∂μ = B,   ∂m/∂σ = 2 σ B (b - h m),   ∂ln s/∂σ = B / σ
/// </code>
/// This is the non-centred form where h = b = 0, and tends to the centred one as h grows. Any h ≥ 0 and b give the same posterior.
/// </remarks>
/// <param name="block">Has the right support.</param>
/// <param name="offset">Where its values start among all parameters'.</param>
/// <param name="source">Gives the arguments.</param>
/// <param name="family">One with a location and a scale, and no bounds.</param>
/// <param name="centring">h and then b, for each value of all parameters; null for the centred form.</param>
internal sealed class PartiallyCentred(ParameterBlock block, int offset, IPriorArguments source, TruncatedFamily family, double[]? centring)
    : ConditionalIndependent(block, offset, source, family, ordered: false)
{
    public bool InLogs { get; } = family.Name == "lognormal";

    public double Scale(double[] arguments, int element) => arguments[ScaleIndex(element)];

    public override double Constrain(double[] arguments, ReadOnlySpan<double> free, Span<double> values)
    {
        var jacobianLn = 0.0;
        for (var i = 0; i < values.Length; i++)
        {
            var (mean, sd, _, _, _) = Standardisation(arguments, i);
            var unbounded = mean + sd * free[i];
            values[i] = InLogs ? Math.Exp(unbounded) : unbounded;
            jacobianLn += Math.Log(sd) + (InLogs ? unbounded : 0);
        }

        return jacobianLn;
    }

    public override void Unconstrain(double[] arguments, ReadOnlySpan<double> values, Span<double> free)
    {
        for (var i = 0; i < values.Length; i++)
        {
            var (mean, sd, _, _, _) = Standardisation(arguments, i);
            free[i] = ((InLogs ? Math.Log(values[i]) : values[i]) - mean) / sd;
        }
    }

    public override void UnconstrainedGradient(
        double[] arguments,
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result,
        Span<double> adjoints
    )
    {
        var jacobianSeed = jacobian ? 1 : 0;
        for (var i = 0; i < values.Length; i++)
        {
            var (_, sd, meanInLocation, meanInScale, sdLnInScale) = Standardisation(arguments, i);
            var adjoint = InLogs ? gradient[i] * values[i] + jacobianSeed : gradient[i];
            result[i] = adjoint * sd;
            adjoints[ScaleIndex(i) - 1] += adjoint * meanInLocation;
            adjoints[ScaleIndex(i)] += adjoint * meanInScale + (adjoint * sd * free[i] + jacobianSeed) * sdLnInScale;
        }
    }

    private int ScaleIndex(int element) => (element + 1) * Family.ArgumentCount - 1;

    private (double Mean, double Sd, double MeanInLocation, double MeanInScale, double SdLnInScale) Standardisation(
        double[] arguments,
        int element
    )
    {
        if (centring is null)
            return (0, 1, 0, 0, 0);
        var precision = centring[2 * (Offset + element)];
        var shift = centring[2 * (Offset + element) + 1];
        var scale = Scale(arguments, element);
        var shrinkage = 1 / (1 + precision * scale * scale);
        var mean = shrinkage * (arguments[ScaleIndex(element) - 1] + shift * scale * scale);
        return (mean, scale * Math.Sqrt(shrinkage), shrinkage, 2 * scale * shrinkage * (shift - precision * mean), shrinkage / scale);
    }
}
