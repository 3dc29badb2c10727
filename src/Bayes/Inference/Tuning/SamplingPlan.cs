using Bayes.Forward;
using Bayes.Solving;
using static System.FormattableString;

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

        var search = Search(estimation, options, parallel);
        if (search.Estimation.Model.RandomCoefficients is [])
        {
            // The audit would refuse it too, but only after all the draws were made.
            var mode = search.Estimation.Model.Priors.Constrain(search.Maximum.Position);
            ApproximationCheck.RequireUsable(search.Estimation.ScenarioProblem, mode, parallel.CancellationToken);
        }

        (search, var accuracy) = AccuracySearch.Run(search, parallel);
        estimation = search.Estimation;
        var drawsMany = DrawsManyCoefficients(estimation, options);
        if (!drawsMany)
            search = new Multistart(estimation, search.FixedProbabilities, Penalty.PriorAndJacobian, parallel).Refine(search);
        var shape = drawsMany ? new(search.Maximum.Laplace) : PosteriorShape.Of(search.Modes);
        statements.AddRange([SearchStatement(search.Modes.Starts, shape.Modes.Length), accuracy]);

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

        var fit = usesGibbs || (options.Sampler == Sampler.Nuts && shape.Modes.Length == 1)
            ? new(Mixture: null)
            : ProposalFit.Run(search, shape, options.Warmup, parallel);
        statements.Add(fit.Statement);
        var mayDropCache = options is { GivesMethod: false, Method: EmaxMethod.Ijc };
        if (mayDropCache && fit.Mixture is not null && Work.OfSolve(estimation) <= Math.Max(CheapSolve, estimation.Data.Cost))
        {
            (options, mayDropCache) = (options with { Method = EmaxMethod.Full }, false);
            statements.Add("Every draw is solved in full, since a cache serves such a posterior badly and a solve is cheap.");
        }

        return new(
            estimation,
            search.FixedProbabilities,
            new(shape.Modes, shape.Relabellings, fit.Mixture),
            options.Settled(),
            new(given.GivesLength ? null : length, mayDropCache, [.. statements.OfType<string>()], AnyThinning: !given.GivesLength),
            [.. estimation.Panel.Warnings, .. search.Warnings(estimation.Model, visitsAllModes: !usesGibbs), .. fit.Warnings]
        );
    }

    /// <summary>The plan of a run that has begun. Hotz and Miller's probabilities are not stored, and are found again.</summary>
    public SamplingPlan Resumed(ParallelOptions parallel)
    {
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

    private static string SearchStatement(int starts, int modes) =>
        starts == 1
            ? "The search for modes made one start, since more would cost too much."
            : Invariant($"A search from {starts} starts found {(modes == 1 ? "one mode" : $"{modes} modes")}.");

    private static void RequireCovered(Model model, SampleOptions options)
    {
        if (model.RandomCoefficients is [var varying, ..] && (options.Kernel == CacheKernel.Constant || options.EmaxSource is not null))
            throw varying.Declaration.Error(
                "varies over people, which neither the constant kernel nor a program's own source of Emax covers."
            );
    }
}
