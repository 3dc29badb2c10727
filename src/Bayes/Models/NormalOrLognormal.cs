using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>A normal or lognormal distribution, with the mean and sd of its normal part as formulas.</summary>
internal sealed record NormalOrLognormal(Expr Mean, Expr Sd, bool InLogs)
{
    public static NormalOrLognormal Read(Formula formula, Func<NameUse, Expr> resolve)
    {
        var (family, arguments) = FormulaParser.ParseCall(formula, resolve);
        if (family is not ("normal" or "lognormal") || arguments is not [var mean, var sd])
            throw formula.Error(0, "expected normal(mean, sd) or lognormal(mean, sd)");
        return new(mean, sd, family == "lognormal");
    }

    /// <summary>The value at a standard normal score z: μ + σ z, or exp(μ + σ z).</summary>
    public Expr At(Expr score) => InLogs ? Expr.Exp(Mean + Sd * score) : Mean + Sd * score;
}
