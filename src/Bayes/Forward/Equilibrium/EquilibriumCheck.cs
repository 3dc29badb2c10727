using Bayes.Input;
using Bayes.Mcmc;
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
    private const double Budget = 2e9;

    /// <summary>Equilibria are distinct if a price differs by more than this share of its scale.</summary>
    private const double Distinct = 1e-3;

    /// <summary>The change on a finer grid that is worth a warning, likewise.</summary>
    private const double MaxGridError = 5e-3;

    private readonly Economy economy = state.Economy;
    private readonly double[] prices = state.Economy.FreePricesIn(state.Arguments);

    /// <param name="underPolicy">Whether it is a policy's, whose error on a grid is measured by its effects.</param>
    public IEnumerable<string> Statements(bool underPolicy)
    {
        if (prices is not [])
            yield return OtherEquilibria(underPolicy ? "the policy's long run has" : "the model has");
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

    private string Name(int free) => economy.Markets.PriceNames[economy.Free[free]];

    private string OtherEquilibria(string subject)
    {
        var cost = Economy.SolvesPerClearing * economy.Problem.SweepCost * (10 + prices.Length) * (economy.Model.IsFinite ? 1 : 10);
        var starts = 2 * (int)Math.Clamp(Budget / cost / 2, MinStarts / 2, MaxStarts / 2);
        var scales = economy.Scales(prices);
        var search = new PriceSearch(new(economy));
        List<double[]> found = [prices];
        var reached = 0;
        foreach (var start in Scattered(starts, scales))
        {
            cancellation.ThrowIfCancellationRequested();
            try
            {
                var other = search.Find(economy.With(state.Arguments, start)).Prices;
                reached++;
                if (found.TrueForAll(known => Largest(known, other, scales).Size > Distinct))
                    found.Add(other);
            }
            catch (InputException)
            {
                // A start may be where the model has no meaning.
            }
        }

        if (found.Count == 1)
            return Invariant($"Of {starts} scattered starts for the prices, {reached} reach this equilibrium and none another.");
        var price = found.Select(other => Largest(prices, other, scales)).MaxBy(gap => gap.Size).Index;
        var others = Wording.List(found.Skip(1).Take(4).Select(other => Wording.Show(other[price])), "or");
        return Invariant($"Do not trust the prices to be the only ones: {subject} at least {found.Count} equilibria. ")
            + $"{Name(price)} is {Wording.Show(prices[price])} in the one used, and could be {others}. "
            + "The prices' 'start' picks the model's, and a policy follows on from that.";
    }

    /// <summary>In pairs on opposite sides, ever further out. A price keeps its sign, unless it starts at 0.</summary>
    private IEnumerable<double[]> Scattered(int count, double[] scales)
    {
        var random = new RandomStream(0);
        for (var pair = 0; pair < count / 2; pair++)
        {
            var spread = 0.25 * Math.Pow(10, pair / (count / 2 - 1.0));
            var steps = Array.ConvertAll(prices, _ => spread * (random.NextDouble() < 0.5 ? -1 : 1) * (0.5 + random.NextDouble()));
            double Moved(int i, double step) =>
                economy.Markets.Starts[economy.Free[i]] * prices[i] > 0 ? prices[i] * Math.Exp(step) : prices[i] + step * scales[i];
            yield return [.. steps.Select((step, i) => Moved(i, step))];
            yield return [.. steps.Select((step, i) => Moved(i, -step))];
        }
    }

    /// <summary>The finer grid's totals at the same prices, and the change in prices that they would bring to first order.</summary>
    private string GridError(SteadyState finer)
    {
        finer.Evaluate(state.Arguments);
        var (names, before, after, scales) = (economy.Markets.TotalNames, state.Totals, finer.Totals, state.Totals.Select(Math.Abs).ToArray());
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
