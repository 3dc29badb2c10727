using Bayes.Formulas;
using MathNet.Numerics;

namespace Bayes.Shocks;

/// <summary>The law of the shocks, with formulas for moments. Independence shows as a covariance that is the constant 0.</summary>
internal sealed record Gaussian(Expr[] Mean, Expr[][] Covariance)
{
    public int Count => Mean.Length;

    /// <summary>The shocks that are not known for sure.</summary>
    public int[] Uncertain => [.. Enumerable.Range(0, Count).Where(shock => !IsKnown(shock))];

    public static Expr DensityLn(Expr gap, Expr variance) =>
        -0.5 * gap * gap * (1 / variance) - (0.5 * Expr.Log(variance) + Constants.LogSqrt2Pi);

    public static Expr Density(Expr z) => Constants.InvSqrt2Pi * Expr.Exp(-0.5 * z * z);

    public static Expr Quantile(Expr probability) => Expr.Apply(Op.NormalQuantile, probability);

    public bool IsKnown(int shock) => Covariance[shock][shock].Is(0);

    public Expr Sd(int shock) => Expr.Sqrt(Covariance[shock][shock]);

    public Expr MeanOf(Linear formula) => formula.Constant + Expr.Sum(formula.Coefficients.Zip(Mean, (slope, mean) => slope * mean));

    /// <summary>Each shock's covariance with a linear formula.</summary>
    public Expr[] With(Linear formula) =>
        Array.ConvertAll(Covariance, row => Expr.Sum(row.Zip(formula.Coefficients, (entry, slope) => entry * slope)));

    public Expr VarianceOf(Linear formula) => Expr.Sum(With(formula).Zip(formula.Coefficients, (entry, slope) => entry * slope));

    public Gaussian Shifted(Expr[] by, Expr multiple) => this with { Mean = [.. Mean.Zip(by, (mean, shift) => mean + multiple * shift)] };

    /// <summary>The law after seeing a linear formula plus independent noise, and the log density of what was seen.</summary>
    public (Gaussian Law, Expr DensityLn) Observe(Linear formula, Expr seen, Expr noiseVariance)
    {
        var with = With(formula);
        var variance = VarianceOf(formula) + noiseVariance;
        var gap = seen - MeanOf(formula);
        var covariance = Covariance.Select(
            (row, i) => row.Select((entry, j) => entry - with[Math.Min(i, j)] * with[Math.Max(i, j)] * (1 / variance)).ToArray()
        );
        return (new([.. Mean.Zip(with, (mean, entry) => mean + entry * (1 / variance) * gap)], [.. covariance]), DensityLn(gap, variance));
    }

    /// <summary>The same for one shock seen exactly.</summary>
    public (Gaussian Law, Expr DensityLn) ConditionOnShock(int shock, Expr value)
    {
        var (law, densityLn) = Observe(Linear.Of(Expr.Shock(shock), Count)!, value, 0);
        law.Mean[shock] = value;
        for (var other = 0; other < Count; other++)
            law.Covariance[shock][other] = law.Covariance[other][shock] = 0;
        return (law, densityLn);
    }

    /// <summary>The lower triangular root of the covariance of some shocks, in the order given.</summary>
    public Expr[][] Cholesky(IReadOnlyList<int> shocks)
    {
        var factor = new Expr[shocks.Count][];
        for (var i = 0; i < factor.Length; i++)
        {
            factor[i] = new Expr[i + 1];
            for (var j = 0; j <= i; j++)
            {
                var rest = Covariance[shocks[i]][shocks[j]] - Expr.Sum(Enumerable.Range(0, j).Select(k => factor[i][k] * factor[j][k]));
                factor[i][j] = j == i ? Expr.Sqrt(rest) : rest * (1 / factor[j][j]);
            }
        }

        return factor;
    }

    /// <summary>All the shocks, with those listed made from standard normals and the rest at their means.</summary>
    public Expr[] Draw(IReadOnlyList<int> shocks, Func<int, Expr> standard)
    {
        var values = Mean.ToArray();
        var factor = Cholesky(shocks);
        foreach (var (i, shock) in shocks.Index())
            values[shock] += Expr.Sum(factor[i].Select((entry, k) => entry * standard(k)));
        return values;
    }
}
