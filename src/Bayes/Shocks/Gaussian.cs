using Bayes.Formulas;
using MathNet.Numerics;

namespace Bayes.Shocks;

/// <summary>The joint normal distribution of the shocks, with formulas for its moments.</summary>
/// <remarks>ε ~ N(μ, Σ). Independence shows as a covariance that is the constant 0. A linear formula is a + b'ε.</remarks>
internal sealed record Gaussian(Expr[] Mean, Expr[][] Covariance)
{
    public int Count => Mean.Length;

    /// <summary>The shocks that are not known for sure.</summary>
    public int[] Uncertain => [.. Enumerable.Range(0, Count).Where(shock => !IsKnown(shock))];

    /// <summary>The log density of a normal, at a distance from its mean.</summary>
    public static Expr DensityLn(Expr residual, Expr variance) =>
        -0.5 * residual * residual * (1 / variance) - (0.5 * Expr.Log(variance) + Constants.LogSqrt2Pi);

    public static Expr Density(Expr z) => Constants.InvSqrt2Pi * Expr.Exp(-0.5 * z * z);

    public static Expr Quantile(Expr probability) => Expr.Apply(Op.NormalQuantile, probability);

    public bool IsKnown(int shock) => Covariance[shock][shock].Is(0);

    public Expr Sd(int shock) => Expr.Sqrt(Covariance[shock][shock]);

    /// <summary>a + b'μ.</summary>
    public Expr MeanOf(Linear formula) =>
        formula.Constant + Expr.Sum(formula.Coefficients.Zip(Mean, (coefficient, mean) => coefficient * mean));

    /// <summary>Each shock's covariance with a linear formula: Σb.</summary>
    public Expr[] CovarianceWith(Linear formula) =>
        Array.ConvertAll(Covariance, row => Expr.Sum(row.Zip(formula.Coefficients, (entry, coefficient) => entry * coefficient)));

    /// <summary>b'Σb.</summary>
    public Expr VarianceOf(Linear formula) =>
        Expr.Sum(CovarianceWith(formula).Zip(formula.Coefficients, (entry, coefficient) => entry * coefficient));

    /// <summary>The distribution with a multiple of a direction added to its mean.</summary>
    public Gaussian Shifted(Expr[] direction, Expr multiple) =>
        this with
        {
            Mean = [.. Mean.Zip(direction, (mean, shift) => mean + multiple * shift)],
        };

    /// <summary>The distribution given a linear formula plus independent normal noise, and the log density of that observation.</summary>
    /// <remarks>
    /// The Kalman update. An observation y with noise variance ω² has the residual e = y - a - b'μ, with variance s² = b'Σb + ω².
    /// Then μ ← μ + Σb e/s² and Σ ← Σ - Σb b'Σ/s², and the density is that of N(0, s²) at e.
    /// </remarks>
    public (Gaussian Conditional, Expr DensityLn) Observe(Linear formula, Expr observed, Expr noiseVariance)
    {
        var crossCovariance = CovarianceWith(formula);
        var variance = VarianceOf(formula) + noiseVariance;
        var residual = observed - MeanOf(formula);
        var precision = 1 / variance;
        var means = Mean.Zip(crossCovariance, (mean, entry) => mean + entry * precision * residual);

        // The factors are in a fixed order, so that entries (i, j) and (j, i) are one formula.
        Expr Explained(int i, int j) => crossCovariance[Math.Min(i, j)] * crossCovariance[Math.Max(i, j)] * precision;
        var covariance = Covariance.Select((row, i) => row.Select((entry, j) => entry - Explained(i, j)).ToArray());
        return (new([.. means], [.. covariance]), DensityLn(residual, variance));
    }

    /// <summary>As <see cref="Observe"/>, for one shock that is observed exactly.</summary>
    public (Gaussian Conditional, Expr DensityLn) ConditionOnShock(int shock, Expr value)
    {
        var (conditional, densityLn) = Observe(Linear.Of(Expr.Shock(shock), Count)!, value, 0);
        conditional.Mean[shock] = value;
        for (var other = 0; other < Count; other++)
            conditional.Covariance[shock][other] = conditional.Covariance[other][shock] = 0;
        return (conditional, densityLn);
    }

    /// <summary>The Cholesky factor of the covariance of some shocks, in the order given. Row i has i + 1 entries.</summary>
    /// <remarks>Lᵢⱼ = (Σᵢⱼ - sᵢⱼ)/Lⱼⱼ and Lᵢᵢ = √(Σᵢᵢ - sᵢᵢ), where sᵢⱼ sums Lᵢₖ Lⱼₖ over the k before j.</remarks>
    public Expr[][] Cholesky(IReadOnlyList<int> shocks)
    {
        var factor = new Expr[shocks.Count][];
        for (var i = 0; i < factor.Length; i++)
        {
            factor[i] = new Expr[i + 1];
            for (var j = 0; j <= i; j++)
            {
                var remainder =
                    Covariance[shocks[i]][shocks[j]] - Expr.Sum(Enumerable.Range(0, j).Select(k => factor[i][k] * factor[j][k]));
                factor[i][j] = j == i ? Expr.Sqrt(remainder) : remainder * (1 / factor[j][j]);
            }
        }

        return factor;
    }

    /// <summary>All the shocks, with those listed made from standard normals z as μ + L z, and the rest at their means.</summary>
    public Expr[] Draw(IReadOnlyList<int> shocks, Func<int, Expr> standard)
    {
        var values = Mean.ToArray();
        var factor = Cholesky(shocks);
        foreach (var (i, shock) in shocks.Index())
            values[shock] += Expr.Sum(factor[i].Select((entry, k) => entry * standard(k)));
        return values;
    }
}
