using Bayes.Formulas;
using Bayes.Mcmc.Diagnostics;
using Bayes.Solving;

namespace Bayes.Estimation;

/// <summary>What doubling the integration nodes does to the log likelihood at some points.</summary>
/// <param name="Nodes">The nodes before doubling.</param>
/// <param name="Change">The mean change.</param>
/// <param name="Spread">Its sd over the points. Only this can move a posterior.</param>
internal sealed record IntegrationError(int Nodes, double Change, double Spread)
{
    internal bool Matters => !(Spread <= Audit.Tolerable);

    internal string Statement =>
        FormattableString.Invariant(
            $"Doubling the {Nodes} integration nodes changes the log likelihood by {Change:G2}, with an sd of {Spread:G2} over draws{(Matters ? $", above the limit of 0.1. Run again with --nodes {4 * Nodes}." : " (limit 0.1).")}"
        );

    public static IntegrationError Measure(Study study, double[][] points, ParallelOptions parallel)
    {
        var nodes = study.Model.ShockNodes is > 0 and var own ? own : study.Model.PersonalNodes;
        var (finer, changes) = (new Study(Doubled(study.Model, nodes), study.Panel), new double[points.Length]);
        Parallelism.For(points.Length, parallel, k =>
            changes[k] = finer.NewLikelihood().Evaluate(points[k]) - study.NewLikelihood().Evaluate(points[k])
        );
        return new(nodes, Statistics.Mean(changes), points.Length > 1 ? Statistics.Sd(changes) : 0);
    }

    /// <summary>The largest change in Emax at the model's own values, as a share of its largest value.</summary>
    public static double InEmax(DecisionProblem problem)
    {
        var point = problem.Model.WithAveragePerson(problem.Model.Values);
        var finer = new DecisionProblem(problem.Space, Doubled(problem.Model, problem.Rules.Shocks.Nodes).Rules);
        var (before, after) = (Solution.Exact(problem, point).Emax, Solution.Exact(finer, point).Emax);
        Simd.Subtract(after, before, after);
        return Simd.LargestMagnitude(after) / Simd.LargestMagnitude(before);
    }

    private static Model Doubled(Model model, int nodes) => model.WithNodes(Math.Min(2 * nodes, Model.MostNodes));
}
