namespace Bayes.Mcmc.Priors;

/// <summary>Shares that sum to one. The coordinates are the logs of each share over the last.</summary>
internal sealed class DirichletBlock(double[] concentrations) : ParameterBlock(concentrations.Length, concentrations.Length - 1)
{
    public override string Support => "positive and sum to one";

    public override double[] DefaultStart() => [.. concentrations.Select(weight => weight / concentrations.Sum())];

    public override double[] Draw(RandomStream random)
    {
        var weights = Array.ConvertAll(concentrations, random.Gamma);
        return Array.ConvertAll(weights, weight => weight / weights.Sum());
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
        var largest = 0.0;
        var sum = 0.0;
        var jacobianLn = 0.0;
        foreach (var ratioLn in free)
            largest = Math.Max(largest, ratioLn);
        for (var i = 0; i < Size; i++)
            sum += values[i] = Math.Exp((i < Dimension ? free[i] : 0) - largest);
        for (var i = 0; i < Size; i++)
            jacobianLn += Math.Log(values[i] /= sum);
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

    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        var average = Cholesky.Dot(values, gradient);
        for (var i = 0; i < Dimension; i++)
            result[i] = values[i] * (gradient[i] - average) + (jacobian ? 1 - Size * values[i] : 0);
    }
}
