namespace Bayes.Mcmc.Priors;

/// <summary>
/// The three correlations among three shocks, each with a prior of its own. The posterior is zero where they do not make a
/// positive definite matrix. In the coordinates of a correlation matrix, that boundary is infinitely far away.
/// </summary>
/// <remarks>p(x) ∝ p₁(x₁) p₂(x₂) p₃(x₃) on the positive definite matrices, under the map of <see cref="CorrelationBlock"/>.</remarks>
internal sealed class CorrelationTripleBlock(IReadOnlyList<ParameterBlock> correlations) : ParameterBlock(3, 3)
{
    private const int MaxRejections = 100_000;

    private readonly ParameterSpace priors = new(correlations);
    private readonly CorrelationBlock matrix = new(3, 1);

    public override string Support => matrix.Support;

    public override double[] DefaultStart() => priors.DefaultStart();

    /// <summary>By rejection sampling; null if a prior is improper or every draw is rejected.</summary>
    public override double[]? Draw(RandomStream random) =>
        Enumerable.Range(0, MaxRejections).Select(_ => priors.Draw(random)).FirstOrDefault(draw => draw is null || Supports(draw));

    public override bool Supports(ReadOnlySpan<double> values) => priors.Supports(values) && matrix.Supports(values);

    public override Prior? Marginal(int element) => priors.Marginal(element);

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values) => matrix.Constrain(free, values);

    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free) => matrix.Unconstrain(values, free);

    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient) => priors.DensityLn(values, gradient);

    /// <remarks>The mass on the positive definite matrices is counted over draws, which leaves an error of about 0.005.</remarks>
    public override double? ConstantLn()
    {
        const int Draws = 40_000;
        var random = new RandomStream(0);
        return priors.ConstantLn() is { } constantLn
            ? constantLn - Math.Log((double)Enumerable.Range(0, Draws).Count(_ => matrix.Supports(priors.Draw(random))) / Draws)
            : null;
    }

    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    ) => matrix.UnconstrainedGradient(free, values, gradient, jacobian, result);
}
