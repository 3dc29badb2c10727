namespace Bayes.Mcmc.Priors;

/// <summary>Values that are independent given their arguments, which are laid out by element and then by argument.</summary>
/// <remarks>Ordered values must all have the same arguments. Their constant is then n!, whatever those are.</remarks>
internal class ConditionalIndependent(ParameterBlock block, int offset, IPriorArguments source, TruncatedFamily family, bool ordered)
    : ConditionalPrior(block, offset, source)
{
    public TruncatedFamily Family => family;

    public override double ConstantLn => MathNet.Numerics.SpecialFunctions.FactorialLn(ordered ? Block.Size : 0);

    public override string? ValidationError(double[] arguments) =>
        arguments
            .Chunk(family.ArgumentCount)
            .Select(own => Prior.ValidationError(family.Name, own) ?? (family.HasMass(own) ? null : "its bounds must leave it some mass"))
            .FirstOrDefault(problem => problem is not null);

    public override double[] DefaultStart(double[] arguments) =>
        [.. Enumerable.Range(0, Block.Size).Select(i => Given(arguments, i).Quantile(ordered ? (i + 1.0) / (Block.Size + 1) : 0.5))];

    public override double[] Draw(double[] arguments, RandomStream random)
    {
        var draws = Enumerable.Range(0, Block.Size).Select(i => Given(arguments, i).Quantile(random.NextDouble()));
        return [.. ordered ? draws.Order() : draws];
    }

    public override Prior? Marginal(double[] arguments, int element) => ordered && Block.Size > 1 ? null : Given(arguments, element);

    public override double DensityLn(double[] arguments, ReadOnlySpan<double> values, Span<double> gradient, Span<double> adjoints)
    {
        var sum = 0.0;
        for (var i = 0; i < values.Length; i++)
        {
            var prior = Given(arguments, i);
            sum += prior.DensityLn(values[i]);
            if (gradient.IsEmpty)
                continue;
            gradient[i] += prior.DensityLnDerivative(values[i]);
            foreach (var (k, derivative) in family.ArgumentGradient(Of(arguments, i), values[i]).Index())
                adjoints[i * family.ArgumentCount + k] += derivative;
        }

        return sum;
    }

    private double[] Of(double[] arguments, int element) =>
        arguments.AsSpan(element * family.ArgumentCount, family.ArgumentCount).ToArray();

    private Prior Given(double[] arguments, int element) => family.Given(Of(arguments, element));
}
