using System.Runtime.CompilerServices;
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
/// With nests, the logit at each node is the <see cref="NestedLogit"/>.
/// </remarks>
internal sealed class SmoothedLogit(Gaussian distribution, Expr[] random, Expr tasteScale, int? nodes)
    : ShockFamily(distribution, random, tasteScale, nodes)
{
    private const int GridPoints = 64;
    private const double MaxScore = 30;
    private const double NestPrecision = 64;

    public override string Description
    {
        get
        {
            var tastes = Nests.Count > 0 ? "nested logit tastes" : "logit tastes";
            if (Nodes == 0)
                return $"closed forms for {tastes}";
            var integrand = TasteScale.Is(0) ? "the smoothed logit" : tastes;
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

    public override ShockFamily WithNodes(int count) => new SmoothedLogit(Distribution, RandomParts, TasteScale, count) { Nests = Nests };

    public override Expr Emax()
    {
        var (rule, values, _) = AtNodes(Distribution, 0);
        values = NestedLogit.UpperValues(Nests, values, TasteScale);
        var maximum = TasteScale.Is(0)
            ? Expr.Reduce(Op.Max, values, 0)
            : TasteScale * Expr.Reduce(Op.LogAdd, [.. values.Select(value => value * (1 / TasteScale))], 0);
        return rule is null ? maximum : Expr.SumOver(rule, rule.Weight() * maximum);
    }

    public override Expr ProbabilityLn(int choice, Gaussian conditional)
    {
        var candidates = TasteScale.Is(0) ? UncertainShocks(conditional, RandomParts) : [];
        return candidates.Select(shock => ByThresholdLn(choice, conditional, shock)).FirstOrDefault(found => found is not null)
            ?? ProbabilityLn(choice, conditional, 0);
    }

    /// <summary>With a further log density that depends on the shocks. Probabilities are averaged, not their logs.</summary>
    /// <remarks>log Σₙ wₙ pₙ(c) f(εₙ), for the density f.</remarks>
    public Expr ProbabilityLn(int choice, Gaussian conditional, Expr densityLn)
    {
        var (rule, values, atNode) = AtNodes(conditional, densityLn);
        return AveragedLn(rule, LogitLn(choice, values, rule) + atNode);
    }

    /// <summary>The mean of a formula g among those who make a choice.</summary>
    /// <remarks>E[g | c] = Σₙ wₙ pₙ(c) g(εₙ)/Σₙ wₙ pₙ(c).</remarks>
    public Expr SimulatedMean(int choice, Expr formula)
    {
        var (rule, values, atNode) = AtNodes(Distribution, formula);
        var jointLn = rule!.WeightLn() + LogitLn(choice, values, rule);
        return Expr.SumOver(rule!, Expr.AbsorbingProduct(Expr.Exp(jointLn - Expr.LogSumOver(rule!, jointLn)), atNode));
    }

    private static Expr AveragedLn(Quadrature? rule, Expr termLn) =>
        rule is null ? termLn : Expr.LogSumOver(rule, rule.WeightLn() + termLn);

    /// <summary>With one shock integrated exactly, which removes a jump. Null unless one choice alone holds it, monotonically.</summary>
    /// <remarks>
    /// Given the other shocks at a node, this one is N(m, s²), and its choice j beats the best of the rest beyond a threshold t.
    /// So P(j) = Σₙ wₙ Φ((m - t)/s), and any other choice has P(c) = Σₙ wₙ Φ((t - m)/s) pₙ(c), with pₙ over the choices but j.
    /// </remarks>
    private Expr? ByThresholdLn(int choice, Gaussian conditional, int shock)
    {
        if (
            Enumerable.Range(0, RandomParts.Length).Where(j => RandomParts[j].Leaves(Op.Shock).Contains(shock)).ToList() is not [var holder]
        )
            return null;
        List<int> order = [.. UncertainShocks(conditional, RandomParts).Except([shock]), shock];
        var rule = order.Count == 1 ? null : Quadrature.Gaussian(order.Count - 1, Count(order.Count));
        var shocks = conditional.Draw(order, coordinate => coordinate == order.Count - 1 ? 0 : rule!.Coordinate(coordinate));
        var values = RandomParts.Select((_, j) => Value(j, other => other == shock ? Expr.Shock(shock) : shocks[other])).ToArray();
        var rest = values.Where((_, j) => j != holder).ToArray();
        if (rest is [] || MonotoneInverse.Of(values[holder], Expr.Reduce(Op.Max, rest, 0)) is not { } threshold)
            return null;

        var z = threshold.Sign * (threshold.Root - shocks[shock]) / conditional.Cholesky(order)[^1][^1];
        z = Expr.If(Expr.Less(Expr.Input(holder), double.MinValue), MaxScore, Expr.Clamp(z, MaxScore));
        var termLn =
            choice == holder
                ? Expr.Apply(Op.LogNormalCdf, -z)
                : Expr.Apply(Op.LogNormalCdf, z) + LogitLn(choice, values, rule, without: holder);
        return AveragedLn(rule, termLn);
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

    /// <summary>log pₙ(c), among all choices but the one left out.</summary>
    /// <remarks>
    /// A smoothed logit favours k equal choices by τ log k, a bias of the first order. And no draw separates choices to which the
    /// shocks add the same, or nothing, so the smoothing alone would share them out. With no tastes each such set therefore forms
    /// a nest of a far smaller scale τ', and enters with the inclusive value τ' log Σⱼ exp(V(j)/τ').
    /// </remarks>
    private Expr LogitLn(int choice, Expr[] values, Quadrature? rule, int without = -1)
    {
        if (Nests.Count > 0)
            return NestedLogit.ProbabilityLn(Nests, choice, values, TasteScale);
        var rivals = Enumerable.Range(0, values.Length).Except([without]).ToList();
        Expr AmongLn(Expr value, IEnumerable<Expr> others, Expr precision) =>
            -Expr.Reduce(Op.LogAdd, [0, .. others.Select(other => (other - value) * precision)], 0);
        IEnumerable<Expr> Others(IEnumerable<int> choices) => choices.Except([choice]).Select(other => values[other]);

        var precision = 1 / (TasteScale.Is(0) ? SmoothingScale(rule) : TasteScale);
        if (!TasteScale.Is(0))
            return AmongLn(values[choice], Others(rivals), precision);

        var inner = NestPrecision * precision;
        Expr Inclusive(List<int> nest) => Expr.Reduce(Op.LogAdd, [.. nest.Select(member => values[member] * inner)], 0) / inner;
        var nests = rivals
            .GroupBy(rival => ShockTerms(RandomParts[rival]))
            .Select(group => group.ToList())
            .Where(group => group.Count > 1)
            .ToList();
        var own = nests.Find(nest => nest.Contains(choice));
        var outside = Others(rivals.Except(nests.SelectMany(nest => nest))).Concat(nests.Where(nest => nest != own).Select(Inclusive));
        return own is null
            ? AmongLn(values[choice], outside, precision)
            : AmongLn(values[choice], Others(own), inner) + AmongLn(Inclusive(own), outside, precision);
    }

    /// <summary>A sum without those of its terms that hold no shock.</summary>
    private static Expr ShockTerms(Expr sum) =>
        !sum.HasShocks ? 0
        : sum.Op is Op.Add or Op.Subtract && RuntimeHelpers.TryEnsureSufficientExecutionStack()
            ? Expr.Apply(sum.Op, ShockTerms(sum.Arguments[0]), ShockTerms(sum.Arguments[1]))
        : sum;

    /// <summary>The shocks' spread in utility over the root of the draws, so that the bias falls as one over the draws.</summary>
    /// <remarks>
    /// τ = 0.6 √(Σ Δ²/N) for N draws, summed over each choice j and each shock k in it, with Δ = (r(j, σₖeₖ) - r(j, -σₖeₖ))/2.
    /// Where a floor or a cap puts mass on one value the bias is of the order of τ, so on a fine grid τ falls as the spacing does.
    /// </remarks>
    private Expr SmoothingScale(Quadrature? rule)
    {
        var draws = rule?.Count ?? Count(2);
        var sharpening = rule is { Dimensions: > 1 } ? 1 : Math.Sqrt(Math.Min(1, (double)SobolPoints / draws));
        static Expr WithOnly(Expr utility, int shock, Expr value) => utility.Replace(Op.Shock, other => other == shock ? value : 0);
        var effects =
            from utility in RandomParts
            from shock in utility.Leaves(Op.Shock)
            select (WithOnly(utility, shock, Distribution.Sd(shock)) - WithOnly(utility, shock, -Distribution.Sd(shock))) / 2;
        return Expr.Sqrt(Expr.Sum(effects.Select(effect => effect * effect)) + 1e-20) * (0.6 * sharpening / Math.Sqrt(draws));
    }
}
