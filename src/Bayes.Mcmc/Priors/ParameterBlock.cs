namespace Bayes.Mcmc.Priors;

/// <summary>A scalar or vector parameter: its prior, and the map to its values from unconstrained coordinates.</summary>
/// <remarks>
/// Here and in the derived types, y (<c>free</c>) is the unconstrained coordinates and x = x(y) (<c>values</c>) is the parameter.
/// The density of y is p(x(y)) |J(y)|, where J = ∂x/∂y is taken over the first <see cref="Dimension"/> values, which fix the rest.
/// </remarks>
internal abstract class ParameterBlock(int size, int dimension)
{
    /// <summary>The number of values.</summary>
    public int Size => size;

    /// <summary>The number of unconstrained coordinates.</summary>
    public int Dimension => dimension;

    /// <summary>What valid values look like, to finish the sentence "it must be ...".</summary>
    public abstract string Support { get; }

    public abstract double[] DefaultStart();

    /// <summary>A draw from the prior; null if it is improper.</summary>
    public abstract double[]? Draw(RandomStream random);

    public abstract bool Supports(ReadOnlySpan<double> values);

    /// <summary>One element's prior, where it has a simple form.</summary>
    public abstract Prior? Marginal(int element);

    /// <summary>Writes x(y) and returns ln |J(y)|.</summary>
    public abstract double Constrain(ReadOnlySpan<double> free, Span<double> values);

    public abstract void Unconstrain(ReadOnlySpan<double> values, Span<double> free);

    /// <summary>The log prior, up to a constant. Its gradient is added to <paramref name="gradient"/> unless that is empty.</summary>
    public abstract double DensityLn(ReadOnlySpan<double> values, Span<double> gradient);

    /// <summary>The constant that makes <see cref="DensityLn"/> integrate to one; null if the prior is improper.</summary>
    public abstract double? ConstantLn();

    /// <summary>Turns a gradient in the values into one in the coordinates, optionally with that of the log Jacobian.</summary>
    /// <remarks>
    /// With g = ∂f/∂x in <paramref name="gradient"/>, one entry a value, <paramref name="result"/> is overwritten by
    /// (∂x/∂y)'g, one entry a coordinate, plus ∂ln|J|/∂y if <paramref name="jacobian"/> is set.
    /// </remarks>
    public abstract void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    );
}
