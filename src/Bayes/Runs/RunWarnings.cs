using Bayes.Forward;
using Bayes.Inference.Tuning;
using static System.FormattableString;

namespace Bayes.Runs;

/// <summary>What the way a run was made, and its audit, say about it.</summary>
internal static class RunWarnings
{
    public static IEnumerable<string> Warnings(Run run, IReadOnlyList<ParameterSummary> parameters)
    {
        if (run.Audit is not { } audit)
            yield return Invariant($"This run is unfinished, with {run.Draws.PerChain:N0} of {run.Options.Draws:N0} draws a chain, ")
                + "and has not been audited. If it has stopped, continue it with `Resume`.";
        else if (!audit.Passed && audit.Draws > 1)
            yield return Failure(run, audit);

        if (
            run.Audit is not null
            && run.Options.UntilEss is { } wanted
            && !parameters.All(parameter => Math.Min(parameter.EssBulk, parameter.EssTail) >= wanted)
        )
            yield return Invariant($"Sampling stopped at {run.Draws.PerChain:N0} draws a chain without reaching an ESS of {wanted:N0}. ")
                + Alternative(run);
        if (StoppedAtCap(run, parameters) is { } rule)
            yield return Invariant($"Sampling stopped at its cap on work, {rule.MaxIterations:N0} iterations a chain, ")
                + Invariant($"short of an R-hat of 1.01 and an ESS of {rule.Ess:N0}. ")
                + "Look at the trace plots, and for parameters that are barely identified. "
                + $"To go on, use `Resume` with a larger `Draws`. {Alternative(run)}";
        foreach (var refinement in run.Record.Result?.Refinements.Where(refinement => refinement.Matters) ?? [])
            yield return refinement.Statement;
        foreach (var warning in run.Record.Mode.Warnings)
            yield return warning;
        foreach (var warning in new Remarks(run.Record.Result?.Notes ?? []).Warnings)
            yield return warning;
    }

    /// <summary>What to try when the chains are too short. It is never what the run has used already.</summary>
    public static string Remedy(Run run, IReadOnlyList<ParameterSummary> parameters) =>
        run switch
        {
            { Audit: null } => "Let the run finish.",
            _ when StoppedAtCap(run, parameters) is not null || run.Options.UntilEss is not null => "Do not report this posterior.",
            _ => "Run longer, for example with `Resume` `UntilEss = 1000`, or give no length and let the run choose one.",
        };

    public static IEnumerable<string> Notes(Run run)
    {
        if (run.Record.Mode.OtherModes is not null && run.Modes.Count > 1)
            yield return Invariant($"The posterior has {run.Modes.Count} modes, and the draws hold each at its weight. ")
                + "A mean or an interval over all of them may describe none.";
        if (run.Record.Result is not { } result)
            yield break;
        foreach (var note in new Remarks(result.Notes).Notes)
            yield return note;
        foreach (var refinement in result.Refinements.Where(refinement => !refinement.Matters))
            yield return refinement.Statement;
        var abandoned = result.Chains.Count(chain => chain.CacheAbandoned);
        if (abandoned > 0)
            yield return $"In {abandoned} of {result.Chains.Length} chains no cache was both accurate enough and cheaper than solving, "
                + "so those chains solved exactly at every draw.";
        if (run.Breakdowns > 0)
            yield return Invariant($"The model broke down at {run.Breakdowns:N0} proposals, which were rejected: ")
                + "the posterior is zero wherever a utility is undefined or a probability is out of bounds"
                + (run.Model.Markets is { Prices: not [] } ? ", and wherever a market does not clear. " : ". ")
                + "Bounds on the priors would avoid them."
                + (
                    run.Model.UsesMoments
                        ? " Simulated moments also reject values too far from the mode for their people to stand for."
                        : ""
                );
    }

    private static LengthRule? StoppedAtCap(Run run, IReadOnlyList<ParameterSummary> parameters) =>
        run is { Audit: not null, Record.Choices.Length: { } rule } && rule.Shortfall(parameters.Take(run.Draws.EstimatedNames.Count)) > 1
            ? rule
            : null;

    private static string Alternative(Run run) =>
        run.Options.Sampler == Sampler.Nuts ? "Tighter priors may help." : "Tighter priors may help, or `Sampler = Nuts` in a new run.";

    private static string Failure(Run run, Audit audit)
    {
        var (cause, remedy) = run.Options switch
        {
            _ when run.Record.OwnSource => ("The source of Emax", "Improve it, or use exact solution."),
            { Method: EmaxMethod.Ccp } => ("The Hotz-Miller approximation", "Raise `CcpIterations`, or use `Method = Ijc`."),
            { Method: EmaxMethod.Path } => ("The valuation by paths", "Raise `Paths`; if the first stage is at fault, use `Method = Ijc`."),
            { Method: EmaxMethod.Full } => ("The solver", "The discount may be too near 1 for the precision of the arithmetic."),
            { Kernel: CacheKernel.Constant } => ("The cache", "Use the default `Kernel = Linear`, or `Method = Full`."),
            _ => ("The cache", "Run again with a longer `Warmup`, or with `Method = Full`."),
        };
        if (!double.IsFinite(audit.LoglikErrorSd))
            return $"{cause} let the chains go where the model cannot be solved exactly. Do not report this posterior. {remedy}";

        // Past an sd of 1 the importance weights are too uneven to say how far the means are off.
        var effect =
            audit.LoglikErrorSd > 1
                ? "That is too large to correct, and this posterior may be far from the exact one."
                : Invariant($"Correcting it would move the mean of {audit.LargestShiftParameter} by about {audit.LargestShiftInSd:F2} sd.");
        var limit = audit.LoglikErrorSd > Audit.MaxErrorSd ? ", above the limit of 0.1" : "";
        return Invariant($"{cause} is not accurate enough: its error in the log likelihood has sd {audit.LoglikErrorSd:G2}{limit}. ")
            + $"{effect} {remedy}";
    }
}
