using Bayes.Data;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods.Paths;

/// <summary>
/// Fits each spell's <see cref="ScorePosterior"/>, from which its paths are drawn for importance sampling (Durbin and Koopman 1997).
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

    /// <summary>At the anchor, a step up from it in each parameter, and then a step down. Null where the model breaks down.</summary>
    private readonly Solved?[] solved;
    private readonly int outcomes;

    private ScoreFitter(PathLikelihoodData shared, PathAnchor anchor)
    {
        this.shared = shared;
        outcomes = shared.Rules.Outcomes.Count;
        solved = Workers.Map([anchor.Values, .. anchor.Neighbours(1), .. anchor.Neighbours(-1)], (double[] point, int _) =>
        {
            var solution = new double[shared.Problem.Size];
            return shared.Problem.NewSolver().Solve(point, solution, BellmanSolver.TightTolerance) ? new Solved(point, solution) : null;
        });
    }

    /// <summary>Every spell's posteriors, longest first, with no paths yet.</summary>
    /// <param name="shared">The panel, laid out with paths from the population.</param>
    /// <param name="anchor">The parameter values at which to fit.</param>
    public static OwnPaths[] Fit(PathLikelihoodData shared, PathAnchor anchor)
    {
        var fitter = new ScoreFitter(shared, anchor);
        OwnPaths[] fits = [.. shared.SpellGroups.SelectMany(group => group.Spells).Select(fitter.Unfitted)];
        var above = fitter.solved[1..^anchor.Steps.Length];
        var below = fitter.solved[^anchor.Steps.Length..];
        var longest = fits[0].Spell.Length;
        foreach (var batch in fits.Chunk(Math.Max(1, PathPeriodsPerBatch / longest / (1 + shared.ScoreCount(longest)))))
        {
            for (var round = 0; round < MaxRounds; round++)
            {
                var open = Array.FindAll(batch, fit => !fit.Posteriors.All(posterior => posterior.HasConverged));
                fitter.Expand(open, posterior => posterior.Trial, fitter.solved[..1], (posterior, found) => posterior.Update(found));
            }

            fitter.Expand(batch, posterior => posterior.Centre, above, (posterior, found) => posterior.AddNeighbour(found));

            // The curvature is common to all, so one batch is enough to show it.
            if (batch[0] == fits[0])
                fitter.Expand(batch, posterior => posterior.Centre, below, (posterior, found) => posterior.AddOppositeNeighbour(found));
        }

        return fits;
    }

    private static PathDraws Differences(double[] centre)
    {
        var count = PathLikelihoodData.WholeVectors(1 + centre.Length);
        double[] Scores(double trial, int d) => [.. Enumerable.Range(0, count).Select(path => path == 1 + d ? trial + Difference : trial)];
        return new(count, [.. centre.Select(Scores)]);
    }

    private OwnPaths Unfitted(SpellPeriod[] spell) =>
        new(spell, [])
        {
            Posteriors = [.. shared.Types.Completions(spell[0].State).Select(_ => new ScorePosterior(shared.ScoreCount(spell.Length)))],
        };

    /// <summary>At each point in turn, hands every posterior its expansion about a centre; null if the model breaks down there.</summary>
    private void Expand(
        OwnPaths[] fits,
        Func<ScorePosterior, double[]> centre,
        Solved?[] points,
        Action<ScorePosterior, ScoreExpansion?> use
    )
    {
        if (fits is [])
            return;
        var data = shared.With([.. fits.Select(fit => fit with { ByType = [.. fit.Posteriors.Select(centre).Select(Differences)] })]);
        var paths = new PathSimulator(data);
        var starts = fits.Zip(data.SpellGroups)
            .SelectMany(pair => pair.First.Posteriors, (pair, posterior) => (Posterior: posterior, Fit: pair.First, Group: pair.Second))
            .ToList();
        foreach (var point in points)
        {
            if (point is not null)
            {
                paths.Load(point.Parameters);
                paths.Run(point.Solution);
            }

            var expansions = Workers.Map(starts, (start, _) =>
            {
                var (posterior, fit, group) = start;
                var first = group.Paths.Start + Array.IndexOf(fit.Posteriors, posterior) * group.Paths.Count / fit.Posteriors.Length;
                return point is null ? null : Read(centre(posterior), group, paths.Results, first);
            });
            foreach (var (start, expansion) in starts.Zip(expansions))
                use(start.Posterior, expansion);
        }
    }

    /// <summary>Reads ℓ, its gradient and J off the paths that begin at <paramref name="first"/>.</summary>
    private ScoreExpansion? Read(double[] centre, SpellGroup group, double[][][] results, int first)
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

    private sealed record Solved(double[] Parameters, double[] Solution);
}
