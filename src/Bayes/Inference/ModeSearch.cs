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

    /// <summary>Whether it stopped near each maximum, with only the outer product of the scores for the curvature.</summary>
    public bool IsRough { get; init; }

    /// <summary>Of the posterior that samplers explore, for one that needs no more than <see cref="IsRough"/> gives.</summary>
    public static ModeSearch Roughly(EstimationProblem estimation, ParallelOptions parallel) =>
        Centring.Applies(estimation.Model)
            ? WithFittedCentring(estimation, null, parallel)
            : FromStart(estimation, Penalty.PriorAndJacobian, parallel, roughly: true);

    /// <summary>This search, with its highest mode found again in another version of the problem.</summary>
    public ModeSearch MovedTo(EstimationProblem other, Penalty penalty, ParallelOptions parallel)
    {
        var start = new StartingPoint(Maximum.Position, Maximum.Curvature.Covariance);
        ModeSearch At(Maximum maximum) => this with { Estimation = other, Maximum = maximum };
        if (!IsRough)
            return At(Maximize(other, null, start.Position, penalty, parallel, start.InverseHessian));
        var likelihood = other.NewLikelihood();
        likelihood.Require(other.Model.Priors.Constrain(start.Position), new double[other.Model.Priors.Size]);
        return At(Maximizer.MaximizeRoughly(new Objective(likelihood, penalty), start, null, parallel.CancellationToken));
    }

    /// <summary>This search of the posterior that samplers explore, with its other modes found again in its present problem.</summary>
    public ModeSearch WithOtherModes(ParallelOptions parallel) =>
        new Multistart(Estimation, FixedProbabilities, Penalty.PriorAndJacobian, parallel, IsRough).Refine(this);

    /// <summary>The same, no longer <see cref="IsRough"/>.</summary>
    public ModeSearch Exactly(ParallelOptions parallel) =>
        IsRough ? (this with { IsRough = false }).MovedTo(Estimation, Penalty.PriorAndJacobian, parallel).WithOtherModes(parallel) : this;

    /// <summary>What was searched, given how many modes have any mass.</summary>
    public string Statement(int modes) =>
        (
            Modes.Starts == 1
                ? "The search for modes made one start, since more would cost too much."
                : FormattableString.Invariant($"A search from {Modes.Starts} starts found {(modes == 1 ? "one mode" : $"{modes} modes")}.")
        ) + (MomentDiagnostics.Of(this) is { Rejects: false } test ? $" {test.Statement}" : "");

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
        if (MomentDiagnostics.Of(this) is { Rejects: true } test)
            yield return test.Statement;
        foreach (var warning in Estimation.CoefficientAccuracy?.Warnings("the mode") ?? [])
            yield return warning;
    }

    private static ModeSearch FromStart(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel, bool roughly = false)
    {
        var cancellation = parallel.CancellationToken;
        if (estimation.SimulatesMoments)
            return ByResimulation(estimation, penalty, parallel);

        // Markets clear in fewest steps near their anchor, so they too are anchored at the maximum of a first search.
        if ((estimation.Coarser(cancellation) ?? (estimation.Model.Markets is null ? null : estimation)) is not { } coarse)
            return new Multistart(estimation, null, penalty, parallel, roughly).Run(estimation.Start());

        // Most of a search is spent far from the maximum, where a coarse integral points the way as well as a fine one.
        var search = new Multistart(coarse, null, penalty, parallel).Run(estimation.Start()) with
        {
            IsRough = roughly,
        };
        var anchored = estimation.WithAnchor(estimation.Model.Priors.Constrain(search.Maximum.Position), cancellation);
        return search.MovedTo(anchored, penalty, parallel);
    }

    /// <summary>
    /// Simulated people can be reweighted only so far, so they are simulated again at each maximum until it stops moving.
    /// </summary>
    /// <remarks>Fresh people move it by their own error, whose squared length in sd is about the dimension over their copies.</remarks>
    private static ModeSearch ByResimulation(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        const int MaxRounds = 40;
        var position = estimation.Start();
        for (var round = 1; ; round++)
        {
            var maximum = Maximize(estimation, null, position, penalty, parallel);
            var distance = maximum.Laplace.Whiten(position, new double[position.Length]);
            if ((maximum.Converged && distance <= position.Length) || round == MaxRounds)
                return new(estimation, maximum, null, FoundModes.Single(estimation, maximum));
            position = maximum.Position;
            estimation = estimation.WithAnchor(estimation.Model.Priors.Constrain(position), parallel.CancellationToken);
        }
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
            search =
                search.Modes.All.Length == 1
                    ? search with
                    {
                        Estimation = chosen,
                        Maximum = Maximize(chosen, null, position, penalty, parallel, inverseHessian),
                    }
                    : FromStart(chosen, penalty, parallel);
        }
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

        return first with
        {
            Maximum = maximum,
            FixedProbabilities = probabilities,
        };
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
