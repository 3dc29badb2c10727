using MathNet.Numerics;

namespace Bayes.Mcmc.Priors;

/// <summary>An open interval, either end of which may be infinite, and Stan's map onto it from the whole line.</summary>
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
                var share = SpecialFunctions.Logistic(free);
                var rest = SpecialFunctions.Logistic(-free);
                var width = Upper - Lower;
                return new(free < 0 ? Lower + width * share : Upper - width * rest, width * share * rest, rest - share, rest, -1 / width);
        }
    }

    public double Unconstrain(double value) =>
        !double.IsFinite(Lower) && !double.IsFinite(Upper)
            ? value
            : (double.IsFinite(Lower) ? Math.Log(value - Lower) : 0) - (double.IsFinite(Upper) ? Math.Log(Upper - value) : 0);

    /// <summary>A constrained value, with the derivatives that the chain rule needs.</summary>
    /// <param name="Value">The point in the interval.</param>
    /// <param name="Jacobian">Its derivative in the free coordinate.</param>
    /// <param name="JacobianLnDerivative">The derivative of the log Jacobian in the free coordinate.</param>
    /// <param name="ValuePerLower">The derivative of the value in the lower end.</param>
    /// <param name="JacobianLnPerLower">The derivative of the log Jacobian in the lower end.</param>
    internal readonly record struct Image(
        double Value,
        double Jacobian,
        double JacobianLnDerivative,
        double ValuePerLower,
        double JacobianLnPerLower
    );
}
