using Bayes.Mcmc;

namespace Bayes.Inference.Caching;

/// <summary>
/// The cache as Imai, Jain and Ching (2009) give it: a weighted mean, starting from zero, with one sweep an iteration, a
/// window that grows as the root of the iteration and a bandwidth that narrows.
/// </summary>
/// <remarks>
/// After t iterations, in d dimensions, V̂(θ) = Σₖ wₖ(θ) Vₖ over the last 10 √t entries, with the weights of
/// <see cref="KernelWeights.Mean"/> at bandwidth t^(-1/(d + 4)). Each candidate θ* then adds the entry (θ*, T V̂(θ*)), where T is the
/// Bellman operator at θ*.
/// </remarks>
internal sealed class PublishedCache(AnchorSolutions anchors) : IEmaxSource, IResumable
{
    private const int MaxWindow = 5000;

    private readonly EmaxStore store = anchors.Store.EmptyCopy();
    private readonly KernelWeights atCandidate = new(anchors.Whitening);
    private readonly KernelWeights atCurrent = new(anchors.Whitening);
    private long iteration;

    public bool Learns => true;

    public bool Provide(Valuation candidate, Valuation? current)
    {
        if (!candidate.IsValid())
            return false;
        if (store.Count == 0)
        {
            anchors.Whitening.Apply(candidate.Point, atCandidate.Coordinates);
            candidate.Emax.Clear();
            return true;
        }

        var bandwidth = Math.Pow(iteration, -1.0 / (anchors.Whitening.Dimension + 4));
        atCandidate.Mean(store, candidate.Point, bandwidth);
        if (current is not null)
            atCurrent.Mean(store, current.Point, bandwidth);
        store.WeightedSum(atCandidate.Weights, candidate.Values, atCurrent.Weights, current?.Values);
        return true;
    }

    public void Learn(Valuation candidate, bool accepted)
    {
        iteration++;
        var window = Math.Min(10 * Math.Sqrt(iteration), Math.Min(MaxWindow, CacheDesign.MaxEntries(store.Length)));
        if (candidate.Sweep())
            store.Add(atCandidate.Coordinates, candidate.Values, (int)window);
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref iteration);
        store.Persist(archive);
    }
}
