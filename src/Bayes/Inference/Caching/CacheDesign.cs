using Bayes.Solving;

namespace Bayes.Inference.Caching;

/// <summary>The settings of the cache's smoother.</summary>
/// <param name="Window">Entries kept.</param>
/// <param name="Neighbours">Entries used in one prediction.</param>
/// <param name="Quadratic">Whether the local regression has second-order terms.</param>
/// <param name="ExactShare">The share of candidates, those furthest from the entries, that are solved exactly instead.</param>
internal readonly record struct CacheDesign(int Window, int Neighbours, bool Quadratic, double ExactShare)
{
    /// <summary>Below this cost of a sweep, exact solves are cheap enough to spend freely.</summary>
    public const double CheapSweep = 2e5;

    private const int MaxWindow = 600;

    /// <summary>Reads a fitted <see cref="PolynomialEmulator"/> instead of a window of entries.</summary>
    public static CacheDesign Emulator { get; } = new(0, 0, Quadratic: false, ExactShare: 0.01);

    public bool IsExact => ExactShare >= 1;

    /// <summary>What fits in 256 MB a chain, and never fewer than a linear fit needs to be of any use.</summary>
    public static int MaxEntries(int length) => Math.Max(32, 64_000_000 / Math.Max(1, length));

    /// <summary>Designs from the cheapest to exact solution, leaving out those that would cost more than that.</summary>
    public static CacheDesign[] Candidates(IProblem problem, int dimension, int length)
    {
        var linearTerms = KernelWeights.Terms(dimension, quadratic: false);
        var quadraticTerms = KernelWeights.Terms(dimension, quadratic: true);
        var wideWindow = Math.Clamp(250, 4 * quadraticTerms, 12 * quadraticTerms);
        bool Affordable(CacheDesign design)
        {
            // A prediction forms the Gram matrix, sums the neighbours' entries, and solves the normal equations.
            double terms = KernelWeights.Terms(dimension, design.Quadratic);
            var cost = design.Neighbours * (terms * terms / 4 + length / 2.0) + terms * terms * terms / 2;
            var solveCost = problem.SweepCost * (problem.Model.IsFinite ? 1 : 10);
            return design.Window <= Math.Min(MaxWindow, MaxEntries(length)) && cost <= Math.Max(1e5, solveCost);
        }

        // The error is mostly a few outliers, too rare for warm-up to see.
        // Where a solve costs about as much as a regression, more solves are worth making.
        var share = problem.SweepCost < CheapSweep ? 0.15 : 0.04;
        CacheDesign[] quadratic =
        [
            new(4 * quadraticTerms, 3 * quadraticTerms, Quadratic: true, ExactShare: share),
            new(wideWindow, 3 * quadraticTerms, Quadratic: true, ExactShare: Math.Max(share, 0.1)),
            new(wideWindow, 3 * quadraticTerms, Quadratic: true, ExactShare: 0.35),
        ];
        CacheDesign[] linear =
        [
            new(8 * linearTerms, 4 * linearTerms, Quadratic: false, ExactShare: 0.12),
            new(8 * linearTerms, 4 * linearTerms, Quadratic: false, ExactShare: 0.4),
        ];
        return
        [
            new(5 * linearTerms, 4 * linearTerms, Quadratic: false, ExactShare: 0.03),
            .. (Affordable(quadratic[0]) ? quadratic : linear).Where(Affordable),
            new(0, 0, Quadratic: false, ExactShare: 1),
        ];
    }
}
