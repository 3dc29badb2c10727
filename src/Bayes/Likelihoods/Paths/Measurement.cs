using System.Runtime.CompilerServices;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Likelihoods.Paths;

/// <summary>Holds each spell's outcomes against each of its company's paths.</summary>
internal interface IMeasurement
{
    /// <summary>Writes each spell's log likelihood, less its Jacobians: the log of its mean density over the paths.</summary>
    void Average(SpellGroup spellGroup, Span<double> densitiesLn);

    /// <summary>Writes the derivatives of the weighted sum of those in the paths' results, as <see cref="PathSimulator.Reverse"/> takes them.</summary>
    void Reverse(SpellGroup spellGroup, ReadOnlySpan<double> densitiesLn, ReadOnlySpan<double> weights, double[][][] onResults);
}

/// <summary>A vector of paths is packed into the first-level cache, and then meets every spell.</summary>
internal sealed class Measurement<T>(PathSimulator paths, int outcomes) : IMeasurement
    where T : struct, ILanes<T>
{
    private const double Impossible = -1e300;

    /// <summary>For each period and outcome: the true value, one over the error's sd, and the log of the density's height.</summary>
    private readonly (T Truth, T Precision, T HeightLn)[] packed = new (T, T, T)[paths.Results.Length * outcomes];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Average(SpellGroup spellGroup, Span<double> densitiesLn)
    {
        var tops = new T[densitiesLn.Length];
        var sums = new T[densitiesLn.Length];
        Array.Fill(tops, T.Of(Impossible));
        for (var path = spellGroup.Paths.Start; path < spellGroup.Paths.Start + spellGroup.Paths.Count; path += T.Count)
        {
            var weightLn = Pack(spellGroup, path);
            for (var spell = 0; spell < tops.Length; spell++)
            {
                // A running sum of exponentials, beside the largest exponent so far.
                var jointLn = JointLn(spellGroup.MeasuredOutcomes[spell], weightLn);
                var top = tops[spell];
                var lesser = Elementary.ExpOfNonPositive(T.Of(0) - T.Abs(jointLn - top));
                sums[spell] = T.IfLess(top, jointLn, T.Fma(sums[spell], lesser, T.Of(1)), sums[spell] + lesser);
                tops[spell] = T.IfLess(top, jointLn, jointLn, top);
            }
        }

        Span<double> lanes = stackalloc double[T.Count];
        for (var spell = 0; spell < tops.Length; spell++)
        {
            (tops[spell] + Elementary.Log(sums[spell])).Store(ref lanes[0], 0);
            var total = Statistics.LogSumExp(lanes) - Math.Log(spellGroup.Paths.Count);
            densitiesLn[spell] = total > Impossible / 2 ? total : double.NegativeInfinity;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(SpellGroup spellGroup, ReadOnlySpan<double> densitiesLn, ReadOnlySpan<double> weights, double[][][] onResults)
    {
        var sums = new (T Gap, T Fit)[spellGroup.Length * outcomes];
        var countLn = Math.Log(spellGroup.Paths.Count);
        for (var path = spellGroup.Paths.Start; path < spellGroup.Paths.Start + spellGroup.Paths.Count; path += T.Count)
        {
            var weightLn = Pack(spellGroup, path);
            var onPath = T.Of(0);
            Array.Clear(sums);
            for (var spell = 0; spell < densitiesLn.Length; spell++)
            {
                var share =
                    T.Of(weights[spell])
                    * Elementary.ExpOfNonPositive(
                        JointLn(spellGroup.MeasuredOutcomes[spell], weightLn) - T.Of(densitiesLn[spell] + countLn)
                    );
                onPath += share;
                foreach (var (slot, value, _) in spellGroup.MeasuredOutcomes[spell])
                {
                    ref var sum = ref sums[slot];
                    var score = (T.Of(value) - packed[slot].Truth) * packed[slot].Precision;
                    sum = (T.Fma(share, score, sum.Gap), T.Fma(share, T.Of(1) - score * score, sum.Fit));
                }
            }

            for (var depth = 0; depth < spellGroup.Length; depth++)
            {
                onPath.Store(ref onResults[depth][0][path], 0);
                for (int k = 0, slot = depth * outcomes; k < outcomes; k++, slot++)
                {
                    var precision = packed[slot].Precision;
                    T.IfEqual(onPath, T.Of(0), onPath, sums[slot].Gap * precision).Store(ref onResults[depth][1 + 2 * k][path], 0);
                    T.IfLess(T.Of(0), onPath * precision, sums[slot].Fit / precision, T.Of(0))
                        .Store(ref onResults[depth][2 + 2 * k][path], 0);
                }
            }
        }
    }

    /// <summary>Returns the paths' log weights before any outcome is counted.</summary>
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
                var precision = T.Load(ref results[2 + 2 * k][path], 0);
                var heightLn = T.IfEqual(precision, T.Of(0), precision, Elementary.Log(precision) - T.Of(Constants.LogSqrt2Pi));
                packed[depth * outcomes + k] = (T.Load(ref results[1 + 2 * k][path], 0), precision, heightLn);
            }
        }

        return weightLn;
    }

    /// <summary>A path that has broken down explains nothing.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private T JointLn(MeasuredOutcome[] measuredOutcomes, T weightLn)
    {
        var squares = T.Of(0);
        var slots = packed;
        foreach (ref var seen in measuredOutcomes.AsSpan())
        {
            ref var slot = ref slots[seen.Slot];
            var score = (T.Of(seen.Value) - slot.Truth) * slot.Precision;
            squares = T.Fma(score, score, squares);
            weightLn = weightLn + slot.HeightLn;
        }

        var jointLn = T.Fma(T.Of(-0.5), squares, weightLn);
        return T.IfLess(T.Of(Impossible), jointLn, jointLn, T.Of(Impossible));
    }
}
