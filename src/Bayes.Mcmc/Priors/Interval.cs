using MathNet.Numerics;

namespace Bayes.Mcmc.Priors;

/// <summary>An open interval, either end of which may be infinite, and Stan's map onto it from the whole line.</summary>
/// <remarks>
/// With σ the logistic function:
/// <code>
/// interval    x(y)               J = ∂x/∂y             ∂ln J/∂y        ∂x/∂a    ∂ln J/∂a
/// (-∞, ∞)     y                  1                     0               0        0
/// (a, ∞)      a + exp(y)         exp(y)                1               1        0
/// (-∞, b)     b - exp(-y)        exp(-y)               -1              0        0
/// (a, b)      a + (b - a) σ(y)   (b - a) σ(y) σ(-y)    σ(-y) - σ(y)    σ(-y)    -1/(b - a)
/// </code>
/// The third row has the sign of y reversed from Stan's, so that every map is increasing.
/// </remarks>
internal readonly record struct Interval(double Lower, double Upper)
{
    public bool Contains(double value) => value > Lower && value < Upper;

    public Image Constrain(double free)
    {
        switch (double.IsFinite(Lower), double.IsFinite(Upper))
        {
            case (false, false):
                return new(free, 1, 0, 0, 0);
            case (true, false):
                return new(Lower + Math.Exp(free), Math.Exp(free), 1, 1, 0);
            case (false, true):
                return new(Upper - Math.Exp(-free), Math.Exp(-free), -1, 0, 0);
            default:
                var fraction = SpecialFunctions.Logistic(free);
                var complement = SpecialFunctions.Logistic(-free);
                var width = Upper - Lower;

                // Measuring from the nearer end keeps the digits of a value close to it.
                var value = free < 0 ? Lower + width * fraction : Upper - width * complement;
                return new(value, width * fraction * complement, complement - fraction, complement, -1 / width);
        }
    }

    public double Unconstrain(double value)
    {
        if (!double.IsFinite(Lower) && !double.IsFinite(Upper))
            return value;
        var aboveLowerLn = double.IsFinite(Lower) ? Math.Log(value - Lower) : 0;
        var belowUpperLn = double.IsFinite(Upper) ? Math.Log(Upper - value) : 0;
        return aboveLowerLn - belowUpperLn;
    }

    /// <summary>A constrained value, with the derivatives that the chain rule needs.</summary>
    /// <param name="Value">The point in the interval.</param>
    /// <param name="Jacobian">Its derivative in the free coordinate.</param>
    /// <param name="JacobianLnDerivative">The derivative of the log Jacobian in the free coordinate.</param>
    /// <param name="ValueDerivativeInLower">The derivative of the value in the lower end.</param>
    /// <param name="JacobianLnDerivativeInLower">The derivative of the log Jacobian in the lower end.</param>
    internal readonly record struct Image(
        double Value,
        double Jacobian,
        double JacobianLnDerivative,
        double ValueDerivativeInLower,
        double JacobianLnDerivativeInLower
    );
}
