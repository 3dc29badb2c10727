namespace Bayes.Inference;

/// <summary>Emax from an exact solve at every candidate.</summary>
internal sealed class FullSolution(WarmStart guess) : IEmaxSource
{
    public bool Provide(Valuation candidate, Valuation? current)
    {
        guess.Fill(candidate);
        return candidate.Solve();
    }
}
