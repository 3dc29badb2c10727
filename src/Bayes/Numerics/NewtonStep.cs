using System.Runtime.CompilerServices;

namespace Bayes.Numerics;

/// <summary>Newton's step for shares that must stay between 0 and 1.</summary>
internal static class NewtonStep
{
    /// <summary>Shares stop this short of their bounds, where utility may be undefined.</summary>
    public const double Edge = 1e-12;

    /// <summary>From nearer than this a step may go all the way to a bound.</summary>
    private const double Near = 2e-3;
    private const double Longest = 0.3;

    public static bool IsAtBound(double share) => share <= Edge || share >= 1 - Edge;

    /// <summary>Writes an uphill step. True if it is Newton's own, in full.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool Propose(
        ReadOnlySpan<double> shares,
        ReadOnlySpan<double> solutionGradient,
        ReadOnlySpan<double> hessian,
        Span<double> step,
        Span<double> scratch
    )
    {
        var fixedProbabilities = Outward(shares, solutionGradient);
        var concave = Solve(hessian, solutionGradient, fixedProbabilities, step, scratch);
        for (
            ;
            (Outward(shares, step) & ~fixedProbabilities) is not 0 and var more;
            concave = Solve(hessian, solutionGradient, fixedProbabilities, step, scratch)
        )
            fixedProbabilities |= more;

        // Marginal utility is often infinite at a bound, and from there Newton's method would creep back.
        var length = 1.0;
        for (var k = 0; k < step.Length; k++)
        {
            var room = step[k] < 0 ? shares[k] : 1 - shares[k];
            var size = Math.Abs(step[k]);
            var allowed = room < Near ? room : double.MinNative(Longest, 0.9 * room);
            length = size * length > allowed ? allowed / size : length;
        }

        for (var k = 0; k < step.Length; k++)
            step[k] *= length;
        return concave && length == 1;
    }

    /// <summary>
    /// Solves minus the bends times the result equals the source, over the controls that are not held. Where the objective
    /// is not concave, a pivot's sign is turned, and the answer is false.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool Solve(
        ReadOnlySpan<double> hessian,
        ReadOnlySpan<double> source,
        int fixedProbabilities,
        Span<double> result,
        Span<double> scratch
    )
    {
        var count = result.Length;
        var concave = true;
        for (var k = 0; k < count; k++)
        {
            // An LDL' factorisation, with each pivot kept as its reciprocal, and 0 for a control that is held or changes nothing.
            var pivot = -hessian[k * count + k];
            var rest = source[k];
            for (var j = 0; j < k; j++)
            {
                var entry = -hessian[k * count + j];
                for (var i = 0; i < j; i++)
                    entry -= scratch[k * count + i] * scratch[j * count + i] * scratch[i * count + i];
                entry = scratch[k * count + j] = scratch[j * count + j] == 0 ? 0 : entry;
                pivot = pivot - entry * entry * scratch[j * count + j];
                rest = rest - entry * result[j];
            }

            var idle = (fixedProbabilities >> k & 1) == 1 || (pivot == 0 && rest == 0);
            concave &= idle || pivot > 0;
            scratch[k * count + k] = idle ? 0 : 1 / (pivot > 0 ? pivot : double.MaxNative(-pivot, Math.Abs(rest)));
            result[k] = idle ? 0 : rest * scratch[k * count + k];
        }

        for (var k = count - 2; k >= 0; k--)
        {
            for (var j = k + 1; j < count; j++)
                result[k] -= result[j] == 0 ? 0 : scratch[j * count + k] * scratch[k * count + k] * result[j];
        }

        return concave;
    }

    /// <summary>The controls that are at a bound and point out through it, as bits.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Outward(ReadOnlySpan<double> shares, ReadOnlySpan<double> direction)
    {
        var bits = 0;
        for (var k = 0; k < shares.Length; k++)
            bits |= (shares[k] <= Edge && direction[k] < 0) || (shares[k] >= 1 - Edge && direction[k] > 0) ? 1 << k : 0;
        return bits;
    }
}
