using Bayes.Input;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Forward.Equilibrium;

/// <summary>What a reader must know about an equilibrium: whether there are others, and the error of its distribution.</summary>
/// <param name="state">At the equilibrium.</param>
/// <param name="cancellation">Stops the work.</param>
internal sealed class EquilibriumCheck(SteadyState state, CancellationToken cancellation)
{
    private const int MinStarts = 4;
    private const int MaxStarts = 16;

    /// <summary>The work that further starts may take, in multiply-adds.</summary>
    private const double Budget = 1e8;

    /// <summary>Equilibria are distinct if a price differs by more than this share of its scale.</summary>
    private const double Distinct = 1e-3;

    /// <summary>The change on a finer grid that is worth a warning, likewise.</summary>
    private const double MaxGridError = 5e-3;

    private const double MaxSettlingTime = 1e5;

    private readonly Economy economy = state.Economy;
    private readonly double[] prices = state.Economy.FreePricesIn(state.Arguments);

    /// <param name="underPolicy">Whether it is a policy's, whose error on a grid is measured by its effects.</param>
    public IEnumerable<string> Statements(bool underPolicy)
    {
        if (prices is not [])
            yield return OtherEquilibria(underPolicy ? "the policy" : "the model");
        if (!economy.Model.IsFinite && SettlesTooSlowly())
            yield return $"Do not trust the totals{(underPolicy ? " under the policy" : "")}: people leave some states so rarely that the "
                + Invariant(
                    $"stationary distribution is over {MaxSettlingTime:N0} periods away. Rule those moves out, or make them likelier."
                );
        if (underPolicy)
            yield break;
        if (!economy.Model.IsFinite && economy.Problem.Rules.Payoffs.Any(payoff => payoff.Branches is []))
            yield return "In the stationary population, each person who stops is replaced by one who starts afresh.";
        if (economy.Problem.WithFinerFlows() is { } finer)
            yield return GridError(new(new(finer, economy.Population, [], () => state.Arguments)));
    }

    /// <summary>The element that differs most between two vectors, relative to their scales.</summary>
    private static (int Index, double Size) Largest(double[] first, double[] second, double[] scales) =>
        scales.Select((scale, i) => (i, Math.Abs(second[i] - first[i]) / scale)).MaxBy(gap => gap.Item2);

    /// <summary>A flow too small for the solver to follow leaves a residual.</summary>
    private bool SettlesTooSlowly()
    {
        const double MaxResidual = 1e-12;
        var next = new double[state.Mass.Length];
        state.Step.Advance(economy.Model.FirstPeriod, state.Mass, next);
        return next.Zip(state.Mass, (after, before) => Math.Abs(after - before)).Sum() > MaxResidual
            || !(state.Deviation()?.Sum(Math.Abs) < MaxSettlingTime);
    }

    private string Name(int free) => economy.Markets.PriceNames[economy.Free[free]];

    private string OtherEquilibria(string subject)
    {
        var cost = economy.ClearingCost(economy.Problem.SweepCost * (economy.Model.IsFinite ? 1 : 10)) * (10 + prices.Length);
        var starts = 2 * (int)Math.Clamp(Budget / cost / 2, MinStarts / 2, MaxStarts / 2);
        var scales = economy.Scales(prices);
        var (scattered, ends) = (economy.Scattered(prices, starts).ToArray(), new ClearedMarkets?[starts]);
        PriceSearch NewSearch() => new(new(economy), state.Nearest! with { Prices = prices });
        new Workers<PriceSearch>(NewSearch(), NewSearch).For(starts, (k, search) => ends[k] = TryFrom(search, scattered[k]));
        var reached = ends.OfType<ClearedMarkets>().ToList();
        var others = new List<ClearedMarkets>();
        foreach (var found in reached)
        {
            if (others.Select(other => other.Prices).Append(prices).All(known => Largest(known, found.Prices, scales).Size > Distinct))
                others.Add(found);
        }

        if (others is [])
            return Invariant(
                $"Of {starts} scattered starts for the prices, {reached.Count} reach {subject}'s equilibrium and none another."
            );
        var price = others.Select(other => Largest(prices, other.Prices, scales)).MaxBy(gap => gap.Size).Index;
        var values = Wording.List(others.Take(4).Select(other => Invariant($"{other.Prices[price]:G4}")), "or");
        var finding =
            Invariant($"{subject} has at least {others.Count + 1} equilibria. {Name(price)} is {prices[price]:G4} in the one ")
            + $"used, and could be {values}. The prices' 'start' picks the model's, and a policy follows on from that.";

        // If every price equals a formula, the index of a stable equilibrium is 1.
        var index = economy.Free.Any(free => economy.Markets.Conditions[free].Clears) ? state.Nearest!.Index : 1;
        return others.Exists(other => other.Index == index)
            ? $"Do not trust the prices to be the only ones: {finding}"
            : $"From scattered starts, {finding} If the one used is stable, the rest are not.";
    }

    /// <summary>Null where the model has no meaning at the start, or the search fails.</summary>
    private ClearedMarkets? TryFrom(PriceSearch search, double[] start)
    {
        cancellation.ThrowIfCancellationRequested();
        try
        {
            return search.Find(economy.With(state.Arguments, start));
        }
        catch (InputException)
        {
            return null;
        }
    }

    /// <summary>The finer grid's totals at the same prices, and the change in prices that they would bring to first order.</summary>
    private string GridError(SteadyState finer)
    {
        finer.Evaluate(state.Arguments);
        var (names, before, after, scales) = (
            economy.Markets.TotalNames,
            state.Totals,
            finer.Totals,
            state.Totals.Select(Math.Abs).ToArray()
        );
        if (prices is not [])
        {
            (names, before, after, scales) = (economy.Markets.PriceNames, prices, new double[prices.Length], economy.Scales(prices));
            Simd.Subtract(prices, state.Nearest!.Errors(finer.Residuals), after);
        }

        var (worst, size) = Largest(before, after, Array.ConvertAll(scales, scale => scale + 1e-9));
        var finding = Invariant($"doubling the points and nodes moves {names[worst]} most, from {before[worst]:G5} to {after[worst]:G5}.");
        return size <= MaxGridError
            ? $"The distribution of people is carried on the splines' knots, and {finding}"
            : $"Do not trust the totals: {finding} Raise `Points` and `Nodes`, or narrow a state's 'between'.";
    }
}
