using Bayes.Inference.Caching;

namespace Bayes.Inference;

/// <summary>
/// Starts an exact solve from a linear regression on the anchor solutions. That is closer than the last draw's solution, and it makes
/// each solve independent of the chain's past.
/// </summary>
internal sealed class WarmStart(AnchorSolutions anchors)
{
    private readonly KernelWeights weights = new(anchors.Whitening);

    public void Fill(Valuation valuation)
    {
        if (!anchors.NeedsWarmStart)
            return;
        weights.Regress(anchors.Store, valuation.Point, neighbours: int.MaxValue, quadratic: false);
        anchors.Store.WeightedSum(weights.Weights, valuation.Values, [], null);
    }
}
