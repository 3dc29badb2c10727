using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Samplers;
using static System.FormattableString;

namespace Bayes.Diagnostics;

/// <summary>What the draws alone say about whether they can be trusted. Each fault gets one statement, not one for each symptom.</summary>
internal static class ChainWarnings
{
    /// <summary>Above this, chains that have each mixed are taken to be in different modes.</summary>
    private const double SeparateModesRhat = 1.2;

    /// <summary>A looser limit than <see cref="Convergence.MaxRhat"/>, used only to tell why chains disagree.</summary>
    private const double MixedRhat = 1.03;

    private const int MinEssPerChain = 100;

    /// <param name="draws">The chains.</param>
    /// <param name="parameters">Their summaries.</param>
    /// <param name="remedy">What to try if they are too short, where the way they were made is known.</param>
    public static IEnumerable<string> Warnings(Draws draws, IReadOnlyList<ParameterSummary> parameters, string? remedy = null)
    {
        if (draws.PerChain < Convergence.MinChainLength)
        {
            yield return $"With {draws.PerChain} draws a chain, the chains are too short for R-hat or ESS, "
                + "and nothing can be said about convergence. Run at least several hundred.";
            yield break;
        }

        // A parameter is named only by the first check that it fails.
        var remaining = parameters.ToList();
        string? TakeFailing(Func<ParameterSummary, bool> fails)
        {
            var failing = remaining.Where(fails).ToList();
            remaining.RemoveAll(failing.Contains);
            return failing.Count == 0 ? null : Wording.List(failing.Select(parameter => parameter.Name));
        }

        // A derived quantity may rightly never move, as a probability of 1 does, in one chain or in all.
        bool IsDerived(ParameterSummary parameter) => !draws.EstimatedNames.Contains(parameter.Name);
        if (TakeFailing(parameter => IsDerived(parameter) && !double.IsFinite(parameter.Sd)) is { } undefinedDerived)
            yield return $"The formula of {undefinedDerived} is undefined or infinite at some draws, so it has no summary. "
                + "Mend it, or bound its parameters.";
        remaining.RemoveAll(parameter => IsDerived(parameter) && draws.ByChain(parameter.Name).Any(Convergence.IsStuck));
        if (TakeFailing(parameter => !double.IsFinite(parameter.Sd)) is { } undefined)
            yield return $"Some draws of {undefined} are missing or infinite, so there are no diagnostics. "
                + "Find out why the sampler wrote them.";
        if (TakeFailing(parameter => parameter.Sd == 0) is { } constant)
            yield return $"Every draw of {constant} is the same, so there is no R-hat or ESS. "
                + "That is right for a fixed quantity; otherwise the sampler never moved.";
        for (var chain = 0; chain < draws.Chains; chain++)
        {
            if (TakeFailing(parameter => Convergence.IsStuck(draws.ByChain(parameter.Name)[chain])) is { } stuck)
                yield return $"Chain {chain + 1} is stuck: it never moves in {stuck}, so those figures mean nothing. "
                    + "Run again with a longer warm-up, and look at the trace plot.";
        }

        if (draws.Chains == 1)
            yield return "There is a single chain, so R-hat can only compare its two halves, and would not notice a missed mode. "
                + "Run four chains.";
        if (draws.Chains > 1 && TakeFailing(parameter => InSeparateModes(draws, parameter)) is { } multimodal)
            yield return SeparateModesWarning(draws, multimodal);

        var worstRhat = remaining.Select(parameter => parameter.Rhat).DefaultIfEmpty().Max();
        if (TakeFailing(parameter => parameter.Rhat > Convergence.MaxRhat) is { } unmixed)
            yield return $"The chains have not converged on {unmixed}: "
                + Invariant($"R-hat is up to {worstRhat:F3}, and should be at most {Convergence.MaxRhat}. ")
                + (remedy ?? "Run longer, and look at the trace plot for separate modes.");

        var requiredEss = MinEssPerChain * Math.Min(draws.Chains, 4);
        var worstEss = remaining.Select(MinEss).DefaultIfEmpty().Min();
        if (TakeFailing(parameter => MinEss(parameter) < requiredEss) is { } imprecise)
            yield return $"There are too few effective draws of {imprecise}: "
                + Invariant($"ESS is as low as {worstEss:F0}, and should be at least {requiredEss}. ")
                + (remedy ?? "Run longer.");

        foreach (var warning in NutsWarnings(draws))
            yield return warning;
    }

    public static IEnumerable<string> Notes(Draws draws) =>
        draws.Dropped == 0 ? [] : [Invariant($"The chains differ in length, so each is cut to the shortest, {draws.PerChain:N0} draws.")];

    private static double MinEss(ParameterSummary parameter) => double.MinNumber(parameter.EssBulk, parameter.EssTail);

    /// <summary>Whether the chains disagree although each, taken alone, has mixed.</summary>
    private static bool InSeparateModes(Draws draws, ParameterSummary parameter) =>
        parameter.Rhat > SeparateModesRhat
        && draws
            .ByChain(parameter.Name)
            .All(chain => Convergence.Summarize("", [chain]) is { Rhat: < MixedRhat, EssBulk: > MinEssPerChain });

    private static string SeparateModesWarning(Draws draws, string names)
    {
        // Label switching in a mixture leaves the likelihood unchanged.
        var fitColumn = draws.Has(Draws.LoglikColumn) ? Draws.LoglikColumn : "lp__";
        var fitEqually = draws.Has(fitColumn) && Convergence.Summarize(fitColumn, draws.ByChain(fitColumn)).Rhat < MixedRhat;
        if (fitEqually)
            return $"The chains have not converged on {names}: they fit equally well at different values, "
                + "so they have probably swapped labels. Pin the labels with 'ordered' or a bound.";
        return $"The chains have not converged on {names}: each has settled, but in different modes. "
            + "Running longer will not help. Compare the modes' fit, and start from the best.";
    }

    private static IEnumerable<string> NutsWarnings(Draws draws)
    {
        var divergent = draws.Divergences ?? 0;
        if (divergent > 0)
            yield return Invariant($"{divergent:N0} of {draws.Total:N0} NUTS transitions diverged, ")
                + "so part of the posterior may be missed. "
                + "Raise `TargetAcceptance` towards 1, or bound the parameters where the model breaks down.";

        var atMaxDepth = draws.Has("treedepth__") ? draws["treedepth__"].Count(depth => depth >= Nuts.MaxTreeDepth) : 0;
        if (atMaxDepth > draws.Total / 100)
            yield return Invariant($"{atMaxDepth:N0} of {draws.Total:N0} NUTS transitions reached tree depth {Nuts.MaxTreeDepth}, ")
                + "which is slow. Look for parameters that are poorly identified.";
    }
}
