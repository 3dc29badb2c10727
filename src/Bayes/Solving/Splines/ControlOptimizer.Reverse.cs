using System.Runtime.CompilerServices;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

internal sealed partial class ControlOptimizer
{
    /// <summary>
    /// Carries back the adjoints of the optimal value and the optimal shares, which must be in <see cref="Shares"/>. The shares move
    /// so as to keep the first-order conditions, so nothing is solved again.
    /// </summary>
    /// <remarks>
    /// Let θ be any parameter, continuous state or spline coefficient. At the optimum g = 0, so the value moves by ∂v/∂θ (the envelope
    /// theorem) and the shares by -H⁻¹ ∂g/∂θ (the implicit function theorem). With the adjoints a = ∂L/∂v and b = ∂L/∂u,
    /// <code>
    /// dL/dθ = a ∂v/∂θ + λ'∂g/∂θ, where -Hλ = b
    /// </code>
    /// over the controls that are not at a bound or a kink. The others have λ = 0. One at a bound does not move. One at a kink moves
    /// with it, and <see cref="Breakpoints.Reverse"/> carries back its whole adjoint, dL/du_k = b_k + a g_k + Σ_l λ_l H_lk.
    /// </remarks>
    /// <param name="people">The block.</param>
    /// <param name="lanes">Those whose adjoints are not all zero. Derivatives in the inputs are written in this order.</param>
    /// <param name="solution">The solution.</param>
    /// <param name="valueAdjoints">a, by lane.</param>
    /// <param name="shareAdjoints">b, by control and lane; null for none.</param>
    /// <param name="adjoints">What is added to.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(
        ControlBlock people,
        ReadOnlySpan<int> lanes,
        double[] solution,
        double[] valueAdjoints,
        double[][]? shareAdjoints,
        AdjointBuffers adjoints
    )
    {
        var breakpoints = segments?.Breakpoints;
        var needsJet = shareAdjoints is not null || breakpoints is not null;
        objective.Run(people, lanes, Shares, needsJet ? solution : null);
        breakpoints?.Locate(people, lanes, Shares);

        // No search is under way, so its buffers are free to hold a and λ, in the order of the list of lanes.
        var listedAdjoints = iterateValues;
        var multipliers = steps;
        var rightSide = work.AsSpan(0, controls);
        var multiplier = work.AsSpan(controls, controls);
        var gradient = work.AsSpan(2 * controls, controls);
        var hessian = work.AsSpan(3 * controls);
        for (var i = 0; i < lanes.Length; i++)
        {
            listedAdjoints[i] = valueAdjoints[lanes[i]];
            multiplier.Clear();
            if (needsJet)
            {
                objective.At(i, gradient, hessian);
                var atKinks = breakpoints?.ControlsAtKinks[i] ?? 0;
                var atBounds = atKinks;
                for (var k = 0; k < controls; k++)
                {
                    rightSide[k] = shareAdjoints?[k][lanes[i]] ?? 0;
                    atBounds |= NewtonStep.IsAtBound(Shares[k][lanes[i]]) ? 1 << k : 0;
                }

                NewtonStep.Solve(hessian, rightSide, atBounds, multiplier, hessian[(controls * controls)..]);
                for (var k = 0; atKinks >> k != 0; k++)
                {
                    var total = rightSide[k] + listedAdjoints[i] * gradient[k];
                    for (var l = 0; l < controls; l++)
                        total += multiplier[l] == 0 ? 0 : multiplier[l] * hessian[Math.Max(k, l) * controls + Math.Min(k, l)];
                    breakpoints!.ShareAdjoints[k][i] = total;
                }
            }

            for (var k = 0; k < controls; k++)
                multipliers[k][i] = multiplier[k];
        }

        objective.Reverse(lanes.Length, solution, listedAdjoints, multipliers, adjoints);
        breakpoints?.Reverse(lanes.Length, adjoints);
    }
}
