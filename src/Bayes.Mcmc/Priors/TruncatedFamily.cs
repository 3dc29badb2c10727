using MathNet.Numerics;
using MathNet.Numerics.Distributions;

namespace Bayes.Mcmc.Priors;

/// <summary>A family of <see cref="Prior"/> between fixed bounds, as a function of its arguments.</summary>
/// <remarks>
/// On (l, u) the log density is ln p(x | a) - ln m(a), where m = F(u | a) - F(l | a). The mass is found in logs, from the nearer tail.
/// A uniform's bounds must already be in its arguments.
/// </remarks>
/// <param name="Name">The family.</param>
/// <param name="Lower">The lower bound; minus infinity unless it is inside the family's support.</param>
/// <param name="Upper">The upper bound, likewise.</param>
internal sealed record TruncatedFamily(string Name, double Lower, double Upper)
{
    /// <summary>Beyond this many sd a normal tail is its asymptotic series, whose first omitted term is then below 10⁻¹¹.</summary>
    private const double AsymptoticScore = 35;

    /// <summary>The step in a shape, relative to the distance over which the distribution changes.</summary>
    private const double ShapeStep = 1e-3;

    public int ArgumentCount { get; } = Prior.Families[Name].Length;

    public bool IsTruncated => double.IsFinite(Lower) || double.IsFinite(Upper);

    /// <summary>Whether its last two arguments are a location and a scale: of the value, or for a lognormal of its log.</summary>
    public bool HasLocationAndScale => Name is "normal" or "lognormal" or "student_t" or "cauchy";

    public Prior Given(double[] arguments)
    {
        var whole = Prior.Of(Name, arguments);
        if (!IsTruncated)
            return whole;
        var massLn = MassLn(arguments, Lower, Upper);
        return new(
            Math.Max(Lower, whole.Lower),
            Math.Min(Upper, whole.Upper),
            x => whole.DensityLn(x) - massLn,
            whole.DensityLnDerivative,
            x => Math.Exp(MassLn(arguments, Lower, x) - massLn)
        );
    }

    /// <summary>Whether the bounds leave a mass that can be computed.</summary>
    public bool HasMass(double[] arguments) => !IsTruncated || double.IsFinite(MassLn(arguments, Lower, Upper));

    /// <summary>The derivatives of the log density at a value, in each argument.</summary>
    public double[] ArgumentGradient(double[] arguments, double value)
    {
        var gradient = UntruncatedGradient(arguments, value);
        for (var k = 0; k < gradient.Length && IsTruncated; k++)
            gradient[k] -= MassLnDerivative(arguments, k);
        return gradient;
    }

