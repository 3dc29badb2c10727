using Bayes.Forward.Equilibrium;

namespace Bayes;

/// <summary>The prices and totals of a steady state. An element of a vector is named as in <c>rent[3]</c>.</summary>
public sealed class MarketValues
{
    internal MarketValues(SteadyState state)
    {
        static OrderedDictionary<string, double> Named(string[] names, double[] values) => new(names.Zip(values, KeyValuePair.Create));
        var markets = state.Economy.Markets;
        Prices = Named(markets.PriceNames, markets.PricesIn(state.Arguments).ToArray());
        Residuals = Named(markets.PriceNames, state.Residuals);
        Totals = Named(markets.TotalNames, state.Totals);
    }

    /// <summary>The prices that clear the markets.</summary>
    public IReadOnlyDictionary<string, double> Prices { get; }

    /// <summary>By price: its <c>clears</c>, or the price less its <c>equals</c>.</summary>
    public IReadOnlyDictionary<string, double> Residuals { get; }

    /// <summary>The averages over everyone alive.</summary>
    public IReadOnlyDictionary<string, double> Totals { get; }

    internal TextTable ToTable() =>
        new(
            ["price or total", "value", "residual"],
            [
                .. Prices.Select(price =>
                    new Cell[] { price.Key, price.Value, FormattableString.Invariant($"{Residuals[price.Key]:0.#e0}") }
                ),
                .. Totals.Select(total => new Cell[] { total.Key, total.Value, "" }),
            ]
        );
}
