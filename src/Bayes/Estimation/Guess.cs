using Bayes.Estimation.Caching;

namespace Bayes.Estimation;

/// <summary>
/// Starts an exact solve from the plane through the landmarks. That is closer than the last draw's solution, and it makes
/// each solve independent of the chain's past.
/// </summary>
internal sealed class Guess(Landmarks landmarks)
{
    private readonly KernelWeights weights = new(landmarks.Chart);

    public void Fill(Valuation valuation)
    {
        if (!landmarks.NeedsGuess)
            return;
        weights.Regress(landmarks.Store, valuation.Point, int.MaxValue, quadratic: false);
        landmarks.Store.Blend(weights.Weights, valuation.Values, [], null);
    }
}
