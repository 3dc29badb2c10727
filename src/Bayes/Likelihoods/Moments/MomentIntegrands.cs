using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Likelihoods.Moments;

/// <summary>A moment's products as formulas of a person's state, choice and shocks, averaged over the errors of measurement.</summary>
internal static class MomentIntegrands
{
    /// <summary>Gauss-Hermite nodes for an error that enters by an exponential, as that of a wage in levels does.</summary>
    private const int NodesForExponentials = 12;
    private const int MaxErrors = 3;

    /// <summary>Errors are events here, since no moment can hold a real one.</summary>
    private const Uses Unlisted = Uses.Event | Uses.Shock | Uses.Control | Uses.Parameter;

    /// <summary>
    /// Whether all of a moment is a smooth function of one row, with cells that the discrete states and the choice settle.
    /// </summary>
    public static bool AreSmooth(Moment moment, Model model)
    {
        bool IsOfRow(int column) =>
            column < model.PeriodColumn || (column == model.PeriodColumn ? model.IsFinite : column > moment.PersonColumn);
        if (moment.Lags is not [] || !moment.Formulas.SelectMany(formula => formula.Leaves(Op.Column)).All(IsOfRow))
            return false;
        bool IsDiscrete(Expr formula) =>
            (formula.Uses & Unlisted) == 0
            && !formula.Leaves(Op.Column).Any(column => model.States.ElementAtOrDefault(column) is { IsContinuous: true });
        bool IsSmooth(Expr node) =>
            node.Op switch
            {
                Op.Less or Op.LessOrEqual or Op.Equal or Op.Floor or Op.Missing => IsDiscrete(node),
                Op.If => IsDiscrete(node.Arguments[0]),
                Op.Event or Op.Add or Op.Subtract or Op.Multiply or Op.Exp => true,
                Op.Divide => !node.Arguments[1].Uses.HasFlag(Uses.Event) || node.Arguments[1].Op == Op.Exp,
                _ => !node.Uses.HasFlag(Uses.Event),
            };

        // What the model's own formulas do is the solver's concern, so each outcome stands here as a bare parameter.
        var outcomes = model.Rules.Outcomes.Select(outcome =>
            outcome with
            {
                Value = Expr.Parameter(0),
                ErrorSd = outcome.ErrorSd is null ? null : 1,
            }
        );
        var variables = moment.Variables.Select(variable => Measured(variable, moment, [.. outcomes])).ToList();
        var used = moment
            .Variables.SelectMany(variable => variable.Leaves(Op.Column))
            .Where(column => column >= moment.FirstOutcomeColumn)
            .Distinct();
        return Expr.Nodes(variables).All(IsSmooth)
            && moment.Groups.Append(moment.Where).All(formula => IsDiscrete(Measured(formula, moment, [.. outcomes])))
            && used.Count() <= MaxErrors
            && used.Select(column => model.Rules.Outcomes[column - moment.FirstOutcomeColumn])
                .All(one => one.Per is null && IsDiscrete(one.When));
    }

    /// <summary>Not 0 where a row of the model counts: it passes <c>where</c>, and every outcome that is read is recorded.</summary>
    public static Expr Counts(Moment moment, Rules rules)
    {
        bool ReadsOutcomes(Expr formula) => formula.Leaves(Op.Column).Any(column => column >= moment.FirstOutcomeColumn);
        Expr IsDefined(Expr node) =>
            node switch
            {
                _ when !ReadsOutcomes(node) => Expr.Less(Expr.Apply(Op.Abs, node), double.PositiveInfinity),
                { Op: Op.Column } => Expr.If(rules.Outcomes[node.Index - moment.FirstOutcomeColumn].When, 1, 0),
                { Op: Op.If, Arguments: [var test, var then, var otherwise] } => Expr.If(test, IsDefined(then), IsDefined(otherwise)),
                _ => node.Arguments.Select(IsDefined).Aggregate(Expr.Min),
            };
        static Expr Holds(Expr test) => Expr.If(Expr.Apply(Op.Missing, test), 0, Expr.If(test, 1, 0));
        return moment.Formulas.Select(IsDefined).Append(moment.Where).Select(Holds).Aggregate(Expr.Min);
    }

    /// <summary>By pair, and 0 where a row does not count.</summary>
    public static IEnumerable<Expr> Products(Moment moment, Rules rules)
    {
        var counts = Counts(moment, rules);
        var variables = Array.ConvertAll(moment.Variables, variable => Measured(variable, moment, rules.Outcomes));
        return moment.Pairs.Select(pair => Expr.If(counts, OverErrors(variables[pair.A] * variables[pair.B]), 0));
    }

    /// <summary>An error in logs is written inside an exponential, which a log then cancels.</summary>
    private static Expr Measured(Expr formula, Moment moment, IReadOnlyList<Shocks.Outcome> outcomes)
    {
        Expr Observed(int index) =>
            outcomes[index] is { InLogs: true, ErrorSd: { } sd } outcome
                ? Expr.Exp(Expr.Log(outcome.Value) + sd * Expr.Event(index))
                : outcomes[index].Measured(Expr.Event(index));
        var first = moment.FirstOutcomeColumn;
        var measured = formula.Replace(Op.Column, column => column < first ? Expr.Column(column) : Observed(column - first));
        return measured.Rewrite((node, arguments) => node.Op == Op.Log ? LogOf(arguments[0]) : null);
    }

    /// <summary>The log of a product with an error in it is a sum.</summary>
    private static Expr LogOf(Expr value) =>
        value switch
        {
            _ when !value.Uses.HasFlag(Uses.Event) => Expr.Log(value),
            { Op: Op.Multiply, Arguments: [var left, var right] } => LogOf(left) + LogOf(right),
            { Op: Op.Divide, Arguments: [var above, var below] } => LogOf(above) - LogOf(below),
            _ => Expr.Log(value),
        };

    /// <summary>n Gauss-Hermite nodes are exact for a polynomial of degree 2n - 1.</summary>
    private static Expr OverErrors(Expr product)
    {
        foreach (var error in product.Leaves(Op.Event).ToList())
        {
            var degrees = new Dictionary<Expr, int>();
            foreach (var node in Expr.Nodes([product]))
            {
                var own = node
                    .Arguments.Select(argument => degrees[argument])
                    .DefaultIfEmpty(node.Op == Op.Event && node.Index == error ? 1 : 0);
                var isPolynomial = node.Op is Op.Event or Op.Add or Op.Subtract or Op.If || (node.Op == Op.Divide && own.Last() == 0);
                degrees[node] =
                    node.Op == Op.Multiply ? own.Sum()
                    : isPolynomial || own.Max() == 0 ? own.Max()
                    : 2 * NodesForExponentials;
            }

            var count = Math.Min(degrees[product] / 2 + 1, NodesForExponentials);
            Expr At(double score) => product.Replace(Op.Event, other => other == error ? score : Expr.Event(other));
            product = count == 1 ? At(0) : Expr.Sum(Quadrature.Hermite(count).Select(node => node.Weight * At(node.Point)));
        }

        return product;
    }
}
