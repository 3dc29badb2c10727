using Bayes.Data;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods.Paths;

/// <summary>
/// Draws each spell's paths from a <see cref="ScorePosterior"/> of its own, for importance sampling (Durbin and Koopman 1997).
/// </summary>
/// <remarks>
/// Derivatives in the scores are forward differences, from a path at the trial and one more for each score. With the symbols of
/// <see cref="Measurement{T}"/>, J has the rows τ ∇μ and √2 ∇log τ for each outcome measured, and √pⱼ ∇log pⱼ for each choice.
/// </remarks>
internal sealed class ScoreFitter
{
    private const int MaxRounds = 8;
    private const double Difference = 0.01;

    /// <summary>Spells are fitted a few at a time, to bound the memory.</summary>
    private const int PathPeriodsPerBatch = 500_000;

    private readonly PathLikelihoodData shared;

    /// <summary>At the anchor, and then a step from it in each parameter. Null where the model breaks down.</summary>
    private readonly (double[] Point, double[] Solution)?[] solved;
    private readonly int outcomes;

    private ScoreFitter(PathLikelihoodData shared, PathAnchor anchor)
    {
        this.shared = shared;
        outcomes = shared.Rules.Outcomes.Count;
        var solver = shared.Problem.NewSolver();
        (double[], double[])? Solve(double[] point)
        {
            var solution = new double[shared.Problem.Size];
            return solver.Solve(point, solution, BellmanSolver.TightTolerance) ? (point, solution) : null;
        }

        solved = [.. anchor.Points.Select(Solve)];
    }

    /// <summary>The paths of every spell, longest first.</summary>
    /// <param name="shared">The panel, laid out with paths from the population.</param>
    /// <param name="anchor">The parameter values at which to fit.</param>
    /// <param name="count">The least number of paths for each spell.</param>
    public static List<OwnPaths> Draw(PathLikelihoodData shared, PathAnchor anchor, int count)
    {
        var fitter = new ScoreFitter(shared, anchor);
        var spells = shared.SpellGroups.SelectMany(group => group.Spells).ToList();
        var batchSize = Math.Max(1, PathPeriodsPerBatch / spells[0].Length / (1 + shared.ScoreCount(spells[0].Length)));
        List<OwnPaths> drawn = [];
        foreach (var batch in spells.Chunk(batchSize))
        {
            var fits = Array.ConvertAll(batch, fitter.NewFit);
            for (var round = 0; round < MaxRounds; round++)
                fitter.Improve(Array.FindAll(fits, fit => !fit.ByType.All(posterior => posterior.HasConverged)));
            fitter.Perturb(fits);
            foreach (var (spell, byType) in fits)
            {
                var random = new RandomStream(count, drawn.Count);
                var each = PathLikelihoodData.WholeVectors((count + byType.Length - 1) / byType.Length);
                drawn.Add(new(spell, Array.ConvertAll(byType, posterior => posterior.Draw(each, random))));
            }
        }

        return drawn;
    }

    private static PathDraws Differences(double[] centre)
    {
        var count = PathLikelihoodData.WholeVectors(1 + centre.Length);
        double[] Scores(double trial, int d) => [.. Enumerable.Range(0, count).Select(path => path == 1 + d ? trial + Difference : trial)];
        return new(count, [.. centre.Select(Scores)]);
    }

    private Fit NewFit(SpellPeriod[] spell) =>
        new(spell, [.. shared.Types.Completions(spell[0].State).Select(_ => new ScorePosterior(shared.ScoreCount(spell.Length)))]);

    private void Improve(Fit[] fits)
    {
        if (fits is [])
            return;
        foreach (var (posterior, expansion) in Expansions(fits, posterior => posterior.Trial, solved[..1]))
            posterior.Update(expansion);
    }

    /// <summary>Takes one step of Fisher scoring from each centre at each of the other parameter values.</summary>
    private void Perturb(Fit[] fits)
    {
        foreach (var (posterior, expansion) in Expansions(fits, posterior => posterior.Centre, solved[1..]))
            posterior.AddNeighbour(expansion);
    }

    /// <summary>At each point in turn, the expansion of every spell and type; null if the model breaks down there.</summary>
    private IEnumerable<(ScorePosterior, ScoreExpansion?)> Expansions(
        Fit[] fits,
        Func<ScorePosterior, double[]> centre,
        (double[] Point, double[] Solution)?[] points
    )
    {
        var data = shared.With([.. fits.Select(fit => new OwnPaths(fit.Spell, [.. fit.ByType.Select(centre).Select(Differences)]))]);
        var paths = new PathSimulator(data);
        foreach (var point in points)
        {
            if (point is var (parameters, solution))
            {
                paths.Load(parameters);
                paths.Run(solution);
            }

            foreach (var (fit, group) in fits.Zip(data.SpellGroups))
            {
                foreach (var (type, posterior) in fit.ByType.Index())
                {
                    var first = group.Paths.Start + type * group.Paths.Count / fit.ByType.Length;
                    yield return (posterior, point is null ? null : Expand(centre(posterior), group, paths.Results, first));
                }
            }
        }
    }

    /// <summary>Reads ℓ, its gradient and J off the paths that begin at <paramref name="first"/>.</summary>
    private ScoreExpansion? Expand(double[] centre, SpellGroup group, double[][][] results, int first)
    {
        var likelihoodLn = 0.0;
        var gradient = new double[centre.Length];
        List<double[]> rows = [];
        double[] Gradient(double[] byPath, double multiple)
        {
            var row = byPath[(first + 1)..(first + 1 + gradient.Length)];
            foreach (ref var entry in row.AsSpan())
                entry = multiple * (entry - byPath[first]) / Difference;
            return row;
        }

        foreach (var result in results.AsSpan(0, group.Length))
        {
            likelihoodLn += result[0][first];
            Simd.Add(gradient, Gradient(result[0], 1), gradient);
            foreach (var choiceLn in result[(1 + 2 * outcomes)..].Where(choiceLn => choiceLn[first] > -30))
                rows.Add(Gradient(choiceLn, Math.Exp(choiceLn[first] / 2)));
        }

        foreach (var (slot, value, _) in group.MeasuredOutcomes[0])
        {
            var (depth, outcome) = Math.DivRem(slot, outcomes);
            var (means, inverseSds) = (results[depth][1 + 2 * outcome], results[depth][2 + 2 * outcome]);
            var inverseSd = inverseSds[first];
            if (inverseSd == 0)
                continue;
            var residual = (value - means[first]) * inverseSd;
            likelihoodLn += Math.Log(inverseSd) - residual * residual / 2;
            rows.AddRange(Gradient(means, inverseSd), Gradient(inverseSds, Math.Sqrt(2) / inverseSd));
            Simd.AddMultiple(residual, rows[^2], gradient);
            Simd.AddMultiple((1 - residual * residual) / Math.Sqrt(2), rows[^1], gradient);
        }

        return ScoreExpansion.Of(centre, likelihoodLn, gradient, rows);
    }

    private sealed record Fit(SpellPeriod[] Spell, ScorePosterior[] ByType);
}
