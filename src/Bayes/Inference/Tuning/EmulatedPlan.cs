using Bayes.Inference.Emulation;
using static System.FormattableString;

namespace Bayes.Inference.Tuning;

/// <summary>Plans for chains that move on an <see cref="EmulatedPosterior"/>: alone if it is accurate, and otherwise tested.</summary>
internal static class EmulatedPlan
{
    /// <summary>Tested chains adapt on the emulator, with several trajectories an iteration.</summary>
    private const int TestedWarmup = 200;

    /// <summary>Null if no emulator is good enough.</summary>
    /// <param name="search">The problem and its modes.</param>
    /// <param name="given">The options as given.</param>
    /// <param name="accuracy">What was done for accuracy, if anything.</param>
    /// <param name="parallel">The threads to use.</param>
    public static SamplingPlan? Make(ModeSearch search, SampleOptions given, string? accuracy, ParallelOptions parallel)
    {
        var estimation = search.Estimation;
        var shape = PosteriorShape.Of(search.Modes);
        var firstDraws = given.GivenDraws ?? LengthRule.ForTestedMoves(Work.OfEvaluation(estimation)).Draws;
        var draws = Math.Max((double)given.Chains * firstDraws * given.Thin, given.UntilEss ?? 0);
        var errorTarget = SamplerSetup.CacheErrorTarget(given);
        if (EmulatedPosterior.Fit(estimation, shape, errorTarget, draws, parallel) is not { } emulator)
            return null;

        var isReduced = emulator.Source != estimation;
        var test = emulator.IsAccurate ? MoveTest.None : isReduced ? MoveTest.Reduced : MoveTest.Exact;
        string?[] statements =
        [
            search.Statement(shape.Modes.Length),
            accuracy,
            isReduced ? Invariant($"Solves use the {emulator.Source.Problem.Size:N0} states that matter most; the audit uses all.") : null,
            Invariant($"The cache holds the posterior and its gradient at {emulator.Solves:N0} points, ")
                + "and NUTS moves on a kernel fit to them."
                + (test == MoveTest.None ? "" : " Metropolis-Hastings tests every move by a solve, so the fit adds no error."),
        ];
        var (length, options) = (LengthRule.For(0).Rule, given);
        if (test != MoveTest.None)
        {
            (length, firstDraws) = LengthRule.ForTestedMoves(Work.OfEvaluation(emulator.Source));
            options = given with { Draws = given.GivenDraws ?? firstDraws, Warmup = given.GivenWarmup ?? TestedWarmup };
        }

        var choices = new Choices([.. statements.OfType<string>()])
        {
            Length = given.GivesLength ? null : length,
            AnyThinning = !given.GivesLength,

            // Tested chains are too costly to run twice.
            Emulator = new(test, errorTarget, draws) { HasShortSteps = test != MoveTest.None && emulator.NeedsShortSteps },
        };
        string[] warnings = [.. estimation.DataWarnings, .. search.Warnings(estimation.Model, visitsAllModes: true)];
        return new(estimation, null, shape, options.Settled(), choices, warnings) { Emulator = emulator };
    }

    /// <summary>The same plan with every move tested by the exact likelihood, and any length that it chose begun again.</summary>
    public static SamplingPlan TestedExactly(SamplingPlan plan)
    {
        var choices = plan.Choices! with { Emulator = plan.Choices.Emulator! with { Test = MoveTest.Exact } };
        if (choices.Length is null)
            return plan with { Choices = choices };
        var (length, draws) = LengthRule.ForTestedMoves(Work.OfEvaluation(plan.Estimation));
        return plan with { Choices = choices with { Length = length }, Options = plan.Options with { Draws = draws, Thin = 1 } };
    }

    /// <exception cref="InputException">Rounding on another machine has tipped the fit into failure.</exception>
    public static SamplingPlan Resumed(SamplingPlan plan, ParallelOptions parallel)
    {
        var use = plan.Choices!.Emulator!;
        return plan with
        {
            Emulator =
                EmulatedPosterior.Fit(plan.Estimation, plan.Shape, use.ErrorTarget, use.Draws, parallel)
                ?? throw new InputException("This run's cache could not be fitted again here. Resume it where it began, or use `Force`."),
        };
    }
}
