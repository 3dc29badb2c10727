using MathNet.Numerics;
using static System.FormattableString;

namespace Bayes.Mcmc.Priors;

/// <summary>Values that share one prior. If they are ordered, each one is the lower bound of the next.</summary>
/// <remarks>
/// Each xᵢ is the map of <see cref="Interval"/> from yᵢ onto (aᵢ, b). The bounds are the prior's, except that aᵢ = xᵢ₋₁ for ordered
/// values after the first. The Jacobian is triangular, so ln |J| = Σᵢ ln Jᵢ, with Jᵢ = ∂xᵢ/∂yᵢ.
/// </remarks>
internal sealed class IndependentBlock(Prior prior, int size = 1, bool ordered = false) : ParameterBlock(size, size)
{
    public override string Support =>
        (ordered ? "strictly increasing and " : "")
        + (double.IsFinite(prior.Lower), double.IsFinite(prior.Upper)) switch
        {
            (true, true) => Invariant($"strictly between {prior.Lower} and {prior.Upper}"),
            (true, false) => Invariant($"above {prior.Lower}"),
            (false, true) => Invariant($"below {prior.Upper}"),
            _ => "finite",
        };

    public override double[] DefaultStart() =>
        [.. Enumerable.Range(1, Size).Select(rank => prior.Quantile(ordered ? rank / (Size + 1.0) : 0.5))];

    public override double[]? Draw(RandomStream random)
    {
        var draws = Enumerable.Range(0, Size).Select(_ => prior.Quantile(random.NextDouble()));
        return prior.Cdf is null ? null : [.. ordered ? draws.Order() : draws];
    }

    public override bool Supports(ReadOnlySpan<double> values)
    {
        for (var i = 0; i < Size; i++)
        {
            if (!Bounds(values, i).Contains(values[i]))
                return false;
        }

        return true;
    }

    public override Prior? Marginal(int element) => ordered && Size > 1 ? null : prior;

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values)
    {
        var jacobianLn = 0.0;
        for (var i = 0; i < Size; i++)
        {
            var image = Bounds(values, i).Constrain(free[i]);
            values[i] = image.Value;
            jacobianLn += Math.Log(image.Jacobian);
        }

        return jacobianLn;
    }

    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free)
    {
        for (var i = 0; i < Size; i++)
            free[i] = Bounds(values, i).Unconstrain(values[i]);
    }

    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient)
    {
        var sum = 0.0;
        for (var i = 0; i < Size; i++)
        {
            sum += prior.DensityLn(values[i]);
            if (!gradient.IsEmpty)
                gradient[i] += prior.DensityLnDerivative(values[i]);
        }

        return sum;
    }

    /// <remarks>One order in n! is allowed to ordered values.</remarks>
    public override double? ConstantLn() => prior.Cdf is null ? null : SpecialFunctions.FactorialLn(ordered ? Size : 0);

    /// <remarks>
    /// An ordered value also moves the lower bound of the next, so the adjoints λ run backwards:
    /// <code>
    /// λᵢ = gᵢ + λᵢ₊₁ ∂xᵢ₊₁/∂aᵢ₊₁ + ∂ln Jᵢ₊₁/∂aᵢ₊₁      (λᵢ = gᵢ for the last value, and for values that are not ordered)
    /// resultᵢ = λᵢ Jᵢ + ∂ln Jᵢ/∂yᵢ
    /// </code>
    /// The terms in ln J are left out unless <paramref name="jacobian"/> is set.
    /// </remarks>
    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        var adjointFromNext = 0.0;
        for (var i = Size - 1; i >= 0; i--)
        {
            var image = Bounds(values, i).Constrain(free[i]);
            var valueAdjoint = gradient[i] + adjointFromNext;
            result[i] = valueAdjoint * image.Jacobian + (jacobian ? image.JacobianLnDerivative : 0);
            adjointFromNext = ordered
                ? valueAdjoint * image.ValueDerivativeInLower + (jacobian ? image.JacobianLnDerivativeInLower : 0)
                : 0;
        }
    }

    private Interval Bounds(ReadOnlySpan<double> values, int i) => new(ordered && i > 0 ? values[i - 1] : prior.Lower, prior.Upper);
}
