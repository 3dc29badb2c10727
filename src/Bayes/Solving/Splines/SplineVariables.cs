using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving.Splines;

/// <summary>
/// The leaves by which formulas read a person's states, shocks and controls when those are supplied block by block. Continuous states,
/// controls and scores are inputs, which derivatives flow back to. All else is given, under numbers that no seed has.
/// </summary>
internal sealed class SplineVariables(Model model, Rules rules)
{
    private const int FirstGiven = 1_000_000;

    private readonly int[] continuous = [.. model.States.Where(state => state.IsContinuous).Select(state => state.Index)];

    /// <summary>The inputs are the continuous states, each control's share of its range, and then the scores.</summary>
    public int Inputs => FirstScore + Scores;

    public int FirstScore => continuous.Length + model.ControlNames.Count;

    /// <summary>A period has a standard normal score for each uncertain shock, and then for each event if any is continuous.</summary>
    public int Scores => Shocks + (model.Rules.HasContinuousEvents ? model.Declaration.Events.Count : 0);

    public int Shocks => rules.Shocks.Distribution.Uncertain.Length;

    /// <summary>The states, the period, and a standard normal score for each uncertain shock.</summary>
    public Expr[] Columns => [.. Enumerable.Range(0, model.PeriodColumn + 1 + Shocks).Select(Column)];

    public Expr Share(int control) => Expr.Input(continuous.Length + control);

    public Expr EventScore(int drawn) => Expr.Input(FirstScore + Shocks + drawn);

    /// <summary>A further given column, counted from the last of <see cref="Columns"/>.</summary>
    public Expr Extra(int index) => Expr.Seed(FirstGiven + Columns.Length + index);

    /// <summary>A formula in these leaves. Its fractional powers of controls become exponentials, which are several times faster.</summary>
    public Expr Of(Expr formula)
    {
        var shocks = rules.Shocks.Distribution.Draw(rules.Shocks.Distribution.Uncertain, k => Expr.Column(model.PeriodColumn + 1 + k));
        return formula.Replace(Op.Shock, shock => shocks[shock]).Rewrite(Substitute);
    }

    /// <summary>What replaces a node whose arguments have been rewritten; null to keep it.</summary>
    private Expr? Substitute(Expr node, Expr[] arguments) =>
        node.Op switch
        {
            Op.Column => Column(node.Index),
            Op.Control => Share(node.Index),
            Op.Power when IsFractionalPowerOfControl(node, arguments[1]) => Expr.Exp(arguments[1] * Expr.Log(arguments[0])),
            _ => null,
        };

    private static bool IsFractionalPowerOfControl(Expr power, Expr exponent) =>
        power.Arguments[0].Uses.HasFlag(Uses.Control) && !(exponent.IsConstant && double.IsInteger(exponent.Value));

    private Expr Column(int column)
    {
        var input = column > model.PeriodColumn ? FirstScore + column - model.PeriodColumn - 1 : Array.IndexOf(continuous, column);
        return input >= 0 ? Expr.Input(input) : Expr.Seed(FirstGiven + column);
    }
}
