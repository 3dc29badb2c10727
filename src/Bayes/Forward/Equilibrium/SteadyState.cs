using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward.Equilibrium;

/// <summary>An economy whose prices never change: its values, distribution and totals. One instance serves one thread.</summary>
internal sealed class SteadyState
{
    private const double DistributionTolerance = 1e-13;

    private LongRunLimit? limit;

    public SteadyState(Economy economy)
    {
        Economy = economy;
        Step = new(economy);
        Values = new double[economy.Problem.Size];
        Mass = new double[Step.Flows.Size];
        Totals = new double[economy.Markets.TotalNames.Length];
    }

    public Economy Economy { get; }

    public PopulationStep Step { get; }

    /// <summary>Those last evaluated at.</summary>
    public double[] Arguments { get; private set; } = [];

    /// <summary>The value function. In an infinite horizon it starts the next solve.</summary>
    public double[] Values { get; }

    public double[] Mass { get; }

    public double[] Totals { get; }

    /// <summary>Of the free prices' markets.</summary>
    public double[] Residuals => Economy.Residuals.At([.. Arguments, .. Totals]);

    /// <summary>Its inverse Jacobian is the nearest at hand to that of the markets last cleared.</summary>
    public ClearedMarkets? Nearest { get; private set; }

    /// <summary>Solves people's problem at given prices, and adds them up.</summary>
    /// <exception cref="InputException">The model breaks down there.</exception>
    public void Evaluate(double[] arguments)
    {
        var (model, flows) = (Economy.Model, Step.Flows);
        Arguments = arguments;
        flows.Load(arguments);
        flows.Solve(Values);
        Step.Enter(arguments);
        Step.Entrants.CopyTo(Mass, 0);
        Array.Clear(Totals);
        for (var period = model.FirstPeriod; period < model.FirstPeriod + model.LayerCount; period++)
        {
            flows.Decide(period, Values);
            if (!model.IsFinite)
                Settle();
            Step.AddTotals(period, Mass, Totals);
            if (!(period < model.LastPeriod))
                continue;
            Step.Advance(period, Mass, Mass);
            var next = flows.LayerOf(period + 1);
            Simd.Add(next.Of(Mass), next.Of(Step.Entrants), next.Of(Mass));
        }
    }

    /// <summary>Writes the residuals at other values of the free prices. False where they are undefined.</summary>
    public bool TryEvaluate(double[] arguments, double[] free, double[] residuals)
    {
        arguments = Economy.With(arguments, free);
        if (!Step.Flows.Allows(arguments))
            return false;
        try
        {
            Evaluate(arguments);
        }
        catch (InputException)
        {
            Array.Clear(Values);
            return false;
        }

        Residuals.CopyTo(residuals, 0);
        return double.IsFinite(Simd.Sum(residuals));
    }

    /// <summary>Finds the prices that clear the markets, and is left at them.</summary>
    /// <param name="start">The arguments, with the held prices, and the free ones that a search would start from.</param>
    /// <param name="tolerance">The error allowed in a price, relative to its scale.</param>
    /// <exception cref="InputException">There are none, or the model breaks down.</exception>
    public SteadyState Clear(double[] start, double tolerance = BellmanSolver.TightTolerance)
    {
        Nearest = Economy.Anchored;
        if (Nearest is not null)
        {
            var guess = Economy.FreePricesIn(start);
            Simd.Subtract(guess, Economy.FreePricesIn(Nearest.Start), guess);
            Simd.Add(guess, Nearest.Prices, guess);
            Nearest.Values.CopyTo(Values, 0);
            if (Polish(start, guess, Nearest.Errors, tolerance))
                return this;
        }

        Nearest = new PriceSearch(this).Find(start);
        return this;
    }

    /// <summary>Quasi-Newton steps from free prices that are near an equilibrium, which replaces them.</summary>
    public bool Polish(double[] arguments, double[] free, Func<double[], double[]> precondition, double tolerance)
    {
        const int MaxSteps = 40;
        var broyden = new Broyden((prices, residuals) => TryEvaluate(arguments, prices, residuals), precondition, Economy.Scales(free));
        return free is []
            ? TryEvaluate(arguments, free, [])
            : broyden.Solve(free, Math.Max(tolerance, Step.Flows.Noise / 1000), 10 * Step.Flows.Noise, MaxSteps);
    }

    /// <summary>In an infinite horizon: Σₜ (Tᵗe - μ), which adds up how entrants differ from the stationary population.</summary>
    /// <returns>Null if they approach it too slowly for that to be computed.</returns>
    public double[]? Deviation()
    {
        var (first, sum) = (new double[Mass.Length], new double[Mass.Length]);
        Simd.Subtract(Step.Entrants, Mass, first);
        return limit!.Sum(Move, first, sum, 1000 * DistributionTolerance) ? sum : null;
    }

    private void Move(double[] from, double[] to) => Step.Advance(Economy.Model.FirstPeriod, from, to);

    private void Settle()
    {
        limit ??= new(Mass.Length);
        if (!limit.Find(Move, Mass, DistributionTolerance))
            throw new InputException(
                Economy.Model.Declaration.States.Location,
                "the stationary distribution cannot be computed, because people move between some states too rarely."
            );
    }
}
