namespace Bayes.Solving;

/// <summary>When a problem's integrals over shocks are worth coarsening.</summary>
internal static class CoarseQuadrature
{
    /// <summary>The cost of a sweep, in multiply-adds, above which a cheaper problem pays for building it.</summary>
    public const double ExpensiveSweep = 2e7;

    /// <summary>Half the nodes, or null. Correlated shocks keep more, since too few give false modes at extreme correlations.</summary>
    public static int? CoarserNodes(IProblem problem)
    {
        var shocks = problem.Model.Rules.Shocks;
        var correlated = shocks.Distribution.Covariance.Where((row, i) => row.Take(i).Any(entry => !entry.Is(0))).Any();
        if (shocks.Nodes < (correlated ? 32 : 20) || problem.SweepCost <= ExpensiveSweep)
            return null;
        return correlated ? shocks.Nodes * 3 / 4 : shocks.Nodes / 2;
    }
}
