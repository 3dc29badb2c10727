using Bayes.Forward;
using Bayes.Inference.Emulation;
using Bayes.Solving;

namespace Bayes.Inference.Tuning;

/// <summary>All that is settled before chains start. It follows from the model, the data and the options, but not the seed.</summary>
/// <param name="Estimation">The problem to sample.</param>
/// <param name="FixedProbabilities">Hotz and Miller's probabilities, or null.</param>
/// <param name="Shape">The modes and the proposal.</param>
/// <param name="Options">Those given, with the rest chosen.</param>
/// <param name="Choices">Null for a run from a version that made none.</param>
/// <param name="Warnings">About the data, the search and the proposal.</param>
internal sealed record SamplingPlan(
    EstimationProblem Estimation,
    FixedProbabilities? FixedProbabilities,
    PosteriorShape Shape,
    SampleOptions Options,
    Choices? Choices,
    string[] Warnings
)
{
    /// <summary>The cost of a solve, in the units of <see cref="Work"/>, up to which a mixture proposal goes without a cache.</summary>
    private const double CheapSolve = 5e5;

    private const string FailedAudit = "The cache failed its audit, so the chains were run again";

    /// <summary>Null unless <see cref="Choices"/> has a use for one.</summary>
    public EmulatedPosterior? Emulator { get; init; }

    /// <summary>Whether the chains draw more coefficients a person than a grid can hold, and so never integrate them out.</summary>
    public static bool DrawsManyCoefficients(EstimationProblem estimation, SampleOptions options) =>
        estimation.Model.SamplesCoefficients && options.Sampler == Sampler.Mh && !(options.UsesHotzMiller && estimation.HasFirstStage);

    public static SamplingPlan Make(EstimationProblem estimation, SampleOptions given, ParallelOptions parallel)
    {
        RequireCovered(estimation.Model, given);
        List<string?> statements = [];
        var options = given;
        var isWeighted = estimation.Panel.Observations.Weights is not null;
        if (isWeighted && options.Sampler == Sampler.Mh && estimation.Model.RandomCoefficients is [var varying, ..])
        {
            // A weight is a power of a person's integral, which is not the integral of that power.
            options = WithNuts(options) ?? throw varying.Declaration.Error(
                "varies over people, and the sampler that draws each person's own value cannot weight her. "
                    + "Use `Sampler = Nuts`, which integrates it out."
            );
            statements.Add("NUTS is used, since people are weighted and so their random coefficients must be integrated out.");
        }

        var mayEmulate = EmulatedPosterior.Applies(estimation, given);
        var search = mayEmulate ? ModeSearch.Roughly(estimation, parallel) : Search(estimation, options, parallel);
        if (search.Estimation.Model.RandomCoefficients is [])
        {
            // The audit would refuse it too, but only after all the draws were made.
            var mode = search.Estimation.Model.Priors.Constrain(search.Maximum.Position);
            ApproximationCheck.RequireUsable(search.Estimation.ScenarioProblem, mode, parallel.CancellationToken);
        }

        (search, var accuracy) = new AccuracySearch(search, parallel).Run();
        estimation = search.Estimation;
        var drawsMany = DrawsManyCoefficients(estimation, options);
        if (!drawsMany)
            search = search.WithOtherModes(parallel);
        if (mayEmulate && EmulatedPlan.Make(search, given, accuracy, parallel) is { } emulated)
            return emulated;
        search = search.Exactly(parallel);
        var shape = drawsMany ? new(search.Maximum.Laplace) : PosteriorShape.Of(search.Modes);
        statements.AddRange([search.Statement(shape.Modes.Length), accuracy]);

        var usesGibbs = estimation.Model.RandomCoefficients is not [] && options.Sampler == Sampler.Mh;
        if (usesGibbs && HasSecondMode(shape) && WithNuts(options) is { } integrating)
        {
            (options, usesGibbs) = (integrating, false);
            statements.Add("NUTS is used, since the sampler that draws each person's coefficients stays in one mode.");
        }

        if (usesGibbs)
            shape = new(search.Maximum.Laplace);
        var (length, draws, warmup) = LengthRule.For(Work.OfIteration(estimation, options));
        if (!given.GivesLength)
            options = options with { Draws = draws, Warmup = given.GivenWarmup ?? warmup };

        var choices = new Choices([.. statements.OfType<string>()])
        {
            Length = given.GivesLength ? null : length,
            AnyThinning = !given.GivesLength,
            MayDropCache = options is { GivesMethod: false, Method: EmaxMethod.Ijc },
            MayFitProposal = !usesGibbs && options.Sampler == Sampler.Mh,
        };
        string[] warnings = [.. estimation.DataWarnings, .. search.Warnings(estimation.Model, visitsAllModes: !usesGibbs)];
        var plan = new SamplingPlan(estimation, search.FixedProbabilities, shape, options.Settled(), choices, warnings);
        return choices.MayFitProposal || shape.Modes.Length > 1 ? plan.With(ProposalFit.Run(plan, isNeeded: false, parallel)) : plan;
    }

    /// <summary>This plan for chains that one Student t served badly; null if no mixture may be fitted.</summary>
    public SamplingPlan? WithFittedProposal(ParallelOptions parallel) =>
        Choices is { MayFitProposal: true } && ProposalFit.Run(this, isNeeded: true, parallel) is { Mixture: not null } fit
            ? Saying("The first chains mixed slowly, and were run again.").With(fit)
            : null;

    /// <summary>This plan for chains whose trajectories diverged; null unless they are on an emulator alone, and so cheap.</summary>
    public SamplingPlan? WithShorterSteps() =>
        Choices is { Emulator: { Test: MoveTest.None, HasShortSteps: false } use }
        && Options.TargetAcceptance < EmulatedPosterior.MinTargetAcceptance
            ? (this with { Choices = Choices with { Emulator = use with { HasShortSteps = true } } }).Saying(
                "Some trajectories diverged, so the chains were run again with shorter steps."
            )
            : null;

    /// <summary>A plan with no error of the cache; null if the options given rule that out, or this one has none.</summary>
    public SamplingPlan? AfterFailedAudit() =>
        Choices switch
        {
            { Emulator.Test: MoveTest.None or MoveTest.Reduced } => EmulatedPlan
                .TestedExactly(this)
                .Saying($"{FailedAudit} with every move tested by the exact likelihood."),
            { MayDropCache: true } => WithoutCache($"{FailedAudit} with every draw solved in full."),
            _ => null,
        };

    /// <summary>The plan of a run that has begun. An emulator or Hotz and Miller's probabilities are not stored, but found again.</summary>
    public SamplingPlan Resumed(ParallelOptions parallel)
    {
        if (Choices?.Emulator is not null)
            return EmulatedPlan.Resumed(this, parallel);
        if (!Options.UsesHotzMiller || !Estimation.HasFirstStage)
            return this;
        var search = Search(Estimation, Options, parallel);
        return this with { Estimation = search.Estimation, FixedProbabilities = search.FixedProbabilities };
    }

    private static ModeSearch Search(EstimationProblem estimation, SampleOptions options, ParallelOptions parallel) =>
        DrawsManyCoefficients(estimation, options)
            ? SampledModeSearch.ForChains(estimation, Penalty.PriorAndJacobian, parallel)
            : ModeSearch.Run(estimation, Penalty.PriorAndJacobian, options.UsesHotzMiller ? options.CcpIterations : null, parallel);

    private static bool HasSecondMode(PosteriorShape shape) => shape.Modes is [_, { Weight: > 1e-3 }, ..];

    /// <summary>Null if the options given rule NUTS out.</summary>
    private static SampleOptions? WithNuts(SampleOptions options) =>
        options.GivenSampler is not null || options is { GivesMethod: true, Method: EmaxMethod.Ijc }
            ? null
            : options with { Sampler = Sampler.Nuts, Method = options.GivenMethod ?? EmaxMethod.Full };

    private static void RequireCovered(Model model, SampleOptions options)
    {
        if (model.RandomCoefficients is [var varying, ..] && (options.Kernel == CacheKernel.Constant || options.EmaxSource is not null))
            throw varying.Declaration.Error(
                "varies over people, which neither the constant kernel nor a program's own source of Emax covers."
            );
    }

    private SamplingPlan Saying(string? statement) =>
        statement is null ? this : this with { Choices = Choices! with { Statements = [.. Choices.Statements, statement] } };

    private SamplingPlan WithoutCache(string reason)
    {
        var exact = this with { Options = Options with { Method = EmaxMethod.Full }, Choices = Choices! with { MayDropCache = false } };
        return exact.Saying(reason);
    }

    private SamplingPlan With(ProposalFit fit)
    {
        if (fit.Mixture is null)
            return this;
        var fitted = this with
        {
            Shape = new(Shape.Modes, Shape.Relabellings, fit.Mixture),
            Choices = Choices! with { MayFitProposal = false },
            Warnings = [.. Warnings, .. fit.Warnings],
        };
        fitted = fitted.Saying(fit.Statement);
        return Choices.MayDropCache && Work.OfSolve(Estimation) <= Math.Max(CheapSolve, Estimation.Data.Cost)
            ? fitted.WithoutCache("Every draw is solved in full, since a cache would save little on such a posterior.")
            : fitted;
    }
}
