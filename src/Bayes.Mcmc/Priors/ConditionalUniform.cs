namespace Bayes.Mcmc.Priors;

/// <summary>Uniform values whose ends (a, b) move with other parameters, and carry the map of <see cref="Interval"/> with them.</summary>
/// <remarks>∂x/∂b = 1 - ∂x/∂a, and ∂ln J/∂b = -∂ln J/∂a.</remarks>
internal sealed class ConditionalUniform(ParameterBlock block, int offset, IPriorArguments source)
    : ConditionalIndependent(block, offset, source, new("uniform", double.NegativeInfinity, double.PositiveInfinity), ordered: false)
{
    public override double Constrain(double[] arguments, ReadOnlySpan<double> free, Span<double> values)
    {
        var jacobianLn = 0.0;
        for (var i = 0; i < values.Length; i++)
        {
            var image = Ends(arguments, i).Constrain(free[i]);
            values[i] = image.Value;
            jacobianLn += Math.Log(image.Jacobian);
        }

        return jacobianLn;
    }

    public override void Unconstrain(double[] arguments, ReadOnlySpan<double> values, Span<double> free)
    {
        for (var i = 0; i < values.Length; i++)
            free[i] = Ends(arguments, i).Unconstrain(values[i]);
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
        for (var i = 0; i < values.Length; i++)
        {
            var image = Ends(arguments, i).Constrain(free[i]);
            var jacobianInLower = jacobian ? image.JacobianLnDerivativeInLower : 0;
            result[i] = gradient[i] * image.Jacobian + (jacobian ? image.JacobianLnDerivative : 0);
            adjoints[2 * i] += gradient[i] * image.ValueDerivativeInLower + jacobianInLower;
            adjoints[2 * i + 1] += gradient[i] * (1 - image.ValueDerivativeInLower) - jacobianInLower;
        }
    }

    protected override bool Supports(double[] arguments, ReadOnlySpan<double> values)
    {
        for (var i = 0; i < values.Length; i++)
        {
            if (!Ends(arguments, i).Contains(values[i]))
                return false;
        }

        return true;
    }

    private static Interval Ends(double[] arguments, int element) => new(arguments[2 * element], arguments[2 * element + 1]);
}
