using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>Two choices with additive normal shocks: only the difference in their values matters, and it is normal.</summary>
/// <remarks>
/// The difference V₁ - V₀ has the mean v₁ - v₀ and the standard deviation σ. With z = (v₁ - v₀)/σ,
/// Emax = Φ(z) v₁ + Φ(-z) v₀ + σ φ(z), P(1) = Φ(z) and P(0) = Φ(-z). Given an observation, z is the difference's conditional
/// mean over its conditional standard deviation.
/// </remarks>
internal sealed class Probit(Gaussian distribution, Expr[] random, Linear difference, int? nodes)
    : ShockFamily(distribution, random, 0, nodes)
{
    public override string Description => "closed forms for two choices with additive shocks";

    public override Expr Scale => Expr.Sqrt(Distribution.VarianceOf(difference));

    public override bool HasSmoothEmax => true;

    public override ShockFamily WithNodes(int count) => new Probit(Distribution, RandomParts, difference, count);

    public override Expr Emax()
    {
        var z = difference.Constant / Scale;
        return Expr.AbsorbingProduct(Expr.Apply(Op.NormalCdf, z), Expr.Input(1))
            + Expr.AbsorbingProduct(Expr.Apply(Op.NormalCdf, -z), Expr.Input(0))
            + Scale * Gaussian.Density(z);
    }

    public override Expr ProbabilityLn(int choice, Gaussian conditional)
    {
        var sign = choice == 1 ? 1 : -1;
        var sd = Expr.Sqrt(conditional.VarianceOf(difference));
        return Expr.Apply(Op.LogNormalCdf, conditional.MeanOf(difference) * (sign / sd));
    }
}
