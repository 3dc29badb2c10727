using Bayes.Estimation;
using Bayes.Likelihoods;
using Bayes.Solving;

namespace Bayes.Analysis;

/// <summary>Goes through some of a run's draws, solving exactly at each, for what the model then says about each row of a panel.</summary>
internal static class Predictor
{
    /// <summary>The visitor is called from several threads, once for each draw, and must not keep the predictions.</summary>
    public static void Visit(Run run, Panel panel, int[] draws, ParallelOptions parallel, Action<int, Predictions> visit)
    {
        var study = new Study(run.Model, panel);
        var typical = new ExactLikelihood(study, null, Solver.Sampling);
        typical.Require(run.Draws.Point(draws[0]));
        Parallelism.For(
            draws.Length,
            parallel,
            () => (Likelihood: new ExactLikelihood(study, null, Solver.Sampling), Predictions: new Predictions(panel.Rows, run.Model.ChoiceNames.Count)),
            (k, own) =>
            {
                // Every solve starts from the same values, so the number of threads changes no digit.
                typical.Valuation.Values.CopyTo(own.Likelihood.Valuation.Values, 0);
                own.Likelihood.Predict(run.Draws.Point(draws[k]), own.Predictions);
                visit(k, own.Predictions);
            });
    }
}
