using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>Choices whose tastes are correlated.</summary>
/// <param name="Choices">Their indices.</param>
/// <param name="Scale">λ, in (0, 1]: the scale of the tastes within the nest, as a share of the taste scale.</param>
internal sealed record Nest(int[] Choices, Expr Scale);

/// <summary>McFadden's nested logit, as formulas of the choices' values. A choice that is in no nest stands alone.</summary>
/// <remarks>
/// With the taste scale τ, nest n has the scale sₙ = λₙτ and the inclusive value Iₙ = sₙ log Σ_{j in n} exp(vⱼ/sₙ).
/// A lone choice has I = v.
/// <code>
/// Emax = τ log Σₘ exp(Iₘ/τ)
/// P(c) = exp((v_c - Iₙ)/sₙ) exp((Iₙ - Emax)/τ),  for c in n
/// </code>
/// A nest with no available choice has Iₙ = -∞, and drops out.
/// </remarks>
internal static class NestedLogit
{
    /// <summary>What competes at the upper level: each lone choice's value, and then each nest's inclusive value.</summary>
    public static Expr[] UpperValues(IReadOnlyList<Nest> nests, Expr[] values, Expr tasteScale) =>
        [
            .. LoneChoices(nests, values.Length).Select(choice => values[choice]),
            .. nests.Select(nest => InclusiveValue(nest, values, tasteScale)),
        ];

    public static IEnumerable<int> LoneChoices(IReadOnlyList<Nest> nests, int choices) =>
        Enumerable.Range(0, choices).Except(nests.SelectMany(nest => nest.Choices));

    /// <summary>log P(c), from differences of values, so that their level costs no digits.</summary>
    public static Expr ProbabilityLn(IReadOnlyList<Nest> nests, int choice, Expr[] values, Expr tasteScale)
    {
        var relative = values.Select((value, other) => other == choice ? 0 : value - values[choice]).ToArray();
        var upperLn = LogSum(UpperValues(nests, relative, tasteScale), tasteScale);

        // With v_c = 0 and L = Iₙ/sₙ, log P(c) = -L + λL - Emax/τ.
        var own = nests.FirstOrDefault(nest => nest.Choices.Contains(choice));
        var withinLn = own is null ? 0 : (own.Scale - 1) * LogSum(own.Choices.Select(member => relative[member]), own.Scale * tasteScale);
        return Expr.If(Expr.Less(Expr.Input(choice), double.MinValue), double.NegativeInfinity, withinLn - upperLn);
    }

    /// <summary>What the tastes of a nest have in common, from a uniform angle u in (0, π) and a standard Gumbel draw g.</summary>
    /// <remarks>
    /// If S is positive stable, with E exp(-tS) = exp(-t^λ), and the εⱼ are independent Gumbel, then the tastes λεⱼ + λ log S have the
    /// nest's distribution exp(-(Σⱼ exp(-xⱼ/λ))^λ). By Kanter's representation of S, which is continuous in λ at fixed draws,
    /// <code>
    /// λ log S = λ log sin(λu) + (1 - λ) (log sin((1 - λ)u) + g) - log sin u
    /// </code>
    /// </remarks>
    public static double CommonTaste(double scale, double angle, double gumbel)
    {
        if (scale >= 1)
            return 0;
        var rest = 1 - scale;
        return scale * Math.Log(Math.Sin(scale * angle)) + rest * (Math.Log(Math.Sin(rest * angle)) + gumbel) - Math.Log(Math.Sin(angle));
    }

    private static Expr InclusiveValue(Nest nest, Expr[] values, Expr tasteScale)
    {
        var scale = nest.Scale * tasteScale;
        return scale * LogSum(nest.Choices.Select(member => values[member]), scale);
    }

    /// <summary>log Σ exp(v/s).</summary>
    private static Expr LogSum(IEnumerable<Expr> values, Expr scale) =>
        Expr.Reduce(Op.LogAdd, [.. values.Select(value => value * (1 / scale))], 0);
}
