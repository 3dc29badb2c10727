using Bayes.Mcmc.Optimization;
using Bayes.Models;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference;

/// <summary>The search for the mode where random coefficients are integrated out on draws, which suit points near their anchor.</summary>
/// <remarks>It maximises on a few draws, anchors them where it ended, and goes on until the mode moves less than its own spread.</remarks>
internal static class SampledModeSearch
{
    private const int MaxAnchors = 20;
    private const int RoughDraws = 64;

    /// <summary>A Hessian takes two gradients a parameter. With more parameters than this, a rough one has the fewest draws.</summary>
    private const int ManyParameters = 40;

    /// <summary>The rough mode and its curvature, for chains that do not integrate, and so do not need them exactly.</summary>
    public static ModeSearch ForChains(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var rough = Rough(estimation, penalty, parallel);
        var position = Vector<double>.Build.DenseOfArray(rough.Maximum.Position);
        var sds = Curvature.ConditionalSds(rough.Maximum.Curvature.Covariance);
        var curvature = new Curvature(ForHessian(rough.Estimation, penalty, parallel), position, sds, acrossKinks: false);
        var rule = rough.Estimation.Model.CoefficientRule with { Level = 0, IsRough = false };
        var maximum = rough.Maximum with { Curvature = curvature };
        return rough with { Estimation = rough.Estimation.With(rule, parallel.CancellationToken), Maximum = maximum };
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

    /// <summary>The mode on a few draws, and the problem with those draws anchored there.</summary>
    private static ModeSearch Rough(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var model = estimation.Model;
        var cancellation = parallel.CancellationToken;
        var rule = new CoefficientRule(Adaptive: true, Level(model, RoughDraws)) { IsRough = true };
        EstimationProblem AnchoredAt(double[] position) =>
            estimation.With(rule with { Anchor = model.Priors.Constrain(position) }, cancellation);

        var position = estimation.Start();
        var coarse = AnchoredAt(position);
        coarse.NewLikelihood().Require(model.Values, new double[model.Priors.Size]);
        Maximum maximum;
        for (var round = 1; ; round++)
        {
            var objective = new Objective(coarse.NewLikelihood(), penalty);
            maximum = Maximizer.MaximizeRoughly(objective, new(position), ForHessian(coarse, penalty, parallel), cancellation);
            var squaredMove = maximum.Laplace.Whiten(position, new double[position.Length]);
            position = maximum.Position;
            coarse = AnchoredAt(position);
            if (squaredMove < (maximum.Converged ? 4 + position.Length : 0.01) || round == MaxAnchors)
                break;
        }

        if (!model.IsMixture)
            return new(coarse, maximum, null, FoundModes.Single(coarse, maximum));

        // Other modes are too far off for a polynomial to stand in for Emax.
        var solved = coarse.With(coarse.Model.CoefficientRule with { IsRough = false }, cancellation);
        var highest = new Multistart(solved, null, penalty, parallel).Run(position);
        return highest with { Estimation = AnchoredAt(highest.Maximum.Position) };
    }

    private static Gradients ForHessian(EstimationProblem coarse, Penalty penalty, ParallelOptions parallel)
    {
        var model = coarse.Model;
        if (model.Priors.Dimension > ManyParameters)
            coarse = coarse.With(model.CoefficientRule with { Level = Level(model, CoefficientRule.MinDraws) }, parallel.CancellationToken);
        return new ParallelObjective(coarse.NewLikelihood(), null, penalty, parallel).Gradients;
    }

    /// <summary>The level of a rule with so many draws, or the model's own if that has fewer.</summary>
    private static int Level(Model model, int draws) =>
        Math.Min(0, (int)Math.Round(Math.Log2((double)draws / new CoefficientRule().Nodes(model))));
}
