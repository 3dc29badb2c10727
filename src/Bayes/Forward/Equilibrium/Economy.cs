using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward.Equilibrium;

/// <summary>A population under one set of rules, with the markets that it trades in. Shared between threads.</summary>
/// <remarks>
/// Its equilibrium is searched for once, at the anchor. That and its Jacobian start every other solve, so each result depends on its
/// own arguments alone, and where there are several equilibria the same one is followed.
/// </remarks>
internal sealed class Economy
{
    /// <summary>About how many times the cost of a solve at given prices it takes to clear the markets near the anchor.</summary>
    private const int SolvesPerClearing = 10;

    /// <summary>The work of one market's totals and formula, in multiply-adds.</summary>
    private const double MarketCost = 2000;

    private readonly Lazy<ClearedMarkets?> anchored;

    /// <param name="problem">People's problem.</param>
    /// <param name="population">Where they start.</param>
    /// <param name="held">The prices that keep their values.</param>
    /// <param name="anchor">Gives arguments near all those to be solved, with the prices that the search starts from.</param>
    public Economy(IProblem problem, Population population, IReadOnlyCollection<string> held, Func<double[]> anchor)
    {
        Problem = problem;
        Population = population;
        Free = Markets.Free(held);
        Residuals = new([.. Free.Select(price => problem.Rules.Residuals[price])]);
        anchored = new(() =>
        {
            try
            {
                return new PriceSearch(new(this)).Find(anchor());
            }
            catch (InputException)
            {
                return null;
            }
        });
    }

    public IProblem Problem { get; }

    public Population Population { get; }

    public Model Model => Problem.Model;

    public Markets Markets => Model.Markets!;

    /// <summary>The prices that clear their markets.</summary>
    public int[] Free { get; }

    /// <summary>Of those markets, as formulas of the arguments and then the totals.</summary>
    public ParameterFormulas Residuals { get; }

    /// <summary>Null if there is no equilibrium at the anchor.</summary>
    public ClearedMarkets? Anchored => anchored.Value;

    /// <summary>The work of clearing the markets near the anchor, given that of one solve at given prices.</summary>
    public double ClearingCost(double solveCost) => Free is [] ? solveCost : SolvesPerClearing * (solveCost + MarketCost * Free.Length);

    public IPopulationFlows NewFlows(IReadOnlyList<Expr> recorded) => Problem.NewFlows(Population, recorded)!;

    public double[] FreePricesIn(double[] arguments) => Array.ConvertAll(Free, price => arguments[Markets.FirstPrice + price]);

    /// <summary>A copy of some arguments, with other values for the free prices.</summary>
    public double[] With(double[] arguments, ReadOnlySpan<double> free)
    {
        double[] changed = [.. arguments];
        for (var i = 0; i < Free.Length; i++)
            changed[Markets.FirstPrice + Free[i]] = free[i];
        return changed;
    }

    /// <summary>The size against which each free price's error is judged: its own or its start's, and 1 for a start of 0.</summary>
    public double[] Scales(double[] free) =>
        [.. Free.Select((price, i) => Math.Max(Math.Abs(free[i]), Markets.Starts[price] == 0 ? 1 : Math.Abs(Markets.Starts[price])))];

    /// <summary>Free prices around some, in pairs on opposite sides, ever further out. A price keeps its start's sign.</summary>
    public IEnumerable<double[]> Scattered(double[] free, int count)
    {
        var (random, scales) = (new RandomStream(0), Scales(free));
        double Moved(int i, double step) =>
            Markets.Starts[Free[i]] * free[i] > 0 ? free[i] * Math.Exp(step) : free[i] + step * scales[i] / 4;
        for (var pair = 0; pair < count / 2; pair++)
        {
            var spread = 0.25 * Math.Pow(10, pair / (count / 2 - 1.0));
            var steps = Array.ConvertAll(free, _ => spread * (random.NextDouble() < 0.5 ? -1 : 1) * (0.5 + random.NextDouble()));
            yield return [.. steps.Select((step, i) => Moved(i, step))];
            yield return [.. steps.Select((step, i) => Moved(i, -step))];
        }
    }
}

/// <summary>An equilibrium, with what starts the solves near it. Immutable.</summary>
/// <param name="Start">The arguments that it was searched for from.</param>
/// <param name="Prices">The free ones.</param>
/// <param name="Values">People's value function there.</param>
/// <param name="Inverse">The inverse of the residuals' Jacobian in the free prices, by rows.</param>
internal sealed record ClearedMarkets(double[] Start, double[] Prices, double[] Values, double[][] Inverse)
{
    /// <summary>
    /// The sign of the Jacobian's determinant. Two equilibria that are both stable, under one way of adjusting, have the same.
    /// </summary>
    public int Index { get; init; }

    /// <summary>J⁻¹ F: how far the prices are from clearing, to first order.</summary>
    public double[] Errors(double[] residuals) => Array.ConvertAll(Inverse, row => Numerics.Simd.Dot(row, residuals));
}
