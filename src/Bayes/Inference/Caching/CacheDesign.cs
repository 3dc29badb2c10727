using Bayes.Solving;

namespace Bayes.Inference.Caching;

/// <summary>One way of reading the cache.</summary>
/// <param name="Window">Entries kept.</param>
/// <param name="Neighbours">Entries used in one prediction.</param>
/// <param name="Quadratic">Whether the local regression has second-order terms.</param>
/// <param name="ExactShare">The share of candidates, those furthest from the entries, that are solved exactly instead.</param>
internal readonly record struct CacheDesign(int Window, int Neighbours, bool Quadratic, double ExactShare)
{
    /// <summary>Below this cost of a sweep, exact solves are cheap enough to spend freely.</summary>
    public const double CheapSweep = 2e5;

    /// <summary>Reads a fitted <see cref="PolynomialEmulator"/> instead of a window of entries.</summary>
    public static CacheDesign Fitted { get; } = new(0, 0, false, 0.01);

    public bool IsExact => ExactShare >= 1;

    /// <summary>What fits in 256 MB a chain, and never fewer than a line needs to be of any use.</summary>
    public static int MaxEntries(int length) => Math.Max(32, 64_000_000 / Math.Max(1, length));

    /// <summary>Designs from the cheapest to exact solution, leaving out those that would cost more than that.</summary>
    public static CacheDesign[] Candidates(IProblem problem, int dimension, int length)
    {
        var line = KernelWeights.Terms(dimension, false);
        var curve = KernelWeights.Terms(dimension, true);
        var wide = Math.Clamp(250, 4 * curve, 12 * curve);
        bool Affordable(CacheDesign design)
        {
            double terms = KernelWeights.Terms(dimension, design.Quadratic);
            var cost = design.Neighbours * (terms * terms / 4 + length / 2.0) + terms * terms * terms / 2;
            return design.Window <= Math.Min(600, MaxEntries(length))
                && cost <= Math.Max(1e5, problem.SweepCost * (problem.Model.IsFinite ? 1 : 10));
        }

        // The error is mostly a few outliers, too rare for warm-up to see. Where a solve costs about as much as a regression, more are worth making.
        var share = problem.SweepCost < CheapSweep ? 0.15 : 0.04;
        CacheDesign[] curved =
        [
            new(4 * curve, 3 * curve, true, share),
            new(wide, 3 * curve, true, Math.Max(share, 0.1)),
            new(wide, 3 * curve, true, 0.35),
        ];
        CacheDesign[] straight = [new(8 * line, 4 * line, false, 0.12), new(8 * line, 4 * line, false, 0.4)];
        return
        [
            new(5 * line, 4 * line, false, 0.03),
            .. (Affordable(curved[0]) ? curved : straight).Where(Affordable),
            new(0, 0, false, 1),
        ];
    }
}
