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
        var ends = (Low: scope.Bind(between.Low, Uses.Column), High: scope.Bind(between.High, Uses.Column));
        if (Expr.Key([ends.Low, ends.High]).Leaves(Op.Column).Any(column => column != model.PeriodColumn))
            throw between.Error("can depend on the period, but on no state.");
        var axis = state.Axis is { } scale
            ? FormulaParser.Parse(scale.Value, use => use.Name == state.Name ? Expr.Shock(0) : scope.Resolve(use, Uses.None))
            : Expr.Shock(0);
        if (MonotoneInverse.Of(axis, 0) is null)
            throw state.Axis!.Error($"must be a monotone formula that names the state once, as in \"log({state.Name} + 100)\".");
        var interval = new StateInterval(ends.Low, ends.High, axis);
        foreach (var period in Enumerable.Range(model.FirstPeriod, interval.IsFixed ? 1 : model.LayerCount))
        {
            if (interval.In(period) is var (low, high) && !(low < high && double.IsFinite(high - low)))
                throw between.Error(
                    $"must be two finite numbers, the smaller first, but is {Wording.Show(low)} to {Wording.Show(high)}{(interval.IsFixed ? "" : $" in period {period}")}."
                );
            if (!double.IsFinite(interval.At(period).ValueAt(0.5).Value) || !interval.At(period).ShareAt(high).Is(1))
                throw state.Axis!.Error($"is not finite from {Wording.Show(low)} to {Wording.Show(high)}.");
        }

        return interval;
    }

    public bool IsFixed => Low.IsConstant && High.IsConstant;

    public (double Low, double High) In(double period) => IsFixed ? (Low.Value, High.Value) : (At(period).Low.Value, At(period).High.Value);

    public StateInterval At(Expr period) => new(Low.Replace(Op.Column, _ => period), High.Replace(Op.Column, _ => period), Axis);

    /// <summary>How far along the axis a value is, from 0 at the lower end to 1 at the upper.</summary>
    public Expr ShareAt(Expr value) => (On(value) - On(Low)) / (On(High) - On(Low));

    /// <summary>The inverse of <see cref="ShareAt"/>.</summary>
    public Expr ValueAt(Expr share) => Clamp(MonotoneInverse.Of(Axis, On(Low) + share * (On(High) - On(Low)))!.Root);

    public Expr Clamp(Expr value) => Expr.Min(Expr.Max(value, Low), High);

    private Expr On(Expr value) => Axis.Rewrite((node, _) => node.Op == Op.Shock ? value : null);
}
