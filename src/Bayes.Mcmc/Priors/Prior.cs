using MathNet.Numerics;
using MathNet.Numerics.Distributions;

namespace Bayes.Mcmc.Priors;

/// <summary>A prior on one number, with Stan's arguments.</summary>
/// <param name="Lower">Where the support begins.</param>
/// <param name="Upper">Where the support ends.</param>
/// <param name="DensityLn">The log density inside the support.</param>
/// <param name="DensityLnDerivative">The derivative of the log density.</param>
/// <param name="Cdf">The distribution function; null for an improper prior.</param>
internal sealed record Prior(
    double Lower,
    double Upper,
    Func<double, double> DensityLn,
    Func<double, double> DensityLnDerivative,
    Func<double, double>? Cdf
)
{
    private const double Infinity = double.PositiveInfinity;

    /// <summary>With less mass than this between the bounds, a difference of the distribution function has no digits left.</summary>
    private const double MinTruncatedMass = 1e-12;

    /// <summary>Each family's arguments. A trailing + marks one that must be positive.</summary>
    public static IReadOnlyDictionary<string, string[]> Families { get; } =
        new Dictionary<string, string[]>
        {
            ["normal"] = ["mean", "sd+"],
            ["lognormal"] = ["log mean", "log sd+"],
            ["student_t"] = ["degrees of freedom+", "location", "scale+"],
            ["cauchy"] = ["location", "scale+"],
            ["uniform"] = ["lower", "upper"],
            ["beta"] = ["alpha+", "beta+"],
            ["gamma"] = ["shape+", "rate+"],
            ["inv_gamma"] = ["shape+", "scale+"],
            ["exponential"] = ["rate+"],
            ["flat"] = [],
        };

    /// <summary>Why these arguments do not make a prior of this family, or null if they do.</summary>
    public static string? ValidationError(string family, double[] arguments)
    {
        var names = Families[family];
        if (arguments.Length != names.Length)
            return $"write it as {family}({string.Join(", ", names.Select(name => name.TrimEnd('+')))})";
        foreach (var (name, value) in names.Zip(arguments))
        {
            if (!double.IsFinite(value) || (name.EndsWith('+') && value <= 0))
                return $"its {name.TrimEnd('+')} must be {(name.EndsWith('+') ? "positive" : "finite")}";
        }

        return family == "uniform" && arguments[0] >= arguments[1] ? "its lower end must be below its upper end" : null;
    }

    public static Prior Of(string family, params double[] arguments) =>
        (family, arguments) switch
        {
            ("normal", [var mean, var sd]) => new(
                -Infinity,
                Infinity,
                x => Normal.PDFLn(mean, sd, x),
                x => (mean - x) / (sd * sd),
                x => Normal.CDF(mean, sd, x)
            ),
            ("lognormal", [var mean, var sd]) => new(
                0,
                Infinity,
                x => LogNormal.PDFLn(mean, sd, x),
                x => ((mean - Math.Log(x)) / (sd * sd) - 1) / x,
                x => LogNormal.CDF(mean, sd, x)
            ),
            ("student_t", [var freedom, var location, var scale]) => new(
                -Infinity,
                Infinity,
                x => StudentT.PDFLn(location, scale, freedom, x),
                x => (freedom + 1) * (location - x) / (freedom * scale * scale + (x - location) * (x - location)),
                x => StudentT.CDF(location, scale, freedom, x)
            ),
            ("cauchy", [var location, var scale]) => Of("student_t", 1, location, scale),
            ("uniform", [var lower, var upper]) => new(
                lower,
                upper,
                _ => -Math.Log(upper - lower),
                _ => 0,
                x => (x - lower) / (upper - lower)
            ),
            ("beta", [var a, var b]) => new(0, 1, x => Beta.PDFLn(a, b, x), x => (a - 1) / x - (b - 1) / (1 - x), x => Beta.CDF(a, b, x)),
            ("gamma", [var shape, var rate]) => new(
                0,
                Infinity,
                x => Gamma.PDFLn(shape, rate, x),
                x => (shape - 1) / x - rate,
                x => SpecialFunctions.GammaLowerRegularized(shape, rate * x)
            ),
            ("inv_gamma", [var shape, var scale]) => new(
                0,
                Infinity,
                x => Gamma.PDFLn(shape, scale, 1 / x) - 2 * Math.Log(x),
                x => (scale / x - shape - 1) / x,
                x => SpecialFunctions.GammaUpperRegularized(shape, scale / x)
            ),
            ("exponential", [var rate]) => Of("gamma", 1, rate),
            ("flat", []) => new(-Infinity, Infinity, _ => 0, _ => 0, null),
            _ => throw new ArgumentException($"No prior {family} takes {arguments.Length} arguments.", nameof(family)),
        };

    /// <summary>This prior truncated to an interval. A flat prior between two finite bounds becomes uniform.</summary>
    /// <remarks>On (a, b), with mass m = F(b) - F(a), the density is p(x)/m and the distribution function is (F(x) - F(a))/m.</remarks>
    public Prior Truncated(double lower, double upper)
    {
        lower = Math.Max(lower, Lower);
        upper = Math.Min(upper, Upper);
        if (Cdf is not { } cdf)
            return double.IsFinite(upper - lower) ? Of("uniform", lower, upper) : this with { Lower = lower, Upper = upper };
        if (lower == Lower && upper == Upper)
            return this;

        var massBelow = lower == Lower ? 0 : cdf(lower);
        var mass = (upper == Upper ? 1 : cdf(upper)) - massBelow;

        // Far out in a tail the normalising constant is lost, but the density still holds up to that constant.
        return mass > MinTruncatedMass
            ? new(lower, upper, x => DensityLn(x) - Math.Log(mass), DensityLnDerivative, x => (cdf(x) - massBelow) / mass)
            : new(lower, upper, DensityLn, DensityLnDerivative, null);
    }

    /// <summary>The quantile, by bisection. An improper prior has none, and gives an ordinary point of its support.</summary>
    /// <remarks>Solves F(x(sinh t)) = probability for t, where x is the map of <see cref="Interval"/> onto the support.</remarks>
    public double Quantile(double probability)
    {
        var support = new Interval(Lower, Upper);
        if (Cdf is null)
            return support.Constrain(SpecialFunctions.Logit(probability)).Value;

        // On the sinh scale one bracket covers every magnitude.
        var halfWidth = double.IsFinite(Lower) || double.IsFinite(Upper) ? 7.0 : 200;
        var low = -halfWidth;
        var high = halfWidth;
        while (true)
        {
            var middle = (low + high) / 2;
            var value = support.Constrain(Math.Sinh(middle)).Value;
            var residual = Residual(value);
            if (residual == 0 || high - low < 1e-30 || middle == low || middle == high)
                return value;
            if (residual < 0)
                low = middle;
            else
                high = middle;
        }

        double Residual(double value)
        {
            if (value <= Lower)
                return -1;
            return value >= Upper ? 1 : Cdf(value) - probability;
        }
    }
}
