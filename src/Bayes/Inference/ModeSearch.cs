using Bayes.Inference.Ccp;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using Bayes.Solving;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Bayes.Inference;

/// <summary>The top of the likelihood or the posterior, and for Hotz-Miller the probabilities that it is conditional on.</summary>
/// <param name="Estimation">The study that it is the top of, which is a new one if the states solved were moved on the way.</param>
/// <param name="Maximum">The highest point found.</param>
/// <param name="FixedProbabilities">Hotz and Miller's probabilities, or null.</param>
/// <param name="OtherMode">A warning about another top that is nearly as high, if one was found.</param>
internal sealed record ModeSearch(
    EstimationProblem Estimation,
    Maximum Maximum,
    FixedProbabilities? FixedProbabilities,
    string? OtherMode = null
)
{
    /// <summary>A mixture's likelihood usually has several tops, so it is climbed from this many starts.</summary>
    private const int MixtureStarts = 6;

    /// <summary>With <paramref name="ccpIterations"/> above 1 this is nested pseudo-likelihood (Aguirregabiria and Mira 2002).</summary>
    public static ModeSearch Run(EstimationProblem estimation, Penalty penalty, int? ccpIterations, ParallelOptions parallel)
    {
        var priors = estimation.Model.Priors;
        var cancellation = parallel.CancellationToken;
        Maximum Climb(FixedProbabilities? fixedProbabilities, double[] start, Matrix<double>? inverse = null)
        {
            var likelihood = estimation.NewLikelihood(fixedProbabilities);
            likelihood.Require(priors.Constrain(start), new double[priors.Size]);
            return Maximizer.Maximize(
                new Objective(likelihood, penalty),
                new(start, inverse),
                InParallel(likelihood, fixedProbabilities, penalty, parallel),
                cancellation
            );
        }

        // Most of a climb is spent far from the top, where a rough integral points the way as well as a fine one.
        if (ccpIterations is null && estimation.Coarser(cancellation) is { } rougher)
        {
            var likelihood = rougher.NewLikelihood();
            likelihood.Require(estimation.Model.Values, new double[priors.Size]);
            var mixture = estimation.Model.IsMixture ? FromSeveralStarts(rougher, penalty, parallel) : null;
            var near = mixture?.Maximum
                ?? Maximizer.MaximizeRoughly(
                    new Objective(likelihood, penalty),
                    estimation.Start(),
                    InParallel(likelihood, null, penalty, parallel),
                    cancellation
                );
            estimation = estimation.WithAnchor(priors.Constrain(near.Position), cancellation);
            return new(estimation, Climb(null, near.Position, near.Curvature.Covariance), null, mixture?.OtherMode);
        }

        if (ccpIterations is null)
            return estimation.Model.IsMixture
                ? FromSeveralStarts(estimation, penalty, parallel)
                : new(estimation, Climb(null, estimation.Start()), null);

        var start = estimation.Start();
        var fixedProbabilities = FirstStage.Estimate(estimation, estimation.Model.Values, null, cancellation);
        var maximum = Climb(fixedProbabilities, start);

        // EM: the types' probabilities, and so the first stage, move with the estimates.
        for (var round = 0; round < 50 && estimation.ListedData.Graph is not null; round++)
        {
            var before = fixedProbabilities;
            var after = fixedProbabilities = FirstStage.Estimate(
                estimation,
                priors.Constrain(maximum.Position),
                fixedProbabilities,
                cancellation
            );
            maximum = Climb(fixedProbabilities, maximum.Position);
            if (FirstStage.HasConverged(before, after, 1e-3))
                break;
        }

        for (var iteration = 1; iteration < ccpIterations; iteration++)
        {
            var improved = FirstStage.Improve(estimation, fixedProbabilities, priors.Constrain(maximum.Position));
            if (FirstStage.HasConverged(fixedProbabilities, improved, 1e-10))
                break;
            maximum = Climb(fixedProbabilities = improved, maximum.Position);
        }

        return new(estimation, maximum, fixedProbabilities);
    }

    /// <summary>The parameters that a direction in unconstrained coordinates moves.</summary>
    public static IEnumerable<int> ParametersAlong(Model model, double[] direction) =>
        model.Priors.FreeIndices.Where((_, i) => Math.Abs(direction[i]) > 0.05);

    /// <summary>What is wrong with the top that was found, if anything.</summary>
    public IEnumerable<string> Warnings(Model model)
    {
        if (!Maximum.Converged)
            yield return "The search for the mode stopped before the slope was zero. The top may be at a bound or a kink; try other starting values.";
        foreach (
            var names in Maximum
                .Curvature.FlatDirections.Select(direction =>
                    Wording.List(ParametersAlong(model, direction).Select(i => model.ParameterNames[i]))
                )
                .Distinct()
        )
            yield return $"The objective is flat at its top in {names}: not identified, or at a bound. Fix a parameter or give it an informative prior.";
        if (OtherMode is not null)
            yield return OtherMode;
    }

    /// <summary>Every solve starts from the climber's last, so the number of threads changes no digit.</summary>
    private static Gradients InParallel(
        ExactLikelihood climber,
        FixedProbabilities? fixedProbabilities,
        Penalty penalty,
        ParallelOptions parallel
    ) =>
        points =>
        {
            var found = new double[]?[points.Length];
            Parallelism.For(
                points.Length,
                parallel,
                () => climber.Estimation.NewLikelihood(fixedProbabilities),
                (k, likelihood) =>
                {
                    climber.Valuation.Values.CopyTo(likelihood.Valuation.Values, 0);
                    var gradient = new double[points[k].Length];
                    found[k] = double.IsFinite(new Objective(likelihood, penalty).Evaluate(points[k], gradient)) ? gradient : null;
                }
            );
            return found;
        };

    private static ModeSearch FromSeveralStarts(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel)
    {
        var priors = estimation.Model.Priors;
        var given = estimation.Start();
        var tops = new (Maximum Top, double[] ByPerson)?[MixtureStarts];
        var baseline = estimation.NewLikelihood().Require(estimation.Model.Values, new double[priors.Size]);
        Parallelism.For(MixtureStarts, parallel, attempt =>
        {
            var likelihood = estimation.NewLikelihood();
            var random = new RandomStream(0, attempt);
            var objective = new Objective(likelihood, penalty);
            var towards =
                priors.Draw(random) is { } draw && priors.Supports(draw)
                    ? priors.Unconstrain(draw)
                    : Array.ConvertAll(given, value => value + random.Normal());

            // A draw from a wide prior can be absurd, so the start backs off towards the user's until it explains the data at all.
            for (var share = attempt == 0 ? 0 : 1.0; attempt == 0 || share > 1e-3; share /= 2)
            {
                double[] start = [.. given.Zip(towards, (from, to) => from + share * (to - from))];
                if (attempt > 0 && !(objective.Evaluate(start, new double[start.Length]) > baseline - 2 * Math.Abs(baseline) - 100))
                    continue;
                var top = estimation.Model.IsSmoothed
                    ? Maximizer.MaximizeRoughly(objective, start, null, parallel.CancellationToken)
                    : Maximizer.Maximize(objective, new(start), null, parallel.CancellationToken);
                var byPerson = new double[estimation.Panel.People];
                objective.LikelihoodByPerson(top.Position, byPerson);
                tops[attempt] = (top, byPerson);
                return;
            }
        });

        // Among tops of one height, as mirror images are, the one from the user's own start is kept.
        var found = tops.OfType<(Maximum Top, double[] ByPerson)>().ToList();
        var best = found.First(one => one.Top.Value > found.Max(other => other.Top.Value) - (estimation.Model.IsSmoothed ? 0.2 : 1e-4));
        var rival = found
            .Where(one =>
                one.Top.Converged
                && one.Top.Value > best.Top.Value - 7
                && best.Top.Laplace.Whiten(one.Top.Position, new double[given.Length]) > 16 + 2 * given.Length
            )
            .OrderByDescending(one => one.Top.Value)
            .FirstOrDefault();
        if (rival.Top is null)
            return new(estimation, best.Top, null);

        var here = priors.Constrain(best.Top.Position);
        var there = priors.Constrain(rival.Top.Position);
        var spread = priors.CovarianceOfValues(best.Top.Laplace);
        var differing = Wording.List(
            estimation
                .Model.ParameterNames.Select(
                    (name, i) => (Text: Invariant($"{name} = {there[i]:G3}"), Gap: Math.Abs(there[i] - here[i]) / Math.Sqrt(spread[i, i]))
                )
                .OrderByDescending(parameter => parameter.Gap)
                .Take(3)
                .Select(parameter => parameter.Text)
        );
        // Between two points of one mode, people's squared changes in log likelihood sum to the squared distance in sd.
        // So a far top at which they sum to little is the same model under other labels, whatever the priors make of its height.
        var relabelled = best.ByPerson.Zip(rival.ByPerson, (one, other) => (one - other) * (one - other)).Sum() < 1 + given.Length / 2.0;
        return new(
            estimation,
            best.Top,
            null,
            relabelled
                ? $"The types can swap labels: another mode, at {differing}, fits the data equally well. The results describe one labelling. Pin it with 'ordered', or a bound such as lower = 0."
                : Invariant(
                    $"There is another mode, at {differing}, only {best.Top.Value - rival.Top.Value:F1} log points lower. The results describe the highest alone. Start from the other with `ParameterValues`, and compare."
                )
        );
    }
}
