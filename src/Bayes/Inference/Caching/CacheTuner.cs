using System.Runtime.InteropServices;
using Bayes.Likelihoods;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;

namespace Bayes.Inference.Caching;

/// <summary>Chooses the cache's settings in warm-up, by the audit's own measure of error.</summary>
/// <remarks>
/// Warm-up is cut into stages. In each, some accepted points are probed: solved exactly, to compare the exact log likelihood with
/// the one at the cache's prediction. Let s be the sd of that error, s̃ its sd once the prediction is swept as an entry would be,
/// and τ the target. At the end of a stage the first of these rules that applies is followed.
/// <list type="number">
/// <item>If s ≤ τ, or s ≤ 1.6 τ for the emulator, nothing changes.</item>
/// <item>
/// If entries are swept and s̃ > s/2, they are stale, and the sweeps are quadrupled. If those are at their maximum already, or if
/// s > 10 τ, entries are solved exactly instead.
/// </item>
/// <item>Otherwise the smoother is at fault, and the next design is taken.</item>
/// </list>
/// Failing the last stage always changes the design: see <see cref="TakeFinalDesign"/>.
/// </remarks>
/// <param name="estimation">The model and data.</param>
/// <param name="designs">From the cheapest to exact solution.</param>
/// <param name="warmup">The iterations in which to tune.</param>
/// <param name="errorTarget">τ.</param>
internal sealed class CacheTuner(EstimationProblem estimation, CacheDesign[] designs, int warmup, double errorTarget) : IResumable
{
    private const int MaxSweeps = 16;
    private const int MinProbes = 8;
    private const int RemaindersKept = 200;
    private const int ThresholdInterval = 8;
    private const double ExpensiveSweep = 2e7;

    /// <summary>
    /// The emulator has passed a test already, and leaving it is expensive, so a few probes must fail clearly to overrule that.
    /// </summary>
    private const double EmulatorAllowance = 1.6;

    private readonly int stageLength = Math.Max(Math.Min(warmup, 60), Math.Min(warmup / 9, 400));
    private readonly int probesPerStage = estimation.Problem.SweepCost switch
    {
        < CacheDesign.CheapSweep => 100,
        < ExpensiveSweep => 20,
        _ => 10,
    };
    private readonly List<double> errors = [];
    private readonly List<double> errorsAfterSweeps = [];
    private readonly List<double> remainders = [];
    private State state = new() { Sweeps = estimation.Model.IsFinite ? 0 : 1, MaxRemainder = warmup == 0 ? double.PositiveInfinity : 0 };
    private (Valuation Valuation, ILikelihood Likelihood)? workspace;

    public CacheDesign Design => designs[state.DesignIndex];

    /// <summary>Sweeps before a candidate is stored; 0 for an exact solve.</summary>
    public int Sweeps => state.Sweeps;

    /// <summary>
    /// Beyond this <see cref="KernelWeights.Remainder"/> a point is solved exactly. It is the quantile of recent candidates' remainders
    /// that leaves <see cref="CacheDesign.ExactShare"/> of them above it.
    /// </summary>
    public double MaxRemainder => state.MaxRemainder;

    public long Iteration => state.Iteration;

    /// <summary>Sees each candidate before it is swept, with the remainder of its prediction.</summary>
    public void Observe(Valuation candidate, double remainder, bool accepted)
    {
        state.Iteration++;
        if (state.Iteration > warmup || Design.IsExact)
        {
            workspace = null;
            return;
        }

        TrackRemainder(remainder);
        var intoStage = (int)((state.Iteration - 1) % stageLength) + 1;
        var stageStart = state.Iteration - intoStage;
        var isLastStage = warmup - stageStart < 2 * stageLength;

        // The first third of a stage lets entries made under the last settings age. After two passes, only the last stage is probed.
        var probesDue = (intoStage - stageLength / 3.0) / (stageLength * 2 / 3.0) * probesPerStage;
        if (accepted && errors.Count < probesDue && (state.ConsecutivePasses < 2 || isLastStage))
            Probe(candidate);
        if (intoStage == stageLength)
            EndStage(isLastStage);
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref state);
        archive.List(errors);
        archive.List(errorsAfterSweeps);
        archive.List(remainders);
    }

    private void TrackRemainder(double remainder)
    {
        if (remainders.Count == RemaindersKept)
            remainders.RemoveAt(0);
        remainders.Add(Math.Min(remainder, double.MaxValue));
        if (remainders.Count >= ThresholdInterval && state.Iteration % ThresholdInterval == 0)
            UpdateMaxRemainder();
    }

    private void UpdateMaxRemainder() =>
        state.MaxRemainder = Statistics.Quantile(Statistics.Sorted(CollectionsMarshal.AsSpan(remainders)), 1 - Design.ExactShare);

    /// <summary>Records the log likelihood's error at a candidate, before and after sweeps. It works on a copy.</summary>
    private void Probe(Valuation candidate)
    {
        workspace ??= (new(candidate.Solver), estimation.Data.NewLikelihood());
        var (valuation, likelihood) = workspace.Value;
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

    private void EndStage(bool isLastStage)
    {
        // With too few accepted points to judge by, they carry over to the next stage.
        if (errors.Count < MinProbes)
            return;
        var errorSd = Statistics.Sd(CollectionsMarshal.AsSpan(errors));
        var errorSdAfterSweeps = Statistics.Sd(CollectionsMarshal.AsSpan(errorsAfterSweeps));
        errors.Clear();
        errorsAfterSweeps.Clear();

        var limit = Design == CacheDesign.Emulator ? EmulatorAllowance * errorTarget : errorTarget;
        if (errorSd <= limit)
        {
            state.ConsecutivePasses++;
            return;
        }

        state.ConsecutivePasses = 0;
        var entriesAreStale = Sweeps > 0 && !(errorSdAfterSweeps <= 0.5 * errorSd);
        if (entriesAreStale)
            state.Sweeps = Sweeps == MaxSweeps || errorSd > 10 * errorTarget ? 0 : 4 * Sweeps;

        if (isLastStage)
            TakeFinalDesign(errorSd);
        else if (!entriesAreStale)
            TakeNextDesign();
    }

    /// <summary>Remainders are measured afresh. Until they are, the threshold is zero, and candidates are solved exactly.</summary>
    private void TakeNextDesign()
    {
        state.DesignIndex = Math.Min(state.DesignIndex + 1, designs.Length - 1);
        state.MaxRemainder = 0;
        remainders.Clear();
    }

    /// <summary>
    /// No stage is left to test a change made at the end. So the next design is taken only if s ≤ 2 τ and it is a local regression
    /// of the same degree, to which the remainders seen so far apply. Otherwise the chain goes straight to exact solution.
    /// </summary>
    private void TakeFinalDesign(double errorSd)
    {
        var exact = designs.Length - 1;
        var next = Math.Min(state.DesignIndex + 1, exact);
        var isSameRegression = designs[next].Quadratic == Design.Quadratic && Design != CacheDesign.Emulator;
        state.DesignIndex = errorSd <= 2 * errorTarget && isSameRegression ? next : exact;
        UpdateMaxRemainder();
    }

    /// <summary>Checkpoints hold its bytes, so its fields must keep their order and types.</summary>
    private struct State
    {
        public long Iteration;
        public double MaxRemainder;
        public int DesignIndex;
        public int Sweeps;
        public int ConsecutivePasses;
    }
}
