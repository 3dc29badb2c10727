using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>Two choices with additive normal shocks: only the difference in their values matters, and it is normal.</summary>
internal sealed class Probit(Gaussian law, Expr[] random, Linear gap, int? nodes) : ShockFamily(law, random, 0, nodes)
{
    public override string Description => "closed forms for two choices with additive shocks";

    public override Expr Scale => Expr.Sqrt(Law.VarianceOf(gap));

    public override Expr Emax()
    {
        var z = gap.Constant / Scale;
        return Expr.Weigh(Expr.Apply(Op.NormalCdf, z), Expr.Input(1))
            + Expr.Weigh(Expr.Apply(Op.NormalCdf, -z), Expr.Input(0))
            + Scale * Gaussian.Density(z);
    }

    public override Expr ProbabilityLn(int choice, Gaussian given) =>
        Expr.Apply(Op.LogNormalCdf, given.MeanOf(gap) * ((choice == 1 ? 1 : -1) / Expr.Sqrt(given.VarianceOf(gap))));
}
