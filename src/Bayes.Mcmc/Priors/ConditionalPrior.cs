namespace Bayes.Mcmc.Priors;

/// <summary>A prior's arguments, as a differentiable function of all parameters' values. Safe to share between threads.</summary>
internal interface IPriorArguments
{
    /// <summary>The values that it reads.</summary>
    int[] Parameters { get; }

    double[] At(ReadOnlySpan<double> parameters);

    /// <summary>Adds Σₖ sₖ ∂aₖ/∂θ to a gradient, for the arguments a and the seeds s.</summary>
    void Reverse(ReadOnlySpan<double> parameters, ReadOnlySpan<double> seeds, Span<double> gradient);
}

/// <summary>The prior p(x | a) of a block whose arguments a depend on other parameters, or differ from element to element.</summary>
/// <remarks>
/// The methods are those of <see cref="ParameterBlock"/>, given a. Whatever depends on a adds its derivatives to the arguments' adjoints.
/// Unless it is overridden, the map from unconstrained coordinates is that of <see cref="Block"/>, and does not depend on a.
/// </remarks>
/// <param name="block">Has the right support and map. Its density is not used.</param>
/// <param name="offset">Where its values start among all parameters'.</param>
/// <param name="source">Gives the arguments.</param>
internal abstract class ConditionalPrior(ParameterBlock block, int offset, IPriorArguments source)
{
    public ParameterBlock Block => block;

    public int Offset => offset;

    public IPriorArguments Arguments => source;

    /// <summary>What <see cref="DensityLn"/> leaves out, since it does not depend on the arguments.</summary>
    public virtual double ConstantLn => 0;

    /// <summary>Why some arguments do not make a prior, or null if they do.</summary>
    public abstract string? ValidationError(double[] arguments);

    public abstract double[] DefaultStart(double[] arguments);

    public abstract double[] Draw(double[] arguments, RandomStream random);

    /// <summary>One element's prior given the arguments, where it has a simple form.</summary>
    public abstract Prior? Marginal(double[] arguments, int element);

    /// <summary>The log prior, with every constant that depends on the arguments. Gradients are skipped if they are empty.</summary>
    public abstract double DensityLn(double[] arguments, ReadOnlySpan<double> values, Span<double> gradient, Span<double> adjoints);

    /// <summary>Whether all parameters' values give it valid arguments, and put its own values in its support.</summary>
    public bool Supports(ReadOnlySpan<double> parameters)
    {
        var arguments = source.At(parameters);
        return ValidationError(arguments) is null && Supports(arguments, parameters.Slice(offset, block.Size));
    }

    public virtual double Constrain(double[] arguments, ReadOnlySpan<double> free, Span<double> values) => block.Constrain(free, values);

    public virtual void Unconstrain(double[] arguments, ReadOnlySpan<double> values, Span<double> free) => block.Unconstrain(values, free);

    public virtual void UnconstrainedGradient(
        double[] arguments,
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result,
        Span<double> adjoints
    ) => block.UnconstrainedGradient(free, values, gradient, jacobian, result);

    protected virtual bool Supports(double[] arguments, ReadOnlySpan<double> values) => block.Supports(values);
}
