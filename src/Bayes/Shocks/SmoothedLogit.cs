using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Shocks;

/// <summary>
/// The general case: a logit at each of some fixed draws of the normal shocks, averaged. With no such shocks that is the
/// plain logit. With no tastes, the logit's scale is a smoothing that shrinks as the draws grow (McFadden 1989).
/// </summary>
/// <remarks>
/// With nodes εₙ and weights wₙ, Emax = Σₙ wₙ τ log Σⱼ exp(V(j, εₙ)/τ), or Σₙ wₙ maxⱼ V(j, εₙ) with no tastes.
/// P(c) = Σₙ wₙ pₙ(c), where pₙ(c) = exp(V(c, εₙ)/τ)/Σⱼ exp(V(j, εₙ)/τ). Only the probabilities are smoothed.
/// </remarks>
internal sealed class SmoothedLogit(Gaussian distribution, Expr[] random, Expr tasteScale, int? nodes)
    : ShockFamily(distribution, random, tasteScale, nodes)
{
    private const int GridPoints = 64;

    public override string Description
    {
        get
        {
            if (Nodes == 0)
                return "closed forms for logit tastes";
            var integrand = TasteScale.Is(0) ? "the smoothed logit" : "logit tastes";
            var kind = UncertainShocks(Distribution, RandomParts).Count == 1 ? "grid" : "Sobol";
            return $"{integrand} averaged over {Nodes} {kind} points";
        }
    }

    public override int DefaultNodes
    {
        get
        {
            var dimensions = UncertainShocks(Distribution, RandomParts).Count;
            return dimensions > 0 ? DefaultCount(dimensions) : 0;
        }
    }

    public override Expr Emax()
    {
        var (rule, values, _) = AtNodes(Distribution, 0);
        var maximum = TasteScale.Is(0)
            ? Expr.Reduce(Op.Max, values, 0)
            : TasteScale * Expr.Reduce(Op.LogAdd, [.. values.Select(value => value * (1 / TasteScale))], 0);
        return rule is null ? maximum : Expr.SumOver(rule, rule.Weight() * maximum);
    }

    public override Expr ProbabilityLn(int choice, Gaussian conditional) => ProbabilityLn(choice, conditional, 0);

    /// <summary>With a further log density that depends on the shocks. Probabilities are averaged, not their logs.</summary>
    /// <remarks>log Σₙ wₙ pₙ(c) f(εₙ), for the density f.</remarks>
    public Expr ProbabilityLn(int choice, Gaussian conditional, Expr densityLn)
    {
        var (rule, values, atNode) = AtNodes(conditional, densityLn);
        var jointLn = LogitLn(choice, values, rule) + atNode;
        return rule is null ? jointLn : Expr.LogSumOver(rule, rule.WeightLn() + jointLn);
    }

    /// <summary>The mean of a formula g among those who make a choice.</summary>
    /// <remarks>E[g | c] = Σₙ wₙ pₙ(c) g(εₙ)/Σₙ wₙ pₙ(c).</remarks>
    public Expr SimulatedMean(int choice, Expr formula)
    {
        var (rule, values, atNode) = AtNodes(Distribution, formula);
        var jointLn = rule!.WeightLn() + LogitLn(choice, values, rule);
        return Expr.SumOver(rule!, Expr.AbsorbingProduct(Expr.Exp(jointLn - Expr.LogSumOver(rule!, jointLn)), atNode));
    }

    private static List<int> UncertainShocks(Gaussian conditional, IEnumerable<Expr> formulas) =>
        [.. formulas.SelectMany(formula => formula.Leaves(Op.Shock)).Distinct().Where(shock => !conditional.IsKnown(shock)).Order()];

    private int Count(int dimensions) => RequestedNodes ?? DefaultCount(dimensions);

    private int DefaultCount(int dimensions) => dimensions == 1 && !TasteScale.Is(0) ? GridPoints : SobolPoints;

    /// <summary>The rule over the uncertain shocks, or null if there are none, with the values and one extra formula at its node.</summary>
    private (Quadrature? Rule, Expr[] Values, Expr Extra) AtNodes(Gaussian conditional, Expr extra)
    {
        var uncertain = UncertainShocks(conditional, RandomParts.Append(extra));
        var rule = uncertain is [] ? null : Quadrature.Gaussian(uncertain.Count, Count(uncertain.Count));
        var shocks = conditional.Draw(uncertain, coordinate => rule!.Coordinate(coordinate));
        var values = RandomParts.Select((_, choice) => Value(choice, shock => shocks[shock])).ToArray();
        return (rule, values, extra.Replace(Op.Shock, shock => shocks[shock]));
    }

    /// <summary>log pₙ(c) = -log(1 + Σⱼ exp((V(j) - V(c))/τ)), over the other choices j.</summary>
    private Expr LogitLn(int choice, Expr[] values, Quadrature? rule)
    {
        var precision = 1 / (TasteScale.Is(0) ? SmoothingScale(rule?.Count ?? Count(2)) : TasteScale);
        var differences = values.Where((_, other) => other != choice).Select(value => (value - values[choice]) * precision);
        return -Expr.Reduce(Op.LogAdd, [0, .. differences], 0);
    }

    /// <summary>The shocks' spread in utility over the root of the draws, so that the bias falls as one over the draws.</summary>
    /// <remarks>
    /// τ = 0.6 √(Σ Δ²/N) for N draws, summed over each choice j and each shock k in it, with Δ = (r(j, σₖeₖ) - r(j, -σₖeₖ))/2.
    /// </remarks>
    private Expr SmoothingScale(int draws)
    {
        static Expr WithOnly(Expr utility, int shock, Expr value) => utility.Replace(Op.Shock, other => other == shock ? value : 0);
        var effects =
            from utility in RandomParts
            from shock in utility.Leaves(Op.Shock)
            select (WithOnly(utility, shock, Distribution.Sd(shock)) - WithOnly(utility, shock, -Distribution.Sd(shock))) / 2;
        return Expr.Sqrt(Expr.Sum(effects.Select(effect => effect * effect)) + 1e-20) * (0.6 / Math.Sqrt(draws));
    }
}
