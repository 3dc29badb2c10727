using System.Runtime.InteropServices;

namespace Bayes.Mcmc.Samplers;

/// <summary>Counts the warm-up, keeps its draws after the first tenth, and says when a sampler should refit to them.</summary>
internal sealed class WarmupDraws(int length) : IResumable
{
    private readonly List<double> positions = [];
    private readonly List<double> densities = [];
    private int done;

    public bool Active => done < length;

    public int Count => densities.Count;

    /// <summary>End to end.</summary>
    public ReadOnlySpan<double> Positions => CollectionsMarshal.AsSpan(positions);

    public ReadOnlySpan<double> Densities => CollectionsMarshal.AsSpan(densities);

    /// <summary>Records one iteration. True if it is time to refit; the last refit leaves time for step sizes to settle.</summary>
    public bool Add(ReadOnlySpan<double> position, double densityLn)
    {
        if (++done > length / 10)
        {
            positions.AddRange(position);
            densities.Add(densityLn);
        }

        return Count >= 50 && (done == length * 3L / 10 || done == length * 55L / 100 || done == length * 85L / 100);
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref done);
        if (!Active)
            return;
        archive.List(positions);
        archive.List(densities);
    }
}
