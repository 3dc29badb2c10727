using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Inference.Caching;

/// <summary>
/// The Imai-Jain-Ching cache with local regression: Emax at a point is a kernel-weighted sum of value functions from past
/// iterations, and each candidate, accepted or not, is swept and stored.
/// </summary>
/// <remarks>
/// The store holds pairs (θₖ, Vₖ). The prediction is V̂(θ) = Σₖ wₖ(θ) Vₖ, with the weights of <see cref="KernelWeights.Regress"/>, at both
/// the candidate θ* and the chain's current point. After the decision, (θ*, Tˢ V̂(θ*)) takes the place of the oldest entry if the window is
/// full, where T is the Bellman operator at θ* and s is <see cref="CacheTuner.Sweeps"/>. A point whose remainder exceeds
/// <see cref="CacheTuner.MaxRemainder"/> is solved exactly instead, starting from V̂. While the tuner keeps an emulator, that gives V̂,
/// and nothing is stored.
/// </remarks>
internal sealed class EmaxCache : IEmaxSource, IResumable, ICacheReport
{
    /// <summary>Exact entries do not go stale, so once the window is full one candidate in this many keeps it fresh.</summary>
    private const int ExactEvery = 10;

    /// <summary>A candidate this far from the mode in any whitened coordinate is not stored.</summary>
    private const double MaxCoordinate = 1e4;

    private readonly EmaxStore store;
    private readonly CacheTuner tuner;
    private readonly FullSolution exact;
    private readonly KernelWeights atCandidate;
    private readonly KernelWeights atCurrent;
    private readonly PolynomialEmulator? emulator;

    /// <summary>That of the last candidate's prediction. For the emulator, the squared distance from the mode serves as one.</summary>
    private double remainder;

    public EmaxCache(EstimationProblem estimation, AnchorSolutions anchors, PolynomialEmulator? emulator, int warmup, double errorTarget)
    {
        store = anchors.Store.Copy();
        exact = new(new WarmStart(anchors));
        this.emulator = emulator;
        atCandidate = new(anchors.Whitening);
        atCurrent = new(anchors.Whitening);
        var designs = CacheDesign.Candidates(estimation.Problem, anchors.Whitening.Dimension, store.Length);

        // A cache that learns evaluates two points a step, which cannot pay where a likelihood costs about as much as a solve.
        if (estimation.Problem.IsApproximate && estimation.Model.IsFinite && estimation.Data.Cost > estimation.Problem.SweepCost / 2)
            designs = designs[^1..];
        tuner = new(estimation, emulator is null ? designs : [CacheDesign.Emulator, .. designs], warmup, errorTarget);
    }

    /// <summary>The squared distance from the mode beyond which the emulator is not trusted, however many candidates go there.</summary>
    public double EmulatorRange { get; init; } = double.PositiveInfinity;

    public bool Learns => tuner.Design != CacheDesign.Emulator;

    public bool UsesExactSolves => tuner.Design.IsExact;

    public string Settings
    {
        get
        {
            if (UsesExactSolves)
                return "exact solves";
            if (!Learns)
                return emulator!.Description;

            var design = tuner.Design;
            var degree = design.Quadratic ? "quadratic" : "linear";
            var entries = tuner.Sweeps switch
            {
                0 => "exact entries",
                1 => "1 sweep an entry",
                _ => $"{tuner.Sweeps} sweeps an entry",
            };
            return $"local {degree} on {design.Neighbours} of {design.Window}, {entries}, {design.ExactShare * 100:F0}% solved exactly";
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

        remainder = Learns ? PredictByRegression(candidate, current) : emulator!.Predict(candidate.Point, candidate.Values);
        return (remainder <= tuner.MaxRemainder && (Learns || remainder <= EmulatorRange)) || candidate.Solve();
    }

    public void Learn(Valuation candidate, bool accepted)
    {
        // The tuner may change the design, so the one that made the prediction is read first.
        var wasRegressed = !UsesExactSolves && Learns;
        tuner.Observe(candidate, remainder, accepted);
        if (!wasRegressed || UsesExactSolves)
            return;

        var isFullOfExactEntries = tuner.Sweeps == 0 && store.Count >= tuner.Design.Window;
        if (isFullOfExactEntries && tuner.Iteration % ExactEvery != 0)
            return;
        if (Improve(candidate) && Simd.MaxNorm(atCandidate.Coordinates) < MaxCoordinate)
            store.Add(atCandidate.Coordinates, candidate.Values, tuner.Design.Window);
    }

    public void Persist(Archive archive)
    {
        tuner.Persist(archive);
        store.Persist(archive);
    }

    /// <summary>Writes V̂ at the candidate and at any current point, and returns the candidate's remainder.</summary>
    private double PredictByRegression(Valuation candidate, Valuation? current)
    {
        var design = tuner.Design;
        atCandidate.Regress(store, candidate.Point, design.Neighbours, design.Quadratic);
        if (current is not null)
            atCurrent.Regress(store, current.Point, design.Neighbours, design.Quadratic);
        store.WeightedSum(atCandidate.Weights, candidate.Values, atCurrent.Weights, current?.Values);

        // An extrapolation can be wrong enough to trap the chain, or to hide a tail from it and so from the audit.
        // If the solve that replaces it fails, the prediction is restored.
        if (current is not null && !(atCurrent.Remainder <= tuner.MaxRemainder) && !current.Solve())
            store.WeightedSum(atCurrent.Weights, current.Values, [], null);
        return atCandidate.Remainder;
    }

    /// <summary>Turns a prediction into an entry, by sweeps or an exact solve. False if the model breaks down.</summary>
    private bool Improve(Valuation candidate)
    {
        if (candidate.IsExact)
            return true;
        if (tuner.Sweeps == 0)
            return candidate.Solve();
        for (var sweep = 0; sweep < tuner.Sweeps; sweep++)
        {
            if (!candidate.Sweep())
                return false;
        }

        return true;
    }
}
