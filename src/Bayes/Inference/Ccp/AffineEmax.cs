using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.Ccp;

/// <summary>
/// Hotz-Miller where utilities are linear in the parameters and the future is fixed. Emax is then exactly linear too, so
/// one solve for each parameter serves every draw. It holds no state, and chains share it.
/// </summary>
/// <remarks>
/// V(θ) = V(θ̂) + Σᵢ (θᵢ - θ̂ᵢ) ∂V/∂θᵢ. Each derivative is a difference quotient over one posterior sd, exact since V is affine.
/// </remarks>
/// <param name="centre">The mode θ̂, on the parameters' own scale.</param>
/// <param name="anchor">V(θ̂).</param>
/// <param name="jacobian">∂V/∂θ, by parameter and slot.</param>
internal sealed class AffineEmax(double[] centre, double[] anchor, double[][] jacobian) : IEmaxSource
{
    /// <summary>Null if the model is not of that kind.</summary>
    public static AffineEmax? For(EstimationProblem estimation, FixedProbabilities fixedProbabilities, NormalApproximation laplace)
    {
        var rules = estimation.Model.Rules;
        var valuation = estimation.NewValuation(fixedProbabilities);
        Expr[] scales = [rules.Shocks.Scale, .. rules.Shocks.NestScales];
        Expr[] payoffs = [rules.Terminal, .. scales, .. rules.Payoffs.Select(payoff => payoff.Utility)];
        if (!rules.HasFixedTransitions || !payoffs.All(Derivatives.IsAffine) || estimation.Problem.CanFailAtUnobservedStates)
            return null;

        var centre = estimation.Model.Priors.Constrain(laplace.Centre);
        var covariance = estimation.Model.Priors.CovarianceOfValues(laplace);
        valuation.MoveTo(centre);
        if (!valuation.Solve(BellmanSolver.TightTolerance))
            return null;
        var anchor = (double[])valuation.Values.Clone();
        var jacobian = new double[centre.Length][];
        for (var i = 0; i < centre.Length; i++)
        {
            valuation.MoveTo(centre);
            valuation.Point[i] += Math.Sqrt(covariance[i, i]);
            var step = valuation.Point[i] - centre[i];
            if (!(step > 0) || !valuation.Solve(BellmanSolver.TightTolerance))
                return null;
            jacobian[i] = [.. valuation.Values.Zip(anchor, (moved, atMode) => (moved - atMode) / step)];
        }

        return new(centre, anchor, jacobian);
    }

    public bool Provide(Valuation candidate, Valuation? current)
    {
        foreach (var block in new Blocks(0, anchor.Length))
        {
            var emax = block.Of(candidate.Values);
            block.Of(anchor).CopyTo(emax);
            for (var i = 0; i < jacobian.Length; i++)
                Simd.AddMultiple(candidate.Point[i] - centre[i], block.Of(jacobian[i]), emax);
        }

        return true;
    }
}
