using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Estimation.Ccp;

/// <summary>
/// Hotz-Miller where utilities are linear in the parameters and the future is fixed. Emax is then exactly linear too, so
/// one solve for each parameter serves every draw. It holds no state, and chains share it.
/// </summary>
internal sealed class AffineEmax(double[] centre, double[] anchor, double[][] slopes) : IEmaxSource
{
    /// <summary>Null if the model is not of that kind.</summary>
    public static AffineEmax? For(Study study, HeldChoices held, Ellipsoid laplace)
    {
        var rules = study.Model.Rules;
        var valuation = study.NewValuation(held);
        Expr[] payoffs = [rules.Terminal, rules.Shocks.Scale, .. rules.Payoffs.Select(payoff => payoff.Utility)];
        if (!rules.HasFixedFuture || !payoffs.All(Derivatives.IsAffine) || study.Listed.CanBreakUnseen)
            return null;

        var centre = study.Model.Priors.Constrain(laplace.Centre);
        var covariance = study.Model.Priors.CovarianceOfValues(laplace);
        valuation.MoveTo(centre);
        if (!valuation.Solve(Solver.Tight))
            return null;
        var anchor = (double[])valuation.Values.Clone();
        var slopes = new double[centre.Length][];
        for (var i = 0; i < centre.Length; i++)
        {
            valuation.MoveTo(centre);
            valuation.Point[i] += Math.Sqrt(covariance[i, i]);
            var step = valuation.Point[i] - centre[i];
            if (!(step > 0) || !valuation.Solve(Solver.Tight))
                return null;
            slopes[i] = [.. valuation.Values.Zip(anchor, (moved, still) => (moved - still) / step)];
        }

        return new(centre, anchor, slopes);
    }

    public bool Provide(Valuation candidate, Valuation? current)
    {
        foreach (var block in new Blocks(0, anchor.Length))
        {
            var emax = block.Of(candidate.Values);
            block.Of(anchor).CopyTo(emax);
            for (var i = 0; i < slopes.Length; i++)
                Simd.AddMultiple(candidate.Point[i] - centre[i], block.Of(slopes[i]), emax);
        }

        return true;
    }
}
