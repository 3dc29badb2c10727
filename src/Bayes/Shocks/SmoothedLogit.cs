using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Shocks;

/// <summary>
/// The general case: a logit at each of some fixed draws of the normal shocks, averaged. With no such shocks that is the
/// plain logit. With no tastes, the logit's scale is a smoothing that shrinks as the draws grow (McFadden 1989).
/// </summary>
internal sealed class SmoothedLogit(Gaussian law, Expr[] random, Expr tasteScale, int? nodes) : ShockFamily(law, random, tasteScale, nodes)
{
    public override string Description =>
        Nodes == 0
            ? "closed forms for logit tastes"
            : $"{(TasteScale.Is(0) ? "the smoothed logit" : "logit tastes")} averaged over {Nodes} {(Unknown(Law, Random).Count == 1 ? "grid" : "Sobol")} points";

    public override int DefaultNodes => Unknown(Law, Random).Count is > 0 and var dimensions ? DefaultCount(dimensions) : 0;

    public override Expr Emax()
    {
        var (rule, values, _) = AtNodes(Law, 0);
        var best = TasteScale.Is(0)
            ? Expr.Reduce(Op.Max, values, 0)
            : TasteScale * Expr.Reduce(Op.LogAdd, [.. values.Select(value => value * (1 / TasteScale))], 0);
        return rule is null ? best : Expr.SumOver(rule, rule.Weight() * best);
    }

    public override Expr ProbabilityLn(int choice, Gaussian given) => ProbabilityLn(choice, given, 0);

    /// <summary>With a further log density that depends on the shocks. Probabilities are averaged, not their logs.</summary>
    public Expr ProbabilityLn(int choice, Gaussian given, Expr densityLn)
    {
        var (rule, values, atNode) = AtNodes(given, densityLn);
        var jointLn = LogitLn(choice, values, rule) + atNode;
        return rule is null ? jointLn : Expr.LogSumOver(rule, rule.WeightLn() + jointLn);
    }

    public Expr SimulatedMean(int choice, Expr formula)
    {
        var (rule, values, atNode) = AtNodes(Law, formula);
        var jointLn = rule!.WeightLn() + LogitLn(choice, values, rule);
        return Expr.SumOver(rule!, Expr.Weigh(Expr.Exp(jointLn - Expr.LogSumOver(rule!, jointLn)), atNode));
    }

    private static List<int> Unknown(Gaussian given, IEnumerable<Expr> formulas) =>
        [.. formulas.SelectMany(formula => formula.Leaves(Op.Shock)).Distinct().Where(shock => !given.IsKnown(shock)).Order()];

    private int Count(int dimensions) => NodesAsked ?? DefaultCount(dimensions);

    private int DefaultCount(int dimensions) => dimensions == 1 && !TasteScale.Is(0) ? 64 : SobolPoints;

    private (Quadrature? Rule, Expr[] Values, Expr Also) AtNodes(Gaussian given, Expr also)
    {
        var unknown = Unknown(given, Random.Append(also));
        var rule = unknown is [] ? null : Quadrature.Gaussian(unknown.Count, Count(unknown.Count));
        var shocks = given.Draw(unknown, coordinate => rule!.Coordinate(coordinate));
        return (
            rule,
            [.. Random.Select((_, choice) => Value(choice, shock => shocks[shock]))],
            also.Replace(Op.Shock, shock => shocks[shock])
        );
    }

    private Expr LogitLn(int choice, Expr[] values, Quadrature? rule)
    {
        var precision = 1 / (TasteScale.Is(0) ? Smoothing(rule?.Count ?? Count(2)) : TasteScale);
        return -Expr.Reduce(
            Op.LogAdd,
            [0, .. values.Where((_, rival) => rival != choice).Select(rival => (rival - values[choice]) * precision)],
            0
        );
    }

    /// <summary>The shocks' own spread in utility over the root of the draws, so that the bias falls as one over the draws.</summary>
    private Expr Smoothing(int draws)
    {
        var swings =
            from utility in Random
            from shock in utility.Leaves(Op.Shock)
            select (
                utility.Replace(Op.Shock, other => other == shock ? Law.Sd(shock) : 0)
                - utility.Replace(Op.Shock, other => other == shock ? -Law.Sd(shock) : 0)
            ) / 2;
        return Expr.Sqrt(Expr.Sum(swings.Select(swing => swing * swing)) + 1e-20) * (0.6 / Math.Sqrt(draws));
    }
}
