using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward.Equilibrium;

/// <summary>The derivatives of a weighted sum S of a <see cref="SteadyState"/>'s totals, through its distribution.</summary>
/// <remarks>
/// In a finite horizon S = e'h for the entrants e and the <see cref="IFlowAdjoint"/>'s costate h. In an infinite one S = m'Πe, where Π is
/// the limit of the powers of the move T, replacement included. With Z = Σₜ (Tᵗ - Π), dΠ = Z dT Π + Π dT Z (Schweitzer 1968), so
/// <code>
/// dS = μ'dm + h'dT μ + g'dT c + g'de,   μ = Πe,  c = Ze,  g = Π'm,  h = Z'm
/// </code>
/// The term in c is 0 unless people can end up in one of several closed classes of states.
/// </remarks>
internal sealed class SteadyStateAdjoint(SteadyState state)
{
    private const double Tolerance = 1e-10;

    /// <summary>A sum converges only as far as the limit that was taken out of its terms is exact.</summary>
    private const double LimitTolerance = 1e-14;

    private readonly PopulationStep step = state.Step;
    private readonly IFlowAdjoint adjoint = state.Step.Flows.NewAdjoint(state.Step.Layout);
    private readonly double[] noWeights = new double[state.Totals.Length];
    private readonly LongRunLimit? limit = state.Economy.Model.IsFinite ? null : new(state.Mass.Length);

    /// <summary>c.</summary>
    private double[]? deviation;

    private int Period => state.Economy.Model.FirstPeriod;

    /// <summary>Moves to the steady state's last point, given a solver's solution there. False if it has no derivatives.</summary>
    public bool Load(double[] solution)
    {
        adjoint.Load(state.Arguments, solution);
        deviation = limit is null ? [] : state.Deviation();
        return deviation is not null;
    }

    /// <summary>Adds the derivatives in the arguments and in the solution. False if they cannot be computed.</summary>
    public bool Add(double[] weights, double[] gradient, double[] solutionGradient)
    {
        var costate = new double[state.Mass.Length];
        if (limit is null)
        {
            weights = Array.ConvertAll(weights, weight => weight / state.Economy.Model.LayerCount);
            adjoint.StepBackAndReverse(weights, state.Mass, costate, costate, gradient, solutionGradient);
        }
        else if (!AddLongRun(limit, weights, costate, gradient, solutionGradient))
        {
            return false;
        }

        state.Economy.Population.ReverseShares(state.Arguments, adjoint.ReverseEntry(step.Shares, costate, gradient), gradient);
        return true;
    }

    /// <summary>Adds all but the terms in de, and writes their coefficients.</summary>
    private bool AddLongRun(LongRunLimit limit, double[] weights, double[] ofEntrants, double[] gradient, double[] solutionGradient)
    {
        var (flow, bias) = (new double[ofEntrants.Length], new double[ofEntrants.Length]);
        adjoint.StepBack(weights, bias, flow);

        // The sums are of a vector of size 1, so that their tolerance is relative.
        var size = Math.Max(Simd.MaxNorm(flow), 1e-300) * flow.Length;
        flow = Array.ConvertAll(flow, value => value / size);
        double[] gain = [.. flow];
        var hasLimit = limit.Find(Expect, gain, LimitTolerance);
        Simd.Subtract(flow, gain, flow);
        if (!hasLimit || !limit.Sum(Expect, flow, bias, Tolerance))
            return false;
        Simd.AddMultiple(size, gain, ofEntrants);
        foreach (var (mass, next, own) in new[] { (state.Mass, bias, weights), (deviation!, gain, noWeights) })
        {
            var relative = Array.ConvertAll(OverEntrants(next), value => size * value);
            adjoint.Reverse(own, mass, relative, gradient, solutionGradient);
            Simd.AddMultiple(step.Advance(Period, mass, flow), relative, ofEntrants);
        }

        return true;
    }

    /// <summary>Values less their mean among entrants. Those who stop then go to a value of 0.</summary>
    private double[] OverEntrants(double[] values)
    {
        var mean = Simd.Dot(step.Entrants, values);
        return Array.ConvertAll(values, value => value - mean);
    }

    /// <summary>result = T'values.</summary>
    private void Expect(double[] values, double[] result)
    {
        var mean = Simd.Dot(step.Entrants, values);
        adjoint.StepBack(noWeights, OverEntrants(values), result);
        foreach (ref var value in result.AsSpan())
            value += mean;
    }
}
