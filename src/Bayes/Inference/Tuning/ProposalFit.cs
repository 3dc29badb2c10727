using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Samplers;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Inference.Tuning;

/// <summary>Tests whether a posterior is nearly normal and, if it is not, fits a mixture to propose from. It uses exact solves.</summary>
/// <param name="Mixture">Null if one Student t will do.</param>
/// <param name="Statement">What was done, if anything was.</param>
/// <param name="WasCutShort">Whether the cap on work ended a fit that was still finding new mass.</param>
internal sealed record ProposalFit(StudentMixture? Mixture, string? Statement = null, bool WasCutShort = false)
{
    /// <summary>The cost of an evaluation above which fewer are spent, in the units of <see cref="Work"/>.</summary>
    private const double Costly = 2e6;

    /// <summary>The efficiency of the Laplace approximation at which no mixture is fitted.</summary>
    private const double CheapEfficiency = 0.6;
    private const double CostlyEfficiency = 0.45;

    private const double MaxWork = 2e10;
    private const int MinEvaluations = 2000;
    private const int MinEvaluationsPerWarmup = 4;
    private const int MaxEvaluationsPerWarmup = 60;

    /// <summary>Every mode starts with at least this weight, so that the first round sees it.</summary>
    private const double MinModeWeight = 0.1;

    public IEnumerable<string> Warnings =>
        WasCutShort
            ?
            [
                "The fit of the proposal was still finding new parts of the posterior when it reached its cap on work, "
                    + "so the chains may miss a tail. A longer `Warmup` raises that cap.",
            ]
            : [];

    /// <param name="plan">The problem, its modes and the warm-up.</param>
    /// <param name="isNeeded">Whether chains have shown that one Student t will not do, so that there is nothing to test.</param>
    /// <param name="parallel">The threads to use.</param>
    public static ProposalFit Run(SamplingPlan plan, bool isNeeded, ParallelOptions parallel)
    {
        var (estimation, shape, warmup) = (plan.Estimation, plan.Shape, (double)plan.Options.Warmup);
        var cost = Work.OfEvaluation(estimation);
        var isCostly = cost > Costly;
        var mayKeepOne = shape.Modes.Length == 1 && !isNeeded;
        var dimension = shape.Laplace.Dimension;
        var wanted = Math.Max(MaxWork / cost, Math.Max(MinEvaluations, MinEvaluationsPerWarmup * warmup));
        var budget = (int)Math.Min(wanted, Math.Min(MaxEvaluationsPerWarmup * warmup, int.MaxValue));
        var drawsPerRound = Math.Min(400 + 100 * dimension, budget / 10);

        // Where the cache makes iterations far cheaper than exact solves, longer chains may cost less than a fit would.
        if (drawsPerRound < 5 * dimension || (mayKeepOne && isCostly && estimation.Model.IsFinite && Work.IsSolveDominant(estimation)))
            return new(shape.Modes.Length == 1 ? null : OfModes(shape));

        var objective = ParallelObjective.Around(estimation, plan.FixedProbabilities, shape.Laplace.Centre, parallel);
        var sampler = new AdaptiveImportanceSampler(OfModes(shape), shape.Restrict(objective.Values), objective.Gradients, new(0, 0));
        sampler.Begin(isCostly ? 100 : 300);
        if (mayKeepOne && sampler.Efficiency >= (isCostly ? CostlyEfficiency : CheapEfficiency))
            return new(Mixture: null);

        sampler.Adapt(drawsPerRound, budget, Profiles(plan, budget, parallel));
        var components = sampler.Proposal.Components.Count;
        return new(
            sampler.Proposal,
            $"The posterior is not close to normal, so proposals come from {(components == 1 ? "a" : $"a mixture of {components}")} "
                + Invariant($"Student t{(components == 1 ? "" : "'s")}, fitted to {sampler.Evaluations:N0} exact likelihoods."),
            sampler.WasCutShort
        );
    }

    private static StudentMixture OfModes(PosteriorShape shape) =>
        new([.. shape.Modes.Select(mode => mode with { Weight = Math.Max(mode.Weight, MinModeWeight) })]);

    /// <summary>Each parameter's profile on either side of each mode, for as many modes as the budget allows.</summary>
    private static IEnumerable<ProfilePoint> Profiles(SamplingPlan plan, int budget, ParallelOptions parallel)
    {
        const int EvaluationsPerProfile = 25 * Work.Gradient;
        var shape = plan.Shape;
        var perMode = 2 * shape.Laplace.Dimension;
        var modes = shape.Laplace.Dimension == 1 ? 0 : Math.Min(shape.Modes.Length, budget / (perMode * EvaluationsPerProfile));
        var profiles = new List<ProfilePoint>[modes * perMode];
        Parallelism.For(profiles.Length, parallel, k =>
        {
            var objective = new Objective(plan.Estimation.NewLikelihood(plan.FixedProbabilities), Penalty.PriorAndJacobian);
            var mode = shape.Modes[k / perMode].Normal;
            profiles[k] = Profile.Trace(objective, mode, k % perMode / 2, k % 2 == 0 ? 1 : -1, parallel.CancellationToken);
        });
        return profiles.SelectMany(profile => profile).Where(point => shape.Contains(point.Position));
    }
}
