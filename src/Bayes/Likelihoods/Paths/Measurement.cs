using System.Runtime.CompilerServices;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Likelihoods.Paths;

/// <summary>The measurement density of each spell's outcomes, averaged over its group's simulated paths.</summary>
internal interface IMeasurement
{
    /// <summary>Writes each spell's log likelihood, less its Jacobians: the log of its mean density over the paths.</summary>
    void Average(SpellGroup spellGroup, Span<double> densitiesLn);

    /// <summary>
    /// Writes the derivatives of the weighted sum of those in the paths' results, as <see cref="PathSimulator.Reverse"/> takes them.
    /// </summary>
    void Reverse(SpellGroup spellGroup, ReadOnlySpan<double> densitiesLn, ReadOnlySpan<double> weights, double[][][] resultAdjoints);
}

/// <summary>Measures on SIMD lanes: a vector of paths is packed into the first-level cache, and then serves every spell.</summary>
/// <remarks>
/// <para>
/// Path p has the log weight a_p, which is its start's plus the log probabilities of its choices and moves. In slot m, which is
/// depth × outcomes + outcome, it has the true value μ_mp and the inverse error sd τ_mp. Spell i, with measurements y_im, has
/// </para>
/// <code>
/// z_imp = (y_im - μ_mp) τ_mp
/// ℓ_ip  = a_p + Σ_m (log τ_mp - log √(2π) - z_imp² / 2)
/// L_i   = log((1/P) Σ_p exp ℓ_ip)
/// </code>
/// <para>
/// over the slots that it has measured and its group's P paths (Imai and Keane 2004, appendix A.2). A slot with τ = 0 is not
/// recorded, and adds nothing. P is a multiple of the number of lanes.
/// </para>
/// </remarks>
internal sealed class Measurement<T>(PathSimulator paths, int outcomes) : IMeasurement
    where T : struct, ILanes<T>
{
    /// <summary>A finite value for the log of zero, so that differences of logs are never NaN.</summary>
    private const double ImpossibleLn = -1e300;

    /// <summary>By slot: μ, τ, and the log of the normalising constant, log τ - log √(2π).</summary>
    private readonly (T Mean, T InverseSd, T NormalizerLn)[] packed = new (T, T, T)[paths.Results.Length * outcomes];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Average(SpellGroup spellGroup, Span<double> densitiesLn)
    {
        var maxima = new T[densitiesLn.Length];
        var sums = new T[densitiesLn.Length];
        Array.Fill(maxima, T.Of(ImpossibleLn));
        for (var path = spellGroup.Paths.Start; path < spellGroup.Paths.Start + spellGroup.Paths.Count; path += T.Count)
        {
            var weightLn = Pack(spellGroup, path);
            for (var spell = 0; spell < maxima.Length; spell++)
            {
                // A streaming log-sum-exp: each lane keeps Σ exp(ℓ - max), and rescales it when the maximum rises.
                var jointLn = JointLn(spellGroup.MeasuredOutcomes[spell], weightLn);
                var max = maxima[spell];
                var ratio = Elementary.ExpOfNonPositive(T.Of(0) - T.Abs(jointLn - max));
                sums[spell] = T.IfLess(max, jointLn, T.Fma(sums[spell], ratio, T.Of(1)), sums[spell] + ratio);
                maxima[spell] = T.IfLess(max, jointLn, jointLn, max);
            }
        }

        Span<double> lanes = stackalloc double[T.Count];
        for (var spell = 0; spell < maxima.Length; spell++)
        {
            (maxima[spell] + Elementary.Log(sums[spell])).Store(ref lanes[0], 0);
            var total = Statistics.LogSumExp(lanes) - Math.Log(spellGroup.Paths.Count);
            densitiesLn[spell] = total > ImpossibleLn / 2 ? total : double.NegativeInfinity;
        }
    }

    /// <remarks>
    /// With w the spells' weights, path p has the weighted posterior probability s_ip = w_i exp(ℓ_ip - L_i) / P. For L = Σ_i w_i L_i,
    /// <code>
    /// ∂L/∂a_p  = Σ_i s_ip
    /// ∂L/∂μ_mp = τ_mp Σ_i s_ip z_imp
    /// ∂L/∂τ_mp = Σ_i s_ip (1 - z_imp²) / τ_mp
    /// </code>
    /// These go to resultAdjoints[depth][q][path], at q = 0 for every depth, and at q = 1 + 2k and 2 + 2k for outcome k.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(SpellGroup spellGroup, ReadOnlySpan<double> densitiesLn, ReadOnlySpan<double> weights, double[][][] resultAdjoints)
    {
        // By slot: Σ s z and Σ s (1 - z²).
        var sums = new (T Residual, T Scale)[spellGroup.Length * outcomes];
        var countLn = Math.Log(spellGroup.Paths.Count);
        for (var path = spellGroup.Paths.Start; path < spellGroup.Paths.Start + spellGroup.Paths.Count; path += T.Count)
        {
            var weightLn = Pack(spellGroup, path);
            var pathAdjoint = T.Of(0);
            Array.Clear(sums);
            for (var spell = 0; spell < densitiesLn.Length; spell++)
            {
                var jointLn = JointLn(spellGroup.MeasuredOutcomes[spell], weightLn);
                var posterior = T.Of(weights[spell]) * Elementary.ExpOfNonPositive(jointLn - T.Of(densitiesLn[spell] + countLn));
                pathAdjoint += posterior;
                foreach (var (slot, value, _) in spellGroup.MeasuredOutcomes[spell])
                {
                    ref var sum = ref sums[slot];
                    var residual = (T.Of(value) - packed[slot].Mean) * packed[slot].InverseSd;
                    sum.Residual = T.Fma(posterior, residual, sum.Residual);
                    sum.Scale = T.Fma(posterior, T.Of(1) - residual * residual, sum.Scale);
                }
            }

            for (var depth = 0; depth < spellGroup.Length; depth++)
            {
                var adjoints = resultAdjoints[depth];
                pathAdjoint.Store(ref adjoints[0][path], 0);
                for (int k = 0, slot = depth * outcomes; k < outcomes; k++, slot++)
                {
                    // A path with no weight may hold NaN, and an outcome that is not recorded has τ = 0. Both get adjoints of 0.
                    var inverseSd = packed[slot].InverseSd;
                    var meanAdjoint = T.IfEqual(pathAdjoint, T.Of(0), pathAdjoint, sums[slot].Residual * inverseSd);
                    var inverseSdAdjoint = T.IfLess(T.Of(0), pathAdjoint * inverseSd, sums[slot].Scale / inverseSd, T.Of(0));
                    meanAdjoint.Store(ref adjoints[1 + 2 * k][path], 0);
                    inverseSdAdjoint.Store(ref adjoints[2 + 2 * k][path], 0);
                }
            }
        }
    }

    /// <summary>Packs one vector of paths, and returns their log weights a before any outcome is counted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private T Pack(SpellGroup spellGroup, int path)
    {
        var weightLn = T.Load(ref paths.StartsLn[path], 0);
        for (var depth = 0; depth < spellGroup.Length; depth++)
        {
            var results = paths.Results[depth];
            weightLn += T.Load(ref results[0][path], 0);
            for (var k = 0; k < outcomes; k++)
            {
                var inverseSd = T.Load(ref results[2 + 2 * k][path], 0);
                var normalizerLn = T.IfEqual(inverseSd, T.Of(0), inverseSd, Elementary.Log(inverseSd) - T.Of(Constants.LogSqrt2Pi));
                packed[depth * outcomes + k] = (T.Load(ref results[1 + 2 * k][path], 0), inverseSd, normalizerLn);
            }
        }

        return weightLn;
    }

    /// <summary>ℓ for one spell and the packed paths. A path that has broken down has density zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private T JointLn(MeasuredOutcome[] measuredOutcomes, T weightLn)
    {
        var squares = T.Of(0);
        var slots = packed;
        foreach (ref var measured in measuredOutcomes.AsSpan())
        {
            ref var slot = ref slots[measured.Slot];
            var residual = (T.Of(measured.Value) - slot.Mean) * slot.InverseSd;
            squares = T.Fma(residual, residual, squares);
            weightLn += slot.NormalizerLn;
        }

        var jointLn = T.Fma(T.Of(-0.5), squares, weightLn);
        return T.IfLess(T.Of(ImpossibleLn), jointLn, jointLn, T.Of(ImpossibleLn));
    }
}
