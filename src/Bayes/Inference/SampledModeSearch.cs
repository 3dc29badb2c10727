using Bayes.Inference.RandomCoefficients;
using Bayes.Mcmc.Optimization;
using Bayes.Models;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference;

/// <summary>The search for the mode where random coefficients are integrated out on draws, which suit only points near their anchor.</summary>
/// <remarks>It maximises on a few draws, anchors them where it ended, and goes on until that moves the mode by less than its own spread.</remarks>
internal static class SampledModeSearch
{
    private const int MaxAnchors = 20;

    /// <summary>The mode on a few draws, and the problem with those draws anchored there.</summary>
    private static ModeSearch Rough(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var model = estimation.Model;
        var cancellation = parallel.CancellationToken;
        var few = 2 * SiteFitter.FewDraws(model);
        var level = Math.Min(0, (int)Math.Round(Math.Log2((double)few / new CoefficientRule().Nodes(model))));
        CoefficientRule AnchoredAt(double[] position) =>
            new(Adaptive: true, level) { Anchor = model.Priors.Constrain(position), IsRough = true };

        var position = estimation.Start();
        var coarse = estimation.With(AnchoredAt(position), cancellation);
        coarse.NewLikelihood().Require(model.Values, new double[model.Priors.Size]);
        Maximum maximum;
        for (var round = 1; ; round++)
        {
            var likelihood = coarse.NewLikelihood();
            var gradients = ModeSearch.InParallel(likelihood, null, penalty, parallel);
            maximum = Maximizer.MaximizeRoughly(new Objective(likelihood, penalty), position, gradients, cancellation);
            var squaredMove = maximum.Laplace.Whiten(position, new double[position.Length]);
            position = maximum.Position;
            coarse = estimation.With(AnchoredAt(position), cancellation);
            if ((maximum.Converged && squaredMove < 4 + position.Length) || squaredMove < 0.01 || round == MaxAnchors)
                break;
        }

        // Other modes are too far off for a polynomial.
        var others = model.IsMixture
            ? new Multistart(
                coarse.With(coarse.Model.CoefficientRule with { IsRough = false }, cancellation),
                penalty,
                parallel,
                position
            ).Run()
            : null;
        if (others is not null)
        {
            maximum = others.Maximum;
            coarse = estimation.With(AnchoredAt(maximum.Position), cancellation);
        }

        return new(coarse, maximum, null, others?.OtherMode);
    }

    /// <summary>The rough mode with its curvature measured, for chains that do not integrate, and so do not need it exactly.</summary>
    public static ModeSearch ForChains(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var rough = Rough(estimation, penalty, parallel);
        var likelihood = rough.Estimation.NewLikelihood();
        var gradients = ModeSearch.InParallel(likelihood, null, penalty, parallel);
        var position = Vector<double>.Build.DenseOfArray(rough.Maximum.Position);
        var curvature = new Curvature(
            gradients,
            position,
            Curvature.ConditionalSds(rough.Maximum.Curvature.Covariance),
            acrossKinks: false
        );
        return rough with { Estimation = WithOwnDraws(rough.Estimation, parallel), Maximum = rough.Maximum with { Curvature = curvature } };
    }

    /// <summary>The mode on draws that are accurate at the rough one.</summary>
    public static ModeSearch Accurate(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var rough = ForChains(estimation, penalty, parallel);
        var start = rough.Maximum;
        var priors = estimation.Model.Priors;
        var fine = rough.Estimation.WithCoefficientRule(priors.Constrain(start.Position), parallel.CancellationToken);
        var maximum = ModeSearch.Maximize(fine, null, start.Position, penalty, parallel, start.Curvature.Covariance);

        // The draws are measured again where the search ended, which seldom calls for more.
        var chosen = fine.WithCoefficientRule(priors.Constrain(maximum.Position), parallel.CancellationToken);
        if (chosen.Model.CoefficientRule != fine.Model.CoefficientRule)
            maximum = ModeSearch.Maximize(chosen, null, maximum.Position, penalty, parallel, maximum.Curvature.Covariance);
        return rough with { Estimation = chosen, Maximum = maximum };
    }

    private static EstimationProblem WithOwnDraws(EstimationProblem coarse, ParallelOptions parallel) =>
        coarse.With(coarse.Model.CoefficientRule with { Level = 0, IsRough = false }, parallel.CancellationToken);
}
