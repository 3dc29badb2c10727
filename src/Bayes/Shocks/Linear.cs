using System.Runtime.CompilerServices;
using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>A formula as a constant plus a multiple of each shock, where the constant and the multiples are free of shocks.</summary>
internal sealed record Linear(Expr Constant, Expr[] Coefficients)
{
    /// <summary>Null if the formula is not of this form.</summary>
    public static Linear? Of(Expr formula, int shocks)
    {
        if (!formula.HasShocks || formula.Op == Op.Shock)
        {
            var coefficients = Enumerable.Range(0, shocks).Select(shock => formula.Equals(Expr.Shock(shock)) ? Expr.One : Expr.Zero);
            return new(formula.HasShocks ? 0 : formula, [.. coefficients]);
        }

        if (!RuntimeHelpers.TryEnsureSufficientExecutionStack())
            return null;
        var a = formula.Arguments[0];
        var b = formula.Arguments[^1];
        Linear? Combine(Expr left, Expr right, Func<Expr, Expr, Expr> join) =>
            Of(left, shocks) is { } first && Of(right, shocks) is { } second
                ? new(join(first.Constant, second.Constant), [.. first.Coefficients.Zip(second.Coefficients, join)])
                : null;
        return formula.Op switch
        {
            Op.Add => Combine(a, b, (left, right) => left + right),
            Op.Subtract => Combine(a, b, (left, right) => left - right),
            Op.Multiply when !a.HasShocks => Of(b, shocks)?.Times(a),
            Op.Multiply when !b.HasShocks => Of(a, shocks)?.Times(b),
            Op.Divide when !b.HasShocks => Of(a, shocks)?.Times(1 / b),
            Op.If when !a.HasShocks => Combine(formula.Arguments[1], b, (then, otherwise) =>
                then.Equals(otherwise) ? then : Expr.If(a, then, otherwise)
            ),
            Op.Log when Exponential.Of(a, shocks) is { } inner && inner.Offset.Is(0) => inner.Exponent with
            {
                Constant = inner.Exponent.Constant + Expr.Log(inner.Factor),
            },
            _ => null,
        };
    }

    public Linear Times(Expr factor) => new(Constant * factor, Array.ConvertAll(Coefficients, coefficient => coefficient * factor));
}
