using Bayes.Inference;
using Bayes.Inference.RandomCoefficients;
using Bayes.Likelihoods;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Analysis;

/// <summary>Goes through some of a posterior's draws, solving exactly at each, for what the model then says about a panel.</summary>
internal static class Predictor
{
    /// <summary>The multiply-adds that take a few seconds.</summary>
    private const double WorkBudget = 5e9;
    private const int MinDraws = 20;

    /// <summary>The visitor is called from several threads, once for each draw, with a likelihood of its thread's own.</summary>
    public static void Visit(
        Draws posterior,
        EstimationProblem estimation,
        int[] draws,
        ParallelOptions parallel,
        Action<int, ExactLikelihood, double[]> visit
    )
    {
        var warmStart = estimation.NewLikelihood(null, BellmanSolver.SamplingTolerance);
        warmStart.Require(posterior.Point(draws[0]));
        Parallelism.For(
            draws.Length,
            parallel,
            () => estimation.NewLikelihood(null, BellmanSolver.SamplingTolerance),
            (k, likelihood) =>
            {
                // Every solve starts from the same values, so the number of threads changes no digit.
                warmStart.Valuation.Values.CopyTo(likelihood.Valuation.Values, 0);
                visit(k, likelihood, posterior.Point(draws[k]));
            }
        );
    }

    /// <summary>For each person, her log likelihood at each draw.</summary>
    public static double[][] ByPerson(PosteriorDraws posterior, Panel panel, int[] draws, ParallelOptions parallel)
    {
        var byDraw = Array.ConvertAll(draws, _ => new double[panel.People]);

        // With held-out rows the histories are longer than those that the run's rule was chosen for.
        var estimation = new EstimationProblem(posterior.Model, panel, parallel.CancellationToken);
        estimation = estimation.WithCoefficientRule(posterior.Draws.Point(draws[0]), parallel.CancellationToken);
        Visit(posterior.Draws, estimation, draws, parallel, (k, likelihood, point) => likelihood.ByPerson(point, byDraw[k]));
        return [.. Enumerable.Range(0, panel.People).Select(person => Array.ConvertAll(byDraw, totals => totals[person]))];
    }

    /// <summary>Gives each replicate the predictions at a draw. Where predicting is expensive, several replicates share one draw.</summary>
    public static void Replicate(
        PosteriorDraws posterior,
        Panel panel,
        int replicates,
        ParallelOptions parallel,
        Action<int, Predictions> visit
    )
    {
        var estimation = new EstimationProblem(posterior.Model, panel, parallel.CancellationToken);
        var draws = posterior.Draws.EvenlySpaced(AffordableDraws(estimation, replicates));
        Visit(posterior.Draws, estimation, draws, parallel, (k, likelihood, point) =>
        {
            var predictions = new Predictions(panel.Rows, posterior.Model.ChoiceNames.Count);
            likelihood.Predict(point, predictions);
            for (var replicate = k; replicate < replicates; replicate += draws.Length)
                visit(replicate, predictions);
        });
    }

    /// <summary>As many of the draws wanted as take a few seconds, and at least 20.</summary>
    public static int AffordableDraws(EstimationProblem estimation, int wanted)
    {
        var model = estimation.Model;
        var nodes =
            model.SamplesCoefficients ? SampledLikelihood.PredictionPoints(model)
            : model.CoefficientRule.Adaptive ? AdaptiveLikelihood.PredictionNodes(model)
            : model.CoefficientRule.Nodes(model);
        var gridPoints = ScoreGrid.Points(model.RandomCoefficients.Count, nodes);
        var sweeps = model.IsFinite ? 3 : 12;
        var solveCost = estimation.Problem.SweepCost * sweeps;
        var predictionCost = Math.Max(50.0 * estimation.Panel.Rows, 3 * estimation.Data.Cost);
        return (int)Math.Clamp(WorkBudget / (gridPoints * (solveCost + predictionCost)), MinDraws, wanted);
    }
}
