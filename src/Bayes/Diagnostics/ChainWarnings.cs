using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Samplers;
using Bayes.Runs;
using static System.FormattableString;

namespace Bayes.Diagnostics;

/// <summary>What the draws alone say about whether they can be trusted. Each fault gets one statement, not one for each symptom.</summary>
internal static class ChainWarnings
{
    public const double MaxRhat = 1.01;

    public static IEnumerable<string> Warnings(Draws draws, IReadOnlyList<ParameterSummary> parameters)
    {
        if (draws.PerChain < Convergence.MinChainLength)
        {
            yield return $"With {draws.PerChain} draws a chain, the chains are too short for R-hat or ESS, and nothing can be said about convergence. Run at least several hundred.";
            yield break;
        }

        var rest = parameters.ToList();
        string? Take(Func<ParameterSummary, bool> fails)
        {
            var failing = rest.Where(fails).ToList();
            rest.RemoveAll(failing.Contains);
            return failing.Count == 0 ? null : Wording.List(failing.Select(parameter => parameter.Name));
        }

        if (Take(parameter => !double.IsFinite(parameter.Sd)) is { } undefined)
            yield return $"Some draws of {undefined} are missing or infinite, so there are no diagnostics. Find out why the sampler wrote them.";
        if (Take(parameter => parameter.Sd == 0) is { } constant)
            yield return $"Every draw of {constant} is the same, so there is no R-hat or ESS. That is right for a fixed quantity; otherwise the sampler never moved.";
        for (var chain = 0; chain < draws.Chains; chain++)
        {
            if (Take(parameter => Convergence.IsStuck(draws.ByChain(parameter.Name)[chain])) is { } stuck)
                yield return $"Chain {chain + 1} is stuck: it never moves in {stuck}, so those figures mean nothing. Run again with a longer warm-up, and look at the trace plot.";
        }

        if (draws.Chains == 1)
            yield return "There is a single chain, so R-hat can only compare its two halves, and would not notice a missed mode. Run four chains.";
        if (
            draws.Chains > 1
            && Take(parameter =>
                parameter.Rhat > 1.2
                && draws.ByChain(parameter.Name).All(chain => Convergence.Summarize("", [chain]) is { Rhat: < 1.03, EssBulk: > 100 })
            )
                is { } apart
        )
        {
            // Mirror images of a mixture have the same likelihood.
            var fit = draws.Has(Chain.LoglikColumn) ? Chain.LoglikColumn : "lp__";
            yield return draws.Has(fit) && Convergence.Summarize(fit, draws.ByChain(fit)).Rhat < 1.03
                ? $"The chains have not converged on {apart}: they fit equally well at different values, so they have probably swapped labels. Pin the labels with 'ordered' or a bound."
                : $"The chains have not converged on {apart}: each has settled, but in different modes. Running longer will not help. Compare the modes' fit, and start from the best.";
        }

        var worst = rest.Select(parameter => parameter.Rhat).DefaultIfEmpty().Max();
        if (Take(parameter => parameter.Rhat > MaxRhat) is { } unmixed)
            yield return Invariant(
                $"The chains have not converged on {unmixed}: R-hat is up to {worst:F3}, and should be at most {MaxRhat}. Run longer, with more `Warmup` and `Draws`; if that fails, try `Sampler = Nuts`, and look at the trace plot for separate modes."
            );

        var enough = 100 * Math.Min(draws.Chains, 4);
        static double LeastEss(ParameterSummary parameter) => double.MinNumber(parameter.EssBulk, parameter.EssTail);
        var least = rest.Select(LeastEss).DefaultIfEmpty().Min();
        if (Take(parameter => LeastEss(parameter) < enough) is { } thin)
            yield return Invariant(
                $"There are too few effective draws of {thin}: ESS is as low as {least:F0}, and should be at least {enough}. Run longer, for example with `Resume` `UntilEss = 1000`."
            );

        if (draws.Divergences is > 0 and var divergent)
            yield return Invariant(
                $"{divergent:N0} of {draws.Total:N0} NUTS transitions diverged, so part of the posterior may be missed. Raise `TargetAcceptance` towards 1, or bound the parameters where the model breaks down."
            );
        if (
            draws.Has("treedepth__")
            && draws["treedepth__"].Count(depth => depth >= Nuts.MaxTreeDepth) is var deep
            && deep > draws.Total / 100
        )
            yield return Invariant(
                $"{deep:N0} of {draws.Total:N0} NUTS transitions reached tree depth {Nuts.MaxTreeDepth}, which is slow. Look for parameters that are poorly identified."
            );
    }

    public static IEnumerable<string> Notes(Draws draws) =>
        draws.Dropped == 0 ? [] : [Invariant($"The chains differ in length, so each is cut to the shortest, {draws.PerChain:N0} draws.")];
}
