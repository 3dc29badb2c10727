using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Inference.Caching;

/// <summary>
/// The Imai-Jain-Ching cache with local regression: Emax at a point is a kernel-weighted sum of value functions from past
/// iterations, and each candidate, accepted or not, is swept and stored.
/// </summary>
internal sealed class EmaxCache : IEmaxSource, IResumable, ICacheReport
{
    /// <summary>Exact entries do not go stale, so once the window is full one candidate in this many keeps it fresh.</summary>
    private const int ExactEvery = 10;

    private readonly EmaxStore store;
    private readonly CacheTuner tuner;
    private readonly FullSolution exact;
    private readonly KernelWeights atCandidate;
    private readonly KernelWeights atCurrent;

    private readonly PolynomialEmulator? emulator;
    private double reach;

    public EmaxCache(EstimationProblem estimation, AnchorSolutions anchors, PolynomialEmulator? emulator, int warmup, double aim)
    {
        store = anchors.Store.Copy();
        exact = new(new(anchors));
        this.emulator = emulator;
        atCandidate = new(anchors.Whitening);
        atCurrent = new(anchors.Whitening);
        var ladder = CacheDesign.Candidates(estimation.Problem, anchors.Whitening.Dimension, store.Length);

        // A cache that learns prices two points a step, which cannot pay where a likelihood costs about as much as a solve.
        if (estimation.Problem.IsApproximate && estimation.Model.IsFinite && estimation.Data.Cost > estimation.Problem.SweepCost / 2)
            ladder = ladder[^1..];
        tuner = new(estimation, emulator is null ? ladder : [CacheDesign.Fitted, .. ladder], warmup, aim);
    }

    public bool Learns => tuner.Design != CacheDesign.Fitted;

    public bool UsesExactSolves => tuner.Design.IsExact;

    public string Settings
    {
        get
        {
            var design = tuner.Design;
            var entries =
                tuner.Sweeps == 0 ? "exact entries"
                : tuner.Sweeps == 1 ? "1 sweep an entry"
                : $"{tuner.Sweeps} sweeps an entry";
            return UsesExactSolves ? "exact solves"
                : !Learns ? emulator!.Description
                : $"local {(design.Quadratic ? "quadratic" : "linear")} on {design.Neighbours} of {design.Window}, {entries}, {design.ExactShare * 100:F0}% solved exactly";
        }
    }

    public bool Provide(Valuation candidate, Valuation? current)
    {
        var design = tuner.Design;
        if (current is { IsExact: true })
            current = null;
        if (design.IsExact)
            return (current is null || exact.Provide(current, null)) && exact.Provide(candidate, null);
        if (!candidate.IsValidAtUnobservedStates())
            return false;
        if (!Learns)
            return (reach = emulator!.Predict(candidate.Point, candidate.Values)) <= tuner.MaxRemainder || candidate.Solve();

        atCandidate.Regress(store, candidate.Point, design.Neighbours, design.Quadratic);
        if (current is not null)
            atCurrent.Regress(store, current.Point, design.Neighbours, design.Quadratic);
        store.WeightedSum(atCandidate.Weights, candidate.Values, atCurrent.Weights, current?.Values);

        // An extrapolation can be wrong enough to trap the chain, or to hide a tail from it and so from the audit.
        if (current is not null && !(atCurrent.Remainder <= tuner.MaxRemainder) && !current.Solve())
            store.WeightedSum(atCurrent.Weights, current.Values, [], null);
        return (reach = atCandidate.Remainder) <= tuner.MaxRemainder || candidate.Solve();
    }

    public void Learn(Valuation candidate, bool accepted)
    {
        var predicted = !UsesExactSolves && Learns;
        tuner.Observe(candidate, reach, accepted);
        if (!predicted || UsesExactSolves || (tuner.Sweeps == 0 && store.Count >= tuner.Design.Window && tuner.Iteration % ExactEvery != 0))
            return;

        var sound = candidate.IsExact || tuner.Sweeps > 0 || candidate.Solve();
        for (var sweep = 0; sweep < tuner.Sweeps && sound && !candidate.IsExact; sweep++)
            sound = candidate.Sweep();
        if (sound && Simd.MaxNorm(atCandidate.Coordinates) < 1e4)
            store.Add(atCandidate.Coordinates, candidate.Values, tuner.Design.Window);
    }

    public void Persist(Archive archive)
    {
        tuner.Persist(archive);
        store.Persist(archive);
    }
}
