using System.Runtime.InteropServices;

namespace Bayes.Mcmc.Samplers;

/// <summary>Counts the warm-up, keeps its draws after the first tenth, and says when a sampler should refit to them.</summary>
internal sealed class WarmupDraws(int length) : IResumable
{
    private const int MinDrawsToRefit = 50;

    private readonly List<double> positions = [];
    private readonly List<double> densitiesLn = [];
    private int iterations;

    public bool Active => iterations < length;

    public int Count => densitiesLn.Count;

    /// <summary>The draws, one after another.</summary>
    public ReadOnlySpan<double> Positions => CollectionsMarshal.AsSpan(positions);

    public ReadOnlySpan<double> DensitiesLn => CollectionsMarshal.AsSpan(densitiesLn);

    /// <summary>Records one iteration. True if it is time to refit; the last refit leaves time for step sizes to settle.</summary>
    public bool Add(ReadOnlySpan<double> position, double densityLn)
    {
        iterations++;
        if (iterations > length / 10)
        {
            positions.AddRange(position);
            densitiesLn.Add(densityLn);
        }

        var scheduled = iterations == length * 3L / 10 || iterations == length * 55L / 100 || iterations == length * 85L / 100;
        return scheduled && Count >= MinDrawsToRefit;
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref iterations);
        if (!Active)
            return;
        archive.List(positions);
        archive.List(densitiesLn);
    }
}
