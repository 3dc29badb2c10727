using System.Runtime.CompilerServices;
using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>Where a formula that is monotone in one shock crosses a level.</summary>
/// <param name="Root">The shock's value there; infinite if the formula never gets there.</param>
/// <param name="Sign">1 if the formula rises with the shock, and -1 if it falls.</param>
internal sealed record MonotoneInverse(Expr Root, Expr Sign)
{
    /// <summary>
    /// Inverts the formula an operation at a time. Null unless it holds one shock, in one place, under invertible operations.
    /// </summary>
    public static MonotoneInverse? Of(Expr formula, Expr level) => formula.Leaves(Op.Shock).Count() == 1 ? Invert(formula, level, 1) : null;

    /// <summary>One over a coefficient of known sign. A zero counts as a tiny one, since the sign of a zero is an accident.</summary>
    public static Expr Reciprocal(Expr coefficient, Expr sign) => sign / Expr.Max(Expr.Apply(Op.Abs, coefficient), 1e-100);

    private static Expr SignOf(Expr value) => value.Op == Op.Exp ? 1 : Expr.If(Expr.Less(value, 0), -1, 1);

    private static MonotoneInverse? Invert(Expr formula, Expr level, Expr sign)
    {
        if (formula.Op == Op.Shock)
            return new(level, sign);

        // A branch without the shock is on one side of the level whatever the shock is.
        if (!formula.HasShocks)
            return new(sign * Expr.If(Expr.Less(sign * formula, sign * level), double.PositiveInfinity, double.NegativeInfinity), sign);
        var a = formula.Arguments[0];
        var b = formula.Arguments[^1];
        if (!RuntimeHelpers.TryEnsureSufficientExecutionStack() || (formula.Arguments.Length == 2 && a.HasShocks == b.HasShocks))
            return null;
        if (formula.Op == Op.If)
        {
            if (a.HasShocks || Invert(formula.Arguments[1], level, sign) is not { } then || Invert(b, level, sign) is not { } otherwise)
                return null;
            var branchSign = then.Sign.Equals(otherwise.Sign) ? then.Sign : Expr.If(a, then.Sign, otherwise.Sign);
            return new(Expr.If(a, then.Root, otherwise.Root), branchSign);
        }

        var inner = a.HasShocks ? a : b;
        var other = a.HasShocks ? b : a;
        var positive = Expr.Max(level, 0);
        return formula.Op switch
        {
            Op.Add => Invert(inner, level - other, sign),
            Op.Subtract => a.HasShocks ? Invert(a, level + b, sign) : Invert(b, a - level, -sign),
            Op.Multiply => Invert(inner, level * Reciprocal(other, SignOf(other)), sign * SignOf(other)),
            Op.Divide when a.HasShocks => Invert(a, level * b, sign * SignOf(b)),
            Op.Exp => Invert(a, Expr.Log(positive), sign),
            Op.Log => Invert(a, Expr.Exp(level), sign),
            Op.Sqrt => Invert(a, positive * positive, sign),
            Op.Logistic => Invert(a, Expr.Log(positive) - Expr.Log(Expr.Max(1 - level, 0)), sign),

            // A fractional power is defined only on a positive base, where it is monotone.
            Op.Power when a.HasShocks && (!(b.IsConstant && double.IsInteger(b.Value)) || a.Op == Op.Exp) => Invert(
                a,
                Expr.Apply(Op.Power, positive, 1 / b),
                sign * SignOf(b)
            ),
            _ => null,
        };
    }
}
