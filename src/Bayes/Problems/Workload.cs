using Bayes.Formulas;

namespace Bayes.Problems;

/// <summary>What a problem is built for, which bounds the work that may go into its accuracy. Work is in multiply-adds.</summary>
/// <param name="Tolerance">The error in a choice probability that is aimed for.</param>
/// <param name="MaxSolveCost">No rule is refined so far that one solve costs more.</param>
/// <param name="MaxCheckCost">No finer rule is tried, to measure an error, if its one solve would cost more.</param>
/// <param name="Rows">The distinct observations whose likelihood follows each solve.</param>
/// <param name="States">States at which a solution will be read, beyond those that people reach; null for none.</param>
internal sealed record Workload(double Tolerance, double MaxSolveCost, double MaxCheckCost, int Rows = 0, Table? States = null)
{
    /// <summary>Tens of thousands of solves, and a start-up that should stay short.</summary>
    public static Workload Estimation(Panel? data) => new(5e-4, 2e7, 5e7, data?.Histories.Terms.Count ?? 0);

    /// <summary>One solve at each of some parameter points. An effect, being a difference of probabilities, needs more digits.</summary>
    public static Workload AtPoints(int count) => new(1e-4, Math.Min(2e8, 2e10 / count), 2e8);
}