    /// <summary>ln(1 - Φ(z)).</summary>
    private static double NormalTailLn(double z)
    {
        if (z < AsymptoticScore)
            return Math.Log(SpecialFunctions.Erfc(z / Constants.Sqrt2) / 2);
        var r = 1 / (z * z);
        return -z * z / 2 - Math.Log(z) - Constants.LogSqrt2Pi + Math.Log(1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r))));
    }

    private static double[] NormalGradient(double z, double sd) => [z / sd, (z * z - 1) / sd];

    /// <remarks>With z the standardised value, w = (ν + 1) / (ν + z²) is the weight by which it differs from a normal.</remarks>
    private static double[] StudentGradient(double freedom, double z, double scale)
    {
        var weight = (freedom + 1) / (freedom + z * z);
        var digammas = SpecialFunctions.DiGamma((freedom + 1) / 2) - SpecialFunctions.DiGamma(freedom / 2);
        var inFreedom = (digammas - Math.Log(1 + z * z / freedom) + (weight * z * z - 1) / freedom) / 2;
        return [inFreedom, weight * z / scale, (weight * z * z - 1) / scale];
    }

    private double[] UntruncatedGradient(double[] arguments, double x) =>
        (Name, arguments) switch
        {
            ("normal", [var mean, var sd]) => NormalGradient((x - mean) / sd, sd),
            ("lognormal", [var mean, var sd]) => NormalGradient((Math.Log(x) - mean) / sd, sd),
            ("student_t", [var freedom, var location, var scale]) => StudentGradient(freedom, (x - location) / scale, scale),
            ("cauchy", [var location, var scale]) => StudentGradient(1, (x - location) / scale, scale)[1..],
            ("uniform", [var lower, var upper]) => [1 / (upper - lower), -1 / (upper - lower)],
            ("beta", [var a, var b]) =>
            [
                Math.Log(x) - SpecialFunctions.DiGamma(a) + SpecialFunctions.DiGamma(a + b),
                Math.Log(1 - x) - SpecialFunctions.DiGamma(b) + SpecialFunctions.DiGamma(a + b),
            ],
            ("gamma", [var shape, var rate]) => [Math.Log(rate * x) - SpecialFunctions.DiGamma(shape), shape / rate - x],
            ("inv_gamma", [var shape, var scale]) => [Math.Log(scale / x) - SpecialFunctions.DiGamma(shape), shape / scale - 1 / x],
            ("exponential", [var rate]) => [1 / rate - x],
            _ => throw new InvalidOperationException($"The prior {Name} has no arguments."),
        };

    /// <summary>The log of the mass on one side of a point inside the support: above it if the sign is 1, and below it if -1.</summary>
    private double TailLn(double[] arguments, double x, int sign)
    {
        double GammaTailLn(double shape, double at, int side) =>
            Math.Log(side > 0 ? SpecialFunctions.GammaUpperRegularized(shape, at) : SpecialFunctions.GammaLowerRegularized(shape, at));
        return (Name, arguments) switch
        {
            _ when double.IsInfinity(x) => sign * x < 0 ? 0 : double.NegativeInfinity,
            ("normal", [var mean, var sd]) => NormalTailLn(sign * (x - mean) / sd),
            ("lognormal", [var mean, var sd]) => NormalTailLn(sign * (Math.Log(x) - mean) / sd),
            ("student_t", [var freedom, var location, var scale]) => Math.Log(StudentT.CDF(0, 1, freedom, sign * (location - x) / scale)),
            ("cauchy", [var location, var scale]) => Math.Log(Math.Atan2(scale, sign * (x - location)) / Math.PI),
            ("beta", [var a, var b]) => Math.Log(sign > 0 ? Beta.CDF(b, a, 1 - x) : Beta.CDF(a, b, x)),
            ("gamma", [var shape, var rate]) => GammaTailLn(shape, rate * x, sign),
            ("inv_gamma", [var shape, var scale]) => GammaTailLn(shape, scale / x, -sign),
            ("exponential", [var rate]) => sign > 0 ? -rate * x : GammaTailLn(1, rate * x, sign),
            _ => throw new InvalidOperationException($"The prior {Name} is not truncated by its mass."),
        };
    }

    private double MassLn(double[] arguments, double lower, double upper)
    {
        var aboveLn = TailLn(arguments, lower, 1);
        var belowLn = TailLn(arguments, upper, -1);
        var tailLn = Math.Min(aboveLn, belowLn);
        var beyondLn = aboveLn < belowLn ? TailLn(arguments, upper, 1) : TailLn(arguments, lower, -1);
        return beyondLn >= tailLn ? double.NegativeInfinity : tailLn + Math.Log(1 - Math.Exp(beyondLn - tailLn));
    }

    /// <remarks>
    /// A location, a scale or a rate moves the quantile at x with a known velocity v(x), so ∂m/∂a = p(l) v(l) - p(u) v(u).
    /// In a shape, F has no closed derivative, and ln m is differenced to fourth order.
    /// </remarks>
    private double MassLnDerivative(double[] arguments, int k)
    {
        if (Name == "beta" || (k == 0 && Name is "student_t" or "gamma" or "inv_gamma"))
        {
            var step = ShapeStep * Math.Min(arguments[k], Math.Sqrt(arguments[k]));
            double At(int steps) => MassLn([.. arguments.Select((value, j) => j == k ? value + steps * step : value)], Lower, Upper);
            return (8 * (At(1) - At(-1)) - (At(2) - At(-2))) / (12 * step);
        }

        var isLast = k == arguments.Length - 1;
        double Velocity(double x) =>
            Name switch
            {
                "gamma" or "exponential" => -x / arguments[k],
                "inv_gamma" => x / arguments[k],
                "lognormal" => isLast ? x * (Math.Log(x) - arguments[0]) / arguments[k] : x,
                _ => isLast ? (x - arguments[k - 1]) / arguments[k] : 1,
            };
        var truncated = Given(arguments);
        double Flow(double bound) => double.IsFinite(bound) ? Math.Exp(truncated.DensityLn(bound)) * Velocity(bound) : 0;
        return Flow(Lower) - Flow(Upper);
    }
}
