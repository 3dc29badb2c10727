using Bayes.Inference.Ccp;
using Bayes.Input;
using Bayes.Mcmc.Optimization;
using Bayes.Solving;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference;

/// <summary>The maximum of the likelihood or the posterior, and for Hotz-Miller the probabilities that it is conditional on.</summary>
/// <param name="Estimation">The problem that was maximised, which is a new one if the states solved were moved on the way.</param>
/// <param name="Maximum">The highest point found.</param>
/// <param name="FixedProbabilities">Hotz and Miller's probabilities, or null.</param>
/// <param name="Modes">All the modes that were found, perhaps in a rougher problem.</param>
internal sealed record ModeSearch(EstimationProblem Estimation, Maximum Maximum, FixedProbabilities? FixedProbabilities, FoundModes Modes)
{
    private const int MaxEmRounds = 50;
    private const double EmTolerance = 1e-3;
    private const double PseudoLikelihoodTolerance = 1e-10;

    /// <summary>With <paramref name="ccpIterations"/> above 1 this is nested pseudo-likelihood (Aguirregabiria and Mira 2002).</summary>
    public static ModeSearch Run(EstimationProblem estimation, Penalty penalty, int? ccpIterations, ParallelOptions parallel)
    {
        if (penalty == Penalty.PriorAndJacobian && Centring.Applies(estimation.Model))
            return WithFittedCentring(estimation, ccpIterations, parallel);
        if (ccpIterations is { } iterations && estimation.HasFirstStage)
            return ByPseudoLikelihood(estimation, penalty, iterations, parallel);
        if (estimation.Model.SamplesCoefficients)
            return SampledModeSearch.Accurate(estimation, penalty, parallel);
        var search = FromStart(estimation, penalty, parallel);
        return estimation.Model.RandomCoefficients is [] ? search : WithAccurateIntegral(search, penalty, parallel);
    }

    /// <summary>The parameters that a direction in unconstrained coordinates moves.</summary>
    public static IEnumerable<int> ParametersAlong(Model model, double[] direction) =>
        model.Priors.FreeIndices.Where((_, i) => Math.Abs(direction[i]) > 0.05);

    /// <summary>What is wrong with the maximum that was found, if anything.</summary>
    public IEnumerable<string> Warnings(Model model, bool visitsAllModes = false)
    {
        if (!Maximum.Converged)
            yield return "The search for the mode stopped before the gradient was zero. "
                + "The maximum may be at a bound or a kink; try other starting values.";

        string Names(double[] direction) => Wording.List(ParametersAlong(model, direction).Select(i => model.ParameterNames[i]));
        foreach (var names in Maximum.Curvature.FlatDirections.Select(Names).Distinct())
            yield return $"The objective is flat at its maximum in {names}: not identified, or at a bound. "
                + "Fix a parameter or give it an informative prior.";

        if (Modes.RelabellingWarning is { } relabelling)
            yield return relabelling;
        if (!visitsAllModes && Modes.OtherModeWarning is { } otherMode)
            yield return otherMode;
        foreach (var warning in Estimation.CoefficientAccuracy?.Warnings("the mode") ?? [])
            yield return warning;
    }

    private static ModeSearch FromStart(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        if (estimation.Coarser(parallel.CancellationToken) is { } coarse)
            return CoarseToFine(estimation, coarse, penalty, parallel);
        return new Multistart(estimation, null, penalty, parallel).Run(estimation.Start());
    }

    /// <summary>Finds the mode in provisional coordinates, fits those of hierarchical priors there, and finds it in them.</summary>
    private static ModeSearch WithFittedCentring(EstimationProblem estimation, int? ccpIterations, ParallelOptions parallel)
    {
        const Penalty Sampled = Penalty.PriorAndJacobian;
        var cancellation = parallel.CancellationToken;

        // This refuses starting values that have no density.
        estimation.Start();
        var provisional = estimation.With(Centring.Initial(estimation.Model), cancellation);
        var search = ccpIterations is { } iterations
            ? ByPseudoLikelihood(provisional, Sampled, iterations, parallel)
            : FromStart(provisional, Sampled, parallel);
        var fitted = search.Estimation.With(Centring.Measured(search, cancellation), cancellation);
        var start = fitted.Model.Priors.Unconstrain(provisional.Model.Priors.Constrain(search.Maximum.Position));
        return search with { Estimation = fitted, Maximum = Maximize(fitted, search.FixedProbabilities, start, Sampled, parallel) };
    }

