using Bayes.Mcmc.Diagnostics;

namespace Bayes.Inference.Tuning;

/// <summary>How long chains go on when no length was given. A run's JSON holds it.</summary>
/// <param name="Ess">The bulk ESS that every parameter must reach, beside an R-hat of 1.01 and a tail ESS of 400.</param>
/// <param name="MaxIterations">The cap on each chain's iterations after warm-up.</param>
internal sealed record LengthRule(int Ess, int MaxIterations)
{
    private const int FullDraws = 2000;
    private const int TailEss = 400;

    /// <summary>The cost of an iteration above which work is very heavy, in the units of <see cref="Work"/>.</summary>
    private const double Heavy = 5e7;

    /// <summary>The cap on four chains' work. It is about half an hour of one core.</summary>
    private const double MaxWork = 2e12;
    private const int MaxThin = 128;

    /// <summary>The rule for a cost of an iteration, with the draws and warm-up to begin with.</summary>
    public static (LengthRule Rule, int Draws, int Warmup) For(double iterationCost)
    {
        var affordable = MaxWork / (4 * iterationCost * FullDraws);
        var maxThin = 1 << (int)Math.Log2(Math.Clamp(affordable, 2, MaxThin));
        return iterationCost > Heavy ? (new(400, maxThin * FullDraws), 300, 200) : (new(1000, maxThin * FullDraws), FullDraws, 1000);
    }

    /// <summary>The same for draws that are nearly independent and cost a likelihood each, so that none is worth making to spare.</summary>
    public static (LengthRule Rule, int Draws) ForTestedMoves(double likelihoodCost) =>
        (For(likelihoodCost).Rule, likelihoodCost > Heavy / 5 ? 300 : FullDraws);

    /// <summary>Chains that should reach <see cref="SampleOptions.UntilEss"/>; null if they have, or never will.</summary>
    /// <remarks>
    /// ESS grows in proportion to the length n, so n ← n × 1.05 × target / ESS, within bounds and rounded up to a hundred.
    /// </remarks>
    public static SampleOptions? UntilEss(SampleOptions options, IEnumerable<ParameterSummary> parameters)
    {
        const int MaxDraws = 1_000_000;
        const double MinGrowth = 1.1;
        const double MaxGrowth = 4;
        var minEss = parameters.Min(parameter => Math.Min(parameter.EssBulk, parameter.EssTail));
        if (options.UntilEss is not { } target || options.Draws >= MaxDraws || minEss >= target)
            return null;
        var growth = minEss > 0 ? Math.Clamp(1.05 * target / minEss, MinGrowth, MaxGrowth) : MaxGrowth;
        return options with { Draws = (int)Math.Min(MaxDraws, Math.Ceiling(options.Draws * growth / 100) * 100) };
    }

    /// <summary>How many times longer the chains should be; 1 or less if they are long enough.</summary>
    public double Shortfall(IEnumerable<ParameterSummary> parameters) =>
        parameters.Max(parameter =>
        {
            // R-hat - 1 falls, and ESS rises, in proportion to the length. A chain that never moves has neither.
            var rhat = (parameter.Rhat - 1) / (Convergence.MaxRhat - 1);
            var shortfall = Math.Max(rhat, Math.Max(Ess / parameter.EssBulk, TailEss / parameter.EssTail));
            return double.IsNaN(shortfall) ? double.PositiveInfinity : shortfall;
        });

    /// <summary>Longer chains; null if these are long enough, or at the cap.</summary>
    /// <remarks>They grow to 2,000 draws, and are then thinned by powers of two, which keeps some of the draws already made.</remarks>
    public SampleOptions? Next(SampleOptions options, IEnumerable<ParameterSummary> parameters)
    {
        var shortfall = Shortfall(parameters);
        if (shortfall <= 1)
            return null;
        if (options.Draws < FullDraws)
        {
            var draws = Math.Ceiling(options.Draws * Math.Clamp(1.1 * shortfall, 1.25, 3) / 100) * 100;
            return options with { Draws = (int)Math.Min(draws, FullDraws) };
        }

        var thin = Math.Min(options.Thin * (shortfall > 3 ? 4 : 2), MaxIterations / options.Draws);
        return thin > options.Thin ? options with { Thin = thin } : null;
    }
}
