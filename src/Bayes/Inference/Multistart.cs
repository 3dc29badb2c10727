using Bayes.Input;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>Maximises from several starts, since R-hat cannot see a mode that no chain visits.</summary>
internal sealed class Multistart(
    EstimationProblem estimation,
    FixedProbabilities? fixedProbabilities,
    Penalty penalty,
    ParallelOptions parallel,
    bool roughly = false
)
{
    /// <summary>Two maxima are one mode if their squared Mahalanobis distance, or the dip between them, is less than this.</summary>
    private const double MinSquaredDistance = 4;
    private const double MinDip = 0.5;

    private readonly int dimension = estimation.Model.Priors.Dimension;
    private readonly GuardedSearch guarded = new(estimation, penalty, parallel.CancellationToken);

    private bool IsRough => roughly || estimation.Model.IsSmoothed;

    /// <summary>Further below the highest than this, even a mode that is several times as wide in every direction has no mass.</summary>
    private double MaxGap => 15 + Math.Min(dimension, 15);

    /// <param name="userStart">The first start, which wins a tie.</param>
    /// <param name="effort">A multiple of the usual work.</param>
    public ModeSearch Run(double[] userStart, int effort = 1)
    {
        var starts = new SearchStarts(estimation, userStart, effort);
        var likelihood = estimation.NewLikelihood(fixedProbabilities);
        var startLogLikelihood = likelihood.Require(estimation.Model.Priors.Constrain(userStart), new double[estimation.Model.Priors.Size]);
        var minStartValue = startLogLikelihood - 2 * Math.Abs(startLogLikelihood) - 100;
        var shared = new ParallelObjective(likelihood, fixedProbabilities, penalty, parallel);
        var first = Maximize(new(likelihood, penalty), new(userStart), shared.Gradients);

        double[][] others =
        [
            .. Enumerable.Range(1, starts.Draws).Select(starts.Draw),
            .. starts.ScanPeaks(first.Position, first.Value, shared.Values),
        ];
        var rough = new Maximum?[others.Length];
        using var stage = SetupStage.Begin("Searching from further starts", others.Length);
        Parallelism.For(others.Length, parallel, k =>
        {
            var objective = NewObjective();
            if (BackOff(objective, userStart, others[k], minStartValue) is { } start)
                rough[k] = MaximizeRoughly(objective, new(start) { ValueToBeat = first.Value - MaxGap }, null);
            stage.Advance();
        });

        var distinct = Distinct([new(first), .. rough.OfType<Maximum>().Select(maximum => new LocalMode(maximum))]);
        var finished = distinct.ToArray();
        Parallelism.For(finished.Length, parallel, k =>
        {
            if (distinct[k].Maximum is var maximum && !ReferenceEquals(maximum, first) && !IsRough)
                finished[k] = distinct[k] with { Maximum = Maximize(NewObjective(), new(maximum.Position), null) };
        });
        return Conclude(finished, 1 + others.Length);
    }

    /// <summary>Finds again, in this problem, the other modes of a search that found them in a rougher one.</summary>
    public ModeSearch Refine(ModeSearch search)
    {
        if (search.Modes.Estimation == estimation && ReferenceEquals(search.Modes.All[0].Maximum, search.Maximum))
            return search;
        var priors = estimation.Model.Priors;
        var others = search.Modes.All.Skip(1).ToArray();
        var refined = new LocalMode?[others.Length];
        Parallelism.For(others.Length, parallel, k =>
        {
            var objective = NewObjective();
            var start = priors.Unconstrain(search.Modes.Estimation.Model.Priors.Constrain(others[k].Maximum.Position));
            if (double.IsFinite(objective.Evaluate(start, new double[dimension])))
                refined[k] = others[k] with { Maximum = Maximize(objective, new(start), null) };
        });
        return Conclude([new(search.Maximum), .. refined.OfType<LocalMode>()], search.Modes.Starts);
    }

    /// <summary>
    /// A draw from a wide prior can be absurd, so the start backs off towards the user's until it explains the data at all.
    /// </summary>
    private static double[]? BackOff(Objective objective, double[] userStart, double[] draw, double minStartValue)
    {
        for (var share = 1.0; share > 1e-3; share /= 2)
        {
            var start = Between(userStart, draw, share);
            if (objective.Evaluate(start, new double[start.Length]) > minStartValue)
                return start;
        }

        return null;
    }

    private static double[] Between(double[] from, double[] to, double share) => [.. from.Zip(to, (a, b) => a + share * (b - a))];

    private Objective NewObjective() => new(estimation.NewLikelihood(fixedProbabilities), penalty);

    private Maximum Maximize(Objective objective, StartingPoint start, Gradients? gradients) =>
        IsRough
            ? MaximizeRoughly(objective, start, gradients)
            : Maximizer.Maximize(objective, start, gradients, parallel.CancellationToken);

    /// <summary>The guard's finer rule has no fixed probabilities to match.</summary>
    private Maximum MaximizeRoughly(Objective objective, StartingPoint start, Gradients? gradients) =>
        fixedProbabilities is null
            ? guarded.Maximize(objective, start, gradients)
            : Maximizer.MaximizeRoughly(objective, start, gradients, parallel.CancellationToken);

    private ModeSearch Conclude(LocalMode[] found, int starts)
    {
        // Along a flat direction every point is a maximum, and the flatness has its own warning.
        static bool IsPeak(LocalMode mode) => mode.Maximum is { Converged: true, Curvature.FlatDirections: [] };
        var distinct = Distinct(found);
        List<LocalMode> modes = [distinct[0], .. distinct.Skip(1).Where(IsPeak)];
        return new(estimation, modes[0].Maximum, fixedProbabilities, new(estimation, WithLabellings(modes), starts)) { IsRough = roughly };
    }

    /// <summary>One maximum for each mode that is high enough to matter, with the highest first.</summary>
    /// <remarks>The first that was found stays first unless another is clearly higher, as its mirror image is not.</remarks>
    private List<LocalMode> Distinct(LocalMode[] found)
    {
        var tolerance = IsRough ? 0.2 : 1e-4;
        var ordered = found.OrderByDescending(mode => mode.Maximum.Value + (ReferenceEquals(mode, found[0]) ? tolerance : 0)).ToList();
        var objective = new Lazy<Objective>(NewObjective);
        List<LocalMode> kept = [];
        foreach (var mode in ordered.Where((mode, k) => k == 0 || mode.Maximum.Value > ordered[0].Maximum.Value - MaxGap))
        {
            var same = kept.FindIndex(higher => higher.SquaredDistance(mode) < MinSquaredDistance);
            if (same < 0)
                same = kept.FindIndex(higher => !HasDip(objective.Value, higher.Maximum, mode.Maximum));
            if (same < 0)
                kept.Add(mode);
            else
                kept[same] = kept[same] with { Hits = kept[same].Hits + mode.Hits };
        }

        return kept;
    }

    private bool HasDip(Objective objective, Maximum higher, Maximum lower)
    {
        parallel.CancellationToken.ThrowIfCancellationRequested();
        double[] shares = [0.5, 0.75, 0.25, 0.9];
        return shares.Any(share => !(objective.Evaluate(Between(higher.Position, lower.Position, share), []) > lower.Value - MinDip));
    }

    /// <summary>Marks the modes that are an earlier one under other labels, whatever the priors make of their values.</summary>
    /// <remarks>
    /// Between two points of one mode, people's squared changes in log likelihood, Σᵢ (Δ log Lᵢ)², sum to the squared distance in sd.
    /// So a distant mode at which they sum to little is a relabelling.
    /// </remarks>
    private LocalMode[] WithLabellings(List<LocalMode> modes)
    {
        if (!estimation.Model.IsMixture || modes.Count == 1)
            return [.. modes.Select((mode, k) => mode with { Original = k })];
        var objective = NewObjective();
        var byPerson = modes.ConvertAll(mode =>
        {
            var totals = new double[estimation.Panel.People];
            objective.LikelihoodByPerson(mode.Maximum.Position, totals);
            return totals;
        });
        bool AreAlike(int k, int other) =>
            byPerson[k].Zip(byPerson[other], (here, there) => (here - there) * (here - there)).Sum()
            <= Math.Min(1 + dimension / 2.0, modes[k].SquaredDistance(modes[other]) / 4);
        for (var k = 0; k < modes.Count; k++)
        {
            var original = Enumerable.Range(0, k).FirstOrDefault(earlier => modes[earlier].Original == earlier && AreAlike(earlier, k), k);
            modes[k] = modes[k] with { Original = original };
        }

        return [.. modes];
    }
}
