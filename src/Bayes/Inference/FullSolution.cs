namespace Bayes.Inference;

/// <summary>Emax from an exact solve at every candidate.</summary>
internal sealed class FullSolution(WarmStart warmStart) : IEmaxSource
{
    public bool Provide(Valuation candidate, Valuation? current)
    {
        warmStart.Fill(candidate);
        return candidate.Solve();
    }
}
