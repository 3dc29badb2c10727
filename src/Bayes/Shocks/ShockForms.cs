using System.Runtime.CompilerServices;
using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>A formula as a constant plus a multiple of each shock, where the constant and the multiples are free of shocks.</summary>
internal sealed record Linear(Expr Constant, Expr[] Coefficients)
{
    public static Linear? Of(Expr formula, int shocks)
    {
        if (!formula.HasShocks || formula.Op == Op.Shock)
            return new(
                formula.HasShocks ? 0 : formula,
                [.. Enumerable.Range(0, shocks).Select(shock => formula.Equals(Expr.Shock(shock)) ? Expr.One : Expr.Zero)]
            );
        if (!RuntimeHelpers.TryEnsureSufficientExecutionStack())
            return null;
        var a = formula.Arguments[0];
        var b = formula.Arguments[^1];
        Linear? Both(Expr left, Expr right, Func<Expr, Expr, Expr> join) =>
            Of(left, shocks) is { } first && Of(right, shocks) is { } second
                ? new(join(first.Constant, second.Constant), [.. first.Coefficients.Zip(second.Coefficients, join)])
                : null;
        return formula.Op switch
        {
            Op.Add => Both(a, b, (left, right) => left + right),
            Op.Subtract => Both(a, b, (left, right) => left - right),
            Op.Multiply when !a.HasShocks => Of(b, shocks)?.Times(a),
            Op.Multiply when !b.HasShocks => Of(a, shocks)?.Times(b),
            Op.Divide when !b.HasShocks => Of(a, shocks)?.Times(1 / b),
            Op.If when !a.HasShocks => Both(formula.Arguments[1], b, (then, otherwise) =>
                then.Equals(otherwise) ? then : Expr.If(a, then, otherwise)
            ),
            Op.Log when Exponential.Of(a, shocks) is { } inner && inner.Offset.Is(0) => inner.Exponent with
            {
                Constant = inner.Exponent.Constant + Expr.Log(inner.Factor),
            },
            _ => null,
        };
    }

    public Linear Times(Expr factor) => new(Constant * factor, Array.ConvertAll(Coefficients, slope => slope * factor));
}

/// <summary>A formula as offset + factor * exp(exponent), with only the exponent holding shocks: a log-normal wage, say.</summary>
internal sealed record Exponential(Expr Offset, Expr Factor, Linear Exponent)
{
    public static Exponential? Of(Expr formula, int shocks)
    {
        if (formula.Op == Op.Exp)
            return Linear.Of(formula.Arguments[0], shocks) is { } exponent ? new(0, 1, exponent) : null;
        if (formula.Arguments is not [var a, var b] || a.HasShocks == b.HasShocks || !RuntimeHelpers.TryEnsureSufficientExecutionStack())
            return null;
        var inner = Of(a.HasShocks ? a : b, shocks);
        var other = a.HasShocks ? b : a;
        return inner is null
            ? null
            : formula.Op switch
            {
                Op.Add => inner with { Offset = inner.Offset + other },
                Op.Subtract => a.HasShocks
                    ? inner with
                    {
                        Offset = inner.Offset - b,
                    }
                    : new(a - inner.Offset, -inner.Factor, inner.Exponent),
                Op.Multiply => new(inner.Offset * other, inner.Factor * other, inner.Exponent),
                Op.Divide when a.HasShocks => new(inner.Offset * (1 / b), inner.Factor / b, inner.Exponent),
                _ => null,
            };
    }
}

/// <summary>Where a formula that is monotone in one shock crosses a level.</summary>
/// <param name="Root">The shock's value there; infinite if the formula never gets there.</param>
/// <param name="Sign">1 if the formula rises with the shock, and -1 if it falls.</param>
internal sealed record MonotoneInverse(Expr Root, Expr Sign)
{
    /// <summary>Undoes the formula an operation at a time. Null unless it holds one shock, in one place, under invertible operations.</summary>
    public static MonotoneInverse? Of(Expr formula, Expr level) => formula.Leaves(Op.Shock).Count() == 1 ? Undo(formula, level, 1) : null;

    /// <summary>One over a slope of known sign. A slope of zero counts as a tiny one, since the sign of a zero is an accident.</summary>
    public static Expr Reciprocal(Expr slope, Expr sign) => sign / Expr.Max(Expr.Apply(Op.Abs, slope), 1e-100);

    private static Expr SignOf(Expr value) => value.Op == Op.Exp ? 1 : Expr.If(Expr.Less(value, 0), -1, 1);

    private static MonotoneInverse? Undo(Expr formula, Expr level, Expr sign)
    {
        if (formula.Op == Op.Shock)
            return new(level, sign);
        if (!formula.HasShocks)
            return new(sign * Expr.If(Expr.Less(sign * formula, sign * level), double.PositiveInfinity, double.NegativeInfinity), sign);
        var a = formula.Arguments[0];
        var b = formula.Arguments[^1];
        if (!RuntimeHelpers.TryEnsureSufficientExecutionStack() || (formula.Arguments.Length == 2 && a.HasShocks == b.HasShocks))
            return null;
        if (formula.Op == Op.If)
        {
            return !a.HasShocks && Undo(formula.Arguments[1], level, sign) is { } then && Undo(b, level, sign) is { } otherwise
                ? new(
                    Expr.If(a, then.Root, otherwise.Root),
                    then.Sign.Equals(otherwise.Sign) ? then.Sign : Expr.If(a, then.Sign, otherwise.Sign)
                )
                : null;
        }

        var inner = a.HasShocks ? a : b;
        var other = a.HasShocks ? b : a;
        var positive = Expr.Max(level, 0);
        return formula.Op switch
        {
            Op.Add => Undo(inner, level - other, sign),
            Op.Subtract => a.HasShocks ? Undo(a, level + b, sign) : Undo(b, a - level, -sign),
            Op.Multiply => Undo(inner, level * Reciprocal(other, SignOf(other)), sign * SignOf(other)),
            Op.Divide when a.HasShocks => Undo(a, level * b, sign * SignOf(b)),
            Op.Exp => Undo(a, Expr.Log(positive), sign),
            Op.Log => Undo(a, Expr.Exp(level), sign),
            Op.Sqrt => Undo(a, positive * positive, sign),
            Op.Logistic => Undo(a, Expr.Log(positive) - Expr.Log(Expr.Max(1 - level, 0)), sign),

            // A fractional power is defined only on a positive base, where it is monotone.
            Op.Power when a.HasShocks && (!(b.IsConstant && double.IsInteger(b.Value)) || a.Op == Op.Exp) => Undo(
                a,
                Expr.Apply(Op.Power, positive, 1 / b),
                sign * SignOf(b)
            ),
            _ => null,
        };
    }
}
