using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>The interval of a continuous state over which Emax is approximated. Its ends are formulas of the period.</summary>
internal sealed record Extent(Expr Low, Expr High)
{
    public static Extent Read(TomlNode state, Scope scope, Model model)
    {
        var node = state["between"]!;
        var ends = Ends(node, formula => scope.Bind(formula, Uses.Column));
        if (Expr.Key([ends.Low, ends.High]).Leaves(Op.Column).Any(column => column != model.PeriodColumn))
            throw node.Error("can depend on the period, but on no state.");
        var extent = new Extent(ends.Low, ends.High);
        foreach (var period in Enumerable.Range(model.FirstPeriod, extent.IsFixed ? 1 : model.Layers))
        {
            if (extent.In(period) is var (low, high) && !(low < high && double.IsFinite(high - low)))
                throw node.Error($"must be two finite numbers, the smaller first, but is {Wording.Show(low)} to {Wording.Show(high)}{(extent.IsFixed ? "" : $" in period {period}")}.");
        }

        return extent;
    }

    /// <summary>The two formulas of a <c>between</c> key.</summary>
    public static (Expr Low, Expr High) Ends(TomlNode node, Func<Formula, Expr> bind) =>
        node.Items is [var low, var high]
            ? (bind(low.Formula($"'{node.Path}'")), bind(high.Formula($"'{node.Path}'")))
            : throw node.Error("must be a lower and an upper end.");

    public bool IsFixed => Low.IsConstant && High.IsConstant;

    public (double Low, double High) In(double period) => IsFixed ? (Low.Value, High.Value) : (At(period).Low.Value, At(period).High.Value);

    public Extent At(Expr period) => new(Low.Replace(Op.Column, _ => period), High.Replace(Op.Column, _ => period));

    public Expr Clamp(Expr value) => Expr.Min(Expr.Max(value, Low), High);
}
