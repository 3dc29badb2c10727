using System.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>When a chain that draws people's coefficients audits itself: about 32 times each time that its length doubles.</summary>
/// <param name="Warmup">The iterations before any draw is kept.</param>
/// <param name="Thin">Null if the draws may later be thinned by any power of two, which must leave some audited ones.</param>
internal readonly record struct AuditSchedule(int Warmup, int? Thin)
{
    public bool IsDue(long iteration)
    {
        var (kept, remainder) = Math.DivRem(iteration - Warmup, Thin ?? 1);
        if (kept <= 0 || remainder != 0)
            return false;
        var interval = 8L << BitOperations.Log2((ulong)kept / 256 + 1);
        return kept % interval == (Thin is null ? 0 : 1);
    }
}
