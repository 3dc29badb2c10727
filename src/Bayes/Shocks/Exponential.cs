using System.Runtime.CompilerServices;
using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>A formula as offset + factor * exp(exponent), with only the exponent holding shocks: a log-normal wage, say.</summary>
internal sealed record Exponential(Expr Offset, Expr Factor, Linear Exponent)
{
    /// <summary>Null if the formula is not of this form.</summary>
    public static Exponential? Of(Expr formula, int shocks)
    {
        if (formula.Op == Op.Exp)
            return Linear.Of(formula.Arguments[0], shocks) is { } exponent ? new(0, 1, exponent) : null;
        if (formula.Arguments is not [var a, var b] || a.HasShocks == b.HasShocks || !RuntimeHelpers.TryEnsureSufficientExecutionStack())
            return null;
        if (Of(a.HasShocks ? a : b, shocks) is not { } inner)
            return null;
        var other = a.HasShocks ? b : a;
        return formula.Op switch
        {
            Op.Add => inner with { Offset = inner.Offset + other },
            Op.Subtract when a.HasShocks => inner with { Offset = inner.Offset - b },
            Op.Subtract => new(a - inner.Offset, -inner.Factor, inner.Exponent),
            Op.Multiply => new(inner.Offset * other, inner.Factor * other, inner.Exponent),
            Op.Divide when a.HasShocks => new(inner.Offset * (1 / b), inner.Factor / b, inner.Exponent),
            _ => null,
        };
    }
}
