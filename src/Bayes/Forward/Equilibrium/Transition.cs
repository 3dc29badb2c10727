using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Forward.Equilibrium;

/// <summary>What a steady state leaves to a transition that starts or ends in it. Immutable.</summary>
/// <param name="Arguments">With its prices.</param>
/// <param name="Values">The value function.</param>
/// <param name="Carried">The distribution, less any cohort that has yet to enter this year.</param>
/// <param name="Totals">By element.</param>
internal sealed record Endpoint(double[] Arguments, double[] Values, double[] Carried, double[] Totals)
{
    public static Endpoint Of(SteadyState state)
    {
        double[] carried = [.. state.Mass];
        if (state.Economy.Model.IsFinite)
            Simd.Subtract(carried, state.Step.Entrants, carried);
        return new(state.Arguments, [.. state.Values], carried, [.. state.Totals]);
    }
}

/// <summary>The years between two steady states, with perfect foresight. One instance serves one thread.</summary>
/// <remarks>
/// Given the prices of every year, value functions are found backwards from the last steady state, and the distribution forwards from
/// the first. A path is the free prices, year after year, and so are its residuals. Years count from 0 here.
/// </remarks>
internal sealed class Transition
{
    private const int MaxSteps = 80;

    /// <summary>The work of factoring the Jacobian, in multiply-adds, beyond which its longer leads and lags are left out.</summary>
    private const double MaxFactorCost = 5e9;
    private const int MaxInfiniteLag = 25;

    private readonly Economy economy;
    private readonly PopulationStep step;
    private readonly CancellationToken cancellation;

    public Transition(Economy economy, int years, CancellationToken cancellation)
    {
        this.economy = economy;
        this.cancellation = cancellation;
        step = new(economy);
        Arguments = new double[years][];
        Values = Table.Blank(economy.Problem.Size, years + 1).Columns;
        Masses = Table.Blank(step.Flows.Size, years + 1).Columns;
        Totals = Table.Blank(economy.Markets.TotalNames.Length, years).Columns;
    }

    /// <summary>By year, as last evaluated.</summary>
    public double[][] Arguments { get; }

    /// <summary>By year, and then the last steady state's.</summary>
    public double[][] Values { get; }

    /// <summary>By year.</summary>
    public double[][] Masses { get; }

    /// <summary>By year.</summary>
    public double[][] Totals { get; }

    private int Years => Arguments.Length;

    private int Prices => economy.Free.Length;

    /// <summary>
    /// An approximation of the residuals' Jacobian in a path, from the response to each price in one year of a steady state.
    /// </summary>
    /// <remarks>
    /// Away from the first years, the response in year t to a price in year s depends on t - s alone (Auclert, Bardóczy, Rognlie and
    /// Straub 2021). It is 0 beyond a lifetime. Broyden's method learns the rest.
    /// </remarks>
    public static BandedLu Jacobian(Economy economy, Endpoint end, int years, CancellationToken cancellation)
    {
        var count = economy.Free.Length;
        var affordable = (int)Math.Sqrt(MaxFactorCost / (2 * Math.Pow(count, 3) * years));
        var lags = Math.Min(economy.Model.IsFinite ? economy.Model.LayerCount - 1 : MaxInfiniteLag, Math.Min(affordable, years - 1));
        var probe = new Transition(economy, 2 * lags + 1, cancellation);
        var prices = economy.FreePricesIn(end.Arguments);
        var steps = Array.ConvertAll(economy.Scales(prices), scale => scale * Math.Sqrt(probe.step.Flows.Noise) / 10);
        double[] Response(int? price)
        {
            var path = probe.Constant(prices);
            if (price is { } moved)
                path[lags * count + moved] += steps[moved];
            return probe.Evaluate(end, end, path, isDated: false);
        }

        var level = Response(null);
        var responses = Enumerable.Range(0, count).Select(price => Response(price)).ToArray();
        double Entry(int row, int column)
        {
            var index = (row / count - column / count + lags) * count + row % count;
            return index < 0 || index >= level.Length ? 0 : (responses[column % count][index] - level[index]) / steps[column % count];
        }

        return new(years * count, (lags + 1) * count - 1, Entry);
    }

    public double[] Constant(double[] prices) => [.. Enumerable.Repeat(prices, Years).SelectMany(year => year)];

    /// <summary>Replaces a guess by the path that clears every year's markets, and is left at it.</summary>
    /// <exception cref="InputException">None is found.</exception>
    public void Solve(Endpoint start, Endpoint end, double[] path, BandedLu? jacobian)
    {
        InputException? breakdown = null;
        double[] last = [];
        bool Residuals(double[] prices, double[] residuals)
        {
            try
            {
                (last = Evaluate(start, end, prices, isDated: true)).CopyTo(residuals, 0);
                return true;
            }
            catch (InputException error)
            {
                breakdown = error;
                return false;
            }
        }

        var noise = step.Flows.Noise;
        var scales = Constant(economy.Scales(economy.FreePricesIn(end.Arguments)));
        if (
            jacobian is null
                ? Residuals(path, [])
                : new Broyden(Residuals, jacobian.Solve, scales).Solve(path, 10 * noise, 100 * noise, MaxSteps)
        )
            return;
        if (last is [])
            throw breakdown!;
        var errors = jacobian!.Solve(last);
        var (year, worst) = Math.DivRem(Enumerable.Range(0, path.Length).MaxBy(i => Math.Abs(errors[i]) / scales[i]), Prices);
        throw new InputException(
            economy.Markets.Conditions[economy.Free[worst]].Formula.Start,
            $"the market for price {economy.Markets.PriceNames[economy.Free[worst]]} does not clear in year {year + 1} of the transition. "
                + "The new steady state may be unstable, or out of reach from the old one. Try a smaller policy."
        );
    }

    /// <summary>The residuals of a path. Unless it is dated, every year has the rules of the last steady state.</summary>
    private double[] Evaluate(Endpoint start, Endpoint end, double[] path, bool isDated)
    {
        end.Values.CopyTo(Values[^1], 0);
        for (var year = Years - 1; year >= 0; year--)
        {
            cancellation.ThrowIfCancellationRequested();
            Arguments[year] = economy.With(end.Arguments, path.AsSpan(year * Prices));
            if (isDated)
                Arguments[year][economy.Markets.Year] = year + 1;
            step.Flows.Load(Arguments[year]);
            step.Flows.StepBack(Values[year + 1], Values[year]);
        }

        var residuals = new double[path.Length];
        start.Carried.CopyTo(Masses[0], 0);
        for (var year = 0; year < Years; year++)
        {
            cancellation.ThrowIfCancellationRequested();
            Live(year);
            economy.Residuals.At([.. Arguments[year], .. Totals[year]]).CopyTo(residuals, year * Prices);
        }

        return residuals;
    }

    private void Live(int year)
    {
        var model = economy.Model;
        step.Flows.Load(Arguments[year]);
        step.Enter(Arguments[year]);
        if (model.IsFinite)
            Simd.Add(Masses[year], step.Entrants, Masses[year]);
        Array.Clear(Totals[year]);
        Array.Clear(Masses[year + 1]);
        for (var period = model.FirstPeriod; period < model.FirstPeriod + model.LayerCount; period++)
        {
            step.Flows.Decide(period, Values[year + 1]);
            step.AddTotals(period, Masses[year], Totals[year]);
            step.Advance(period, Masses[year], Masses[year + 1]);
        }
    }
}