    /// <summary>Searches again for as long as the mode found calls for a better rule for the random coefficients.</summary>
    /// <remarks>Rules are tried in one order, from the present one on, so this ends. A coarse grid's other modes may be false.</remarks>
    private static ModeSearch WithAccurateIntegral(ModeSearch search, Penalty penalty, ParallelOptions parallel)
    {
        while (true)
        {
            var model = search.Estimation.Model;
            var position = search.Maximum.Position;
            var chosen = search.Estimation.WithCoefficientRule(model.Priors.Constrain(position), parallel.CancellationToken);
            if (chosen.Model.CoefficientRule == model.CoefficientRule)
                return search with { Estimation = chosen };

            // A shared grid's curvature may be that of a ripple.
            var inverseHessian = model.CoefficientRule.Adaptive ? search.Maximum.Curvature.Covariance : null;
            search = search.Modes.All.Length == 1
                ? search with { Estimation = chosen, Maximum = Maximize(chosen, null, position, penalty, parallel, inverseHessian) }
                : FromStart(chosen, penalty, parallel);
        }
    }

    /// <summary>Most of a search is spent far from the maximum, where a coarse integral points the way as well as a fine one.</summary>
    private static ModeSearch CoarseToFine(EstimationProblem fine, EstimationProblem coarse, Penalty penalty, ParallelOptions parallel)
    {
        var priors = fine.Model.Priors;
        var cancellation = parallel.CancellationToken;
        var search = new Multistart(coarse, null, penalty, parallel).Run(fine.Start());
        var rough = search.Maximum;
        var anchored = fine.WithAnchor(priors.Constrain(rough.Position), cancellation);
        var maximum = Maximize(anchored, null, rough.Position, penalty, parallel, rough.Curvature.Covariance);
        return search with { Estimation = anchored, Maximum = maximum };
    }

    /// <summary>Hotz and Miller's two steps, and then any further iterations.</summary>
    /// <remarks>Each iteration takes P ← Ψ(θ, P), by <see cref="FirstStage.Improve"/>, and then the θ that is best given P.</remarks>
    private static ModeSearch ByPseudoLikelihood(EstimationProblem estimation, Penalty penalty, int iterations, ParallelOptions parallel)
    {
        var first = TwoStep(estimation, penalty, parallel);
        var (probabilities, maximum) = (first.FixedProbabilities!, first.Maximum);
        for (var iteration = 1; iteration < iterations; iteration++)
        {
            var improved = FirstStage.Improve(estimation, probabilities, estimation.Model.Priors.Constrain(maximum.Position));
            if (FirstStage.HasConverged(probabilities, improved, PseudoLikelihoodTolerance))
                break;
            probabilities = improved;
            maximum = Maximize(estimation, probabilities, maximum.Position, penalty, parallel);
        }

        return first with { Maximum = maximum, FixedProbabilities = probabilities };
    }

    /// <summary>The first stage, and the maximum given it.</summary>
    private static ModeSearch TwoStep(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var model = estimation.Model;
        var start = estimation.Start();
        var probabilities = FirstStage.Estimate(estimation, model.Values, null, parallel.CancellationToken);
        if (estimation.ListedData.Graph is null)
            return new Multistart(estimation, probabilities, penalty, parallel).Run(start);

        var maximum = Maximize(estimation, probabilities, start, penalty, parallel);

        // EM: the types' probabilities, and so the first stage, move with the estimates.
        for (var round = 0; round < MaxEmRounds; round++)
        {
            var previous = probabilities;
            probabilities = FirstStage.Estimate(estimation, model.Priors.Constrain(maximum.Position), previous, parallel.CancellationToken);
            maximum = Maximize(estimation, probabilities, maximum.Position, penalty, parallel);
            if (FirstStage.HasConverged(previous, probabilities, EmTolerance))
                break;
        }

        return new(estimation, maximum, probabilities, FoundModes.Single(estimation, maximum));
    }

    /// <summary>From one start, at which a breakdown of the model is an error that says why.</summary>
    public static Maximum Maximize(
        EstimationProblem estimation,
        FixedProbabilities? fixedProbabilities,
        double[] start,
        Penalty penalty,
        ParallelOptions parallel,
        Matrix<double>? inverseHessian = null
    )
    {
        var priors = estimation.Model.Priors;
        var likelihood = estimation.NewLikelihood(fixedProbabilities);
        likelihood.Require(priors.Constrain(start), new double[priors.Size]);
        return Maximizer.Maximize(
            new Objective(likelihood, penalty),
            new(start, inverseHessian),
            new ParallelObjective(likelihood, fixedProbabilities, penalty, parallel).Gradients,
            parallel.CancellationToken
        );
    }
}
