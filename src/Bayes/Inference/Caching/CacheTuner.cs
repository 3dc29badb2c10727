using System.Runtime.InteropServices;
using Bayes.Likelihoods;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;

namespace Bayes.Inference.Caching;

/// <summary>
/// Chooses the cache's settings in warm-up by the audit's own measure. It solves exactly at some accepted points, and
/// while the error is above the aim it adds sweeps, if the entries are stale, or climbs to a better smoother.
/// </summary>
internal sealed class CacheTuner(EstimationProblem estimation, CacheDesign[] ladder, int warmup, double aim) : IResumable
{
    private const int MaxSweeps = 16;
    private const int ReachesKept = 200;

    private readonly int stageLength = Math.Max(Math.Min(warmup, 60), Math.Min(warmup / 9, 400));
    private readonly int probesWanted =
        estimation.Problem.SweepCost < CacheDesign.CheapSweep ? 100
        : estimation.Problem.SweepCost < 2e7 ? 20
        : 10;
    private readonly List<double> errors = [];
    private readonly List<double> errorsAfterSweeps = [];
    private readonly List<double> reaches = [];
    private State state = new() { Sweeps = estimation.Model.IsFinite ? 0 : 1, FarReach = warmup == 0 ? double.PositiveInfinity : 0 };
    private (Valuation Valuation, ILikelihood Likelihood)? probe;

    public CacheDesign Design => ladder[state.Rung];

    /// <summary>Sweeps before a candidate is stored; 0 for an exact solve.</summary>
    public int Sweeps => state.Sweeps;

    /// <summary>Beyond this <see cref="KernelWeights.Remainder"/> a point is solved exactly.</summary>
    public double MaxRemainder => state.FarReach;

    public long Iteration => state.Iteration;

    /// <summary>Sees each candidate before it is swept, with the reach of its prediction.</summary>
    public void Observe(Valuation candidate, double reach, bool accepted)
    {
        if (++state.Iteration > warmup || Design.IsExact)
        {
            probe = null;
            return;
        }

        TrackReach(reach);
        var intoStage = (int)((state.Iteration - 1) % stageLength) + 1;
        var last = warmup - (state.Iteration - intoStage) < 2 * stageLength;

        // The first third of a stage lets entries made under the last settings age. Two passes earn a rest until the end.
        var due = (intoStage - stageLength / 3.0) / (stageLength * 2 / 3.0) * probesWanted;
        if (accepted && errors.Count < due && (state.Passes < 2 || last))
            Probe(candidate);
        if (intoStage == stageLength)
            Judge(last);
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref state);
        archive.List(errors);
        archive.List(errorsAfterSweeps);
        archive.List(reaches);
    }

    private void TrackReach(double reach)
    {
        if (reaches.Count == ReachesKept)
            reaches.RemoveAt(0);
        reaches.Add(Math.Min(reach, double.MaxValue));
        if (reaches.Count >= 8 && state.Iteration % 8 == 0)
            state.FarReach = Statistics.Quantile(Statistics.Sorted(CollectionsMarshal.AsSpan(reaches)), 1 - Design.ExactShare);
    }

    private void Probe(Valuation candidate)
    {
        var (valuation, likelihood) = probe ??= (new(candidate.Solver), estimation.Data.NewLikelihood());
        valuation.MoveTo(candidate.Point);
        candidate.Values.CopyTo(valuation.Values, 0);
        likelihood.Load(candidate.Point);
        var used = likelihood.Value(valuation.Values);
        for (var sweep = 0; sweep < Sweeps; sweep++)
            valuation.Sweep();
        var swept = likelihood.Value(valuation.Values);
        if (!valuation.Solve())
            return;
        var exact = likelihood.Value(valuation.Values);
        errors.Add(exact - used);
        errorsAfterSweeps.Add(Sweeps == 0 ? 0 : exact - swept);
    }

    private void Judge(bool last)
    {
        // With too few accepted points to judge by, they carry over to the next stage.
        if (errors.Count < 8)
            return;
        var error = Statistics.Sd(CollectionsMarshal.AsSpan(errors));
        var stale = Statistics.Sd(CollectionsMarshal.AsSpan(errorsAfterSweeps));
        errors.Clear();
        errorsAfterSweeps.Clear();

        // A fitted surface has passed a test already, and leaving it is dear, so a few probes must fail clearly to overrule that.
        var passes = error <= (Design == CacheDesign.Fitted ? 1.6 * aim : aim);
        state.Passes = passes ? state.Passes + 1 : 0;
        if (passes)
            return;

        var sweepsHelp = Sweeps > 0 && !(stale <= 0.5 * error);
        if (sweepsHelp)
            state.Sweeps = Sweeps == MaxSweeps || error > 10 * aim ? 0 : 4 * Sweeps;

        // No stage is left to test a change made at the end, so a large error there goes straight to exact solution.
        var climb =
            last && !(error <= 2 * aim) ? ladder.Length
            : !sweepsHelp || last ? 1
            : 0;
        if (climb == 0)
            return;
        var rung = Math.Min(state.Rung + climb, ladder.Length - 1);
        if (last)
        {
            state.Rung = ladder[rung].Quadratic == Design.Quadratic && Design != CacheDesign.Fitted ? rung : ladder.Length - 1;
            state.FarReach = Statistics.Quantile(Statistics.Sorted(CollectionsMarshal.AsSpan(reaches)), 1 - Design.ExactShare);
            return;
        }

        state.Rung = rung;
        state.FarReach = 0;
        reaches.Clear();
    }

    private struct State
    {
        public long Iteration;
        public double FarReach;
        public int Rung;
        public int Sweeps;
        public int Passes;
    }
}
