namespace Bayes;

/// <summary>
/// Supplies the sampler with Emax. The cache, full solution and Hotz-Miller all implement this, and so can you: see
/// <see cref="SampleOptions.EmaxSource"/>. One instance serves one chain.
/// </summary>
public interface IEmaxSource
{
    /// <summary>Whether its answers change as the chain runs, so that the current point must be evaluated again at each step.</summary>
    bool Learns => false;

    /// <summary>Fills <see cref="Valuation.Emax"/> for a candidate.</summary>
    /// <param name="candidate">The point proposed.</param>
    /// <param name="current">If the source <see cref="Learns"/>, the chain's current point, to be filled again; otherwise null.</param>
    /// <returns>False if the model breaks down at the candidate, which is then rejected.</returns>
    bool Provide(Valuation candidate, Valuation? current);

    /// <summary>
    /// Follows the decision on each candidate that was provided for, unless the model broke down at it. Its Emax may now be improved in
    /// place.
    /// </summary>
    void Learn(Valuation candidate, bool accepted) { }
}
