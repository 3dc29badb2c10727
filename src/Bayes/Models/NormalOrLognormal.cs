using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>A normal or lognormal distribution, with the mean and sd of its normal part as formulas.</summary>
internal sealed record NormalOrLognormal(Expr Mean, Expr Sd, bool InLogs)
{
    public static NormalOrLognormal Read(Formula formula, Func<NameUse, Expr> resolve) =>
        FormulaParser.ParseCall(formula, resolve) is ("normal" or "lognormal", [var mean, var sd]) and var (family, _)
            ? new(mean, sd, family == "lognormal")
            : throw formula.Error(0, "expected normal(mean, sd) or lognormal(mean, sd)");

    /// <summary>The value at a standard normal score.</summary>
    public Expr At(Expr score) => InLogs ? Expr.Exp(Mean + Sd * score) : Mean + Sd * score;
}
