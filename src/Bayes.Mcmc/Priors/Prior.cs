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
    public static string? Incompatibility(string family, double[] arguments)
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
            ("student_t", [var freedom, var centre, var scale]) => new(
                -Infinity,
                Infinity,
                x => StudentT.PDFLn(centre, scale, freedom, x),
                x => (freedom + 1) * (centre - x) / (freedom * scale * scale + (x - centre) * (x - centre)),
                x => StudentT.CDF(centre, scale, freedom, x)
            ),
            ("cauchy", [var centre, var scale]) => Of("student_t", 1, centre, scale),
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

    /// <summary>This prior cut to an interval. A flat prior between two finite bounds becomes uniform.</summary>
    public Prior Truncated(double lower, double upper)
    {
        lower = Math.Max(lower, Lower);
        upper = Math.Min(upper, Upper);
        if (Cdf is not { } cumulative)
            return double.IsFinite(upper - lower) ? Of("uniform", lower, upper) : this with { Lower = lower, Upper = upper };
        if (lower == Lower && upper == Upper)
            return this;

        var below = lower == Lower ? 0 : cumulative(lower);
        var mass = (upper == Upper ? 1 : cumulative(upper)) - below;

        // So far out in a tail the distribution function has no digits left, but the density's shape still holds.
        return mass > 1e-12
            ? new(lower, upper, x => DensityLn(x) - Math.Log(mass), DensityLnDerivative, x => (cumulative(x) - below) / mass)
            : new(lower, upper, DensityLn, DensityLnDerivative, null);
    }

    /// <summary>The quantile, by bisection. An improper prior has none, and gives an ordinary point of its support.</summary>
    public double Quantile(double probability)
    {
        var support = new Interval(Lower, Upper);
        if (Cdf is null)
            return support.Constrain(SpecialFunctions.Logit(probability)).Value;

        // On the sinh scale one bracket covers every magnitude.
        var reach = double.IsFinite(Lower) || double.IsFinite(Upper) ? 7.0 : 200;
        var low = -reach;
        var high = reach;
        while (true)
        {
            var middle = (low + high) / 2;
            var value = support.Constrain(Math.Sinh(middle)).Value;
            var excess =
                value <= Lower ? -1
                : value >= Upper ? 1
                : Cdf(value) - probability;
            if (excess == 0 || high - low < 1e-30 || middle == low || middle == high)
                return value;
            (low, high) = excess < 0 ? (middle, high) : (low, middle);
        }
    }
}
