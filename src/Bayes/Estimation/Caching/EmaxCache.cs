using Bayes.Mcmc;

namespace Bayes.Estimation.Caching;

/// <summary>
/// The Imai-Jain-Ching cache with local regression: Emax at a point is a kernel-weighted sum of value functions from past
/// iterations, and each candidate, accepted or not, is swept and stored.
/// </summary>
internal sealed class EmaxCache : IEmaxSource, IResumable
{
    /// <summary>Exact entries do not go stale, so once the window is full one candidate in this many keeps it fresh.</summary>
    private const int ExactEvery = 10;

    private readonly EmaxStore store;
    private readonly CacheTuner tuner;
    private readonly FullSolution exact;
    private readonly KernelWeights atCandidate;
    private readonly KernelWeights atCurrent;

    public EmaxCache(Study study, Landmarks landmarks, int warmup, double aim)
    {
        (store, exact) = (landmarks.Store.Copy(), new(new(landmarks)));
        (atCandidate, atCurrent) = (new(landmarks.Chart), new(landmarks.Chart));
        tuner = new(study, CacheDesign.Ladder(study.Problem, landmarks.Chart.Dimension, store.Length), warmup, aim);
    }

    public bool Learns => true;

    /// <summary>Whether tuning gave up on the cache.</summary>
    public bool FellBack => tuner.Design.IsExact;

    /// <summary>The settings reached, in words.</summary>
    public string Settings
    {
        get
        {
            var design = tuner.Design;
            var entries = tuner.Sweeps == 0 ? "exact entries" : tuner.Sweeps == 1 ? "1 sweep an entry" : $"{tuner.Sweeps} sweeps an entry";
            return FellBack ? "exact solves" : $"local {(design.Quadratic ? "quadratic" : "linear")} on {design.Neighbours} of {design.Window}, {entries}, {design.ExactShare * 100:F0}% solved exactly";
        }
    }

    public bool Provide(Valuation candidate, Valuation? current)
    {
        var design = tuner.Design;
        if (current is { IsExact: true })
            current = null;
        if (design.IsExact)
            return (current is null || exact.Provide(current, null)) && exact.Provide(candidate, null);
        if (!candidate.IsSound())
            return false;

        atCandidate.Regress(store, candidate.Point, design.Neighbours, design.Quadratic);
        if (current is not null)
            atCurrent.Regress(store, current.Point, design.Neighbours, design.Quadratic);
        store.Blend(atCandidate.Weights, candidate.Values, atCurrent.Weights, current?.Values);

        // An extrapolation can be wrong enough to trap the chain, or to hide a tail from it and so from the audit.
        if (current is not null && !(atCurrent.Reach <= tuner.FarReach) && !current.Solve())
            store.Blend(atCurrent.Weights, current.Values, [], null);
        return atCandidate.Reach <= tuner.FarReach || candidate.Solve();
    }

    public void Learn(Valuation candidate, bool accepted)
    {
        var predicted = !FellBack;
        tuner.Observe(candidate, atCandidate.Reach, accepted);
        if (!predicted || FellBack || (tuner.Sweeps == 0 && store.Count >= tuner.Design.Window && tuner.Iteration % ExactEvery != 0))
            return;

        var sound = candidate.IsExact || tuner.Sweeps > 0 || candidate.Solve();
        for (var sweep = 0; sweep < tuner.Sweeps && sound && !candidate.IsExact; sweep++)
            sound = candidate.Sweep();
        if (sound && Formulas.Simd.LargestMagnitude(atCandidate.Place) < 1e4)
            store.Add(atCandidate.Place, candidate.Values, tuner.Design.Window);
    }

    public void Persist(Archive archive)
    {
        tuner.Persist(archive);
        store.Persist(archive);
    }
}
