using Bayes.Formulas;
using Bayes.Input;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>The interval of a continuous state over which Emax is approximated. Its ends are formulas of the period.</summary>
/// <param name="Low">Its lower end.</param>
/// <param name="High">Its upper end.</param>
/// <param name="Axis">The scale on which a spline's knots are evenly spaced, as a formula of shock 0, which stands for the state.</param>
internal sealed record StateInterval(Expr Low, Expr High, Expr Axis)
{
    public static StateInterval Bind(StateDeclaration state, Scope scope, Model model)
    {
        var between = state.Between!;
        var low = scope.Bind(between.Low, Uses.Column);
        var high = scope.Bind(between.High, Uses.Column);
        if (Expr.Key([low, high]).Leaves(Op.Column).Any(column => column != model.PeriodColumn))
            throw between.Error("can depend on the period, but on no state.");
        var axis = state.Axis is { } scale
            ? FormulaParser.Parse(scale.Value, use => use.Name == state.Name ? Expr.Shock(0) : scope.Resolve(use, Uses.None))
            : Expr.Shock(0);
        axis = WithOneSidedPowers(axis, ((low + high) / 2).Replace(Op.Column, _ => model.FirstPeriod));
        if (MonotoneInverse.Of(axis, 0) is null)
            throw state.Axis!.Error($"must be a monotone formula that names the state once, as in \"log({state.Name} + 100)\".");
        var interval = new StateInterval(low, high, axis);
        foreach (var period in Enumerable.Range(model.FirstPeriod, interval.IsFixed ? 1 : model.LayerCount))
            interval.Validate(state, period);
        return interval;
    }

    public bool IsFixed => Low.IsConstant && High.IsConstant;

    public (double Low, double High) In(double period) => IsFixed ? (Low.Value, High.Value) : (At(period).Low.Value, At(period).High.Value);

    public StateInterval At(Expr period) => new(Low.Replace(Op.Column, _ => period), High.Replace(Op.Column, _ => period), Axis);

    /// <summary>How far along the axis a value is, from 0 at the lower end to 1 at the upper.</summary>
    /// <remarks>u = (a(x) - a(low)) / (a(high) - a(low)), where a is the axis.</remarks>
    public Expr ShareAt(Expr value) => (OnAxis(value) - OnAxis(Low)) / (OnAxis(High) - OnAxis(Low));

    /// <summary>The inverse of <see cref="ShareAt"/>.</summary>
    /// <remarks>x = a⁻¹(a(low) + u (a(high) - a(low))), clamped to the interval.</remarks>
    public Expr ValueAt(Expr share) => Clamp(MonotoneInverse.Of(Axis, OnAxis(Low) + share * (OnAxis(High) - OnAxis(Low)))!.Root);

    public Expr Clamp(Expr value) => Expr.Min(Expr.Max(value, Low), High);

    /// <summary>
    /// A negative whole power is monotone on each side of 0. This keeps the side that holds a given state, and leaves the other
    /// undefined, so that a state beyond a pole cannot pass for one at the far end of the axis.
    /// </summary>
    /// <remarks>xⁿ = sⁿ exp(n log(s x)), where s is the sign of x at that state.</remarks>
    private static Expr WithOneSidedPowers(Expr axis, Expr inside)
    {
        Expr Power(Expr x, double exponent)
        {
            var sign = x.Rewrite((node, _) => node.Op == Op.Shock ? inside : null).Value < 0 ? -1 : 1;
            return Math.Pow(sign, exponent) * Expr.Exp(exponent * Expr.Log(sign * x));
        }

        // Squares and cubes have already been written as products.
        Expr Reciprocal(Expr denominator) =>
            denominator switch
            {
                { Op: Op.Multiply, Arguments: [var x, var y] } when x.Equals(y) => Power(x, -2),
                { Op: Op.Multiply, Arguments: [var square, var x] } when square.Equals(x * x) => Power(x, -3),
                { Op: Op.Power, Arguments: [var x, { IsConstant: true } n] } when double.IsInteger(n.Value) => Power(x, -n.Value),
                _ => Power(denominator, -1),
            };

        return axis.Rewrite(
            (node, arguments) =>
                (node.Op, arguments) switch
                {
                    (Op.Divide, [{ HasShocks: false } numerator, { HasShocks: true } denominator]) => numerator * Reciprocal(denominator),
                    (Op.Power, [{ Op: not Op.Exp } x, { Value: < 0 } n]) when double.IsInteger(n.Value) => Power(x, n.Value),
                    _ => null,
                }
        );
    }

    private Expr OnAxis(Expr value) => Axis.Rewrite((node, _) => node.Op == Op.Shock ? value : null);

    private void Validate(StateDeclaration state, int period)
    {
        var (low, high) = In(period);
        string Ends() => $"{Wording.Show(low)} to {Wording.Show(high)}";
        if (!(low < high && double.IsFinite(high - low)))
        {
            var when = IsFixed ? "" : $" in period {period}";
            throw state.Between!.Error($"must be two finite numbers, the smaller first, but is {Ends()}{when}.");
        }

        if (!double.IsFinite(At(period).ValueAt(0.5).Value) || !At(period).ShareAt(high).Is(1))
            throw state.Axis!.Error($"is not finite from {Ends()}.");
    }
}
