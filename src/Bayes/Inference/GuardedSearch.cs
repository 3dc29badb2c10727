using Bayes.Mcmc.Optimization;

namespace Bayes.Inference;

/// <summary>
/// A rough maximisation that cannot live off the error of its integrals. Where shocks are small or nearly collinear a fixed rule is
/// erratic, and a maximiser finds the points at which it errs upwards. A rule with twice the nodes errs elsewhere.
/// </summary>
internal sealed class GuardedSearch(EstimationProblem estimation, Penalty penalty, CancellationToken cancellation)
{
    /// <summary>A rule may overstate the objective by so many log points, and by half of what the search gained lately.</summary>
    private const double MaxExcess = 10;
    private const int MaxEscapes = 3;
    private const int EscapeIterations = 15;

    private readonly Lazy<EstimationProblem> finer = new(() =>
        Approximation.Nodes.At(estimation, Math.Min(2 * estimation.ShockNodes, SolverOptions.MaxNodes), cancellation)
    );

    /// <summary>Whenever the rule overstates the value reached, the finer one takes a few steps. In the end it takes over.</summary>
    /// <remarks>A search that is overstated and still below the value to beat has little hope, and ends there.</remarks>
    public Maximum Maximize(Objective objective, StartingPoint start, Gradients? gradients)
    {
        if (!objective.IsCostly || estimation.Problem.Rules.Shocks.Nodes == 0 || estimation.Model.Rules.NeedsSplines)
            return Maximizer.MaximizeRoughly(objective, start, gradients, cancellation);
        var check = new Objective(finer.Value.NewLikelihood(), penalty);
        bool IsOverstated(double[] position, double value, double gain) =>
            value - check.Evaluate(position, []) is var excess && double.IsFinite(excess) && excess > MaxExcess + gain / 2;
        for (var escape = 0; escape < MaxEscapes; escape++)
        {
            var maximum = Maximizer.MaximizeRoughly(objective, start with { Stops = IsOverstated }, gradients, cancellation);
            if (maximum.Value < start.ValueToBeat || !IsOverstated(maximum.Position, maximum.Value, gain: 0))
                return maximum;
            var restart = new StartingPoint(maximum.Position, maximum.Curvature.Covariance) { MaxIterations = EscapeIterations };
            var escaped = Maximizer.MaximizeRoughly(check, restart, null, cancellation);
            if (!double.IsFinite(objective.Evaluate(escaped.Position, [])))
                return maximum;
            start = start with { Position = escaped.Position, InverseHessian = escaped.Curvature.Covariance };
        }

        return Maximizer.MaximizeRoughly(check, start, null, cancellation);
    }
}
