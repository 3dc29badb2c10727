using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>A model's prices and totals, and where they lie in a vector of arguments. Immutable.</summary>
/// <remarks>
/// To people's formulas a price is one more parameter. The prices follow the model's own, and the year of a policy follows them. The
/// markets' formulas alone read the totals, which come last. Until then a total is an input, so that no other formula can hold one.
/// </remarks>
internal sealed class Markets
{
    /// <summary>The year of a steady state.</summary>
    public const double DistantYear = 1e12;

    private const int MaxPrices = 1000;

    /// <summary>Enters the prices, the totals and the year into a scope, after all other names.</summary>
    public Markets(Model model, InputErrors errors)
    {
        var declared = model.Declaration;
        Aggregate[] Lay(IEnumerable<AggregateDeclaration> entries)
        {
            var laid = new List<Aggregate>();
            foreach (var entry in entries)
                errors.Try(() => laid.Add(new(entry, laid.Sum(one => one.Count), declared, model.Choices)));
            return [.. laid];
        }

        (Prices, Totals) = (Lay(declared.Prices), Lay(declared.Totals));
        PriceNames = [.. Prices.SelectMany(price => price.Names)];
        TotalNames = [.. Totals.SelectMany(total => total.Names)];
        Conditions = [.. Prices.SelectMany(price => Enumerable.Repeat((PriceDeclaration)price.Declaration, price.Count))];
        FirstPrice = model.Values.Length + model.RandomCoefficients.Count;
        Starts = [.. errors.Each(Prices, StartsOf).SelectMany(starts => starts)];
        foreach (var price in Prices)
            errors.Try(() => model.Scope.DeclareAggregate(price, "price", element => Expr.Parameter(FirstPrice + element)));
        foreach (var total in Totals)
            errors.Try(() => model.Scope.DeclareAggregate(total, "total", Expr.Input));
        model.Scope.DeclareYear(Expr.Parameter(Year));
        errors.Try(() => RequireCovered(model));
        errors.ThrowIfAny();
    }

    public Aggregate[] Prices { get; }

    public Aggregate[] Totals { get; }

    /// <summary>By element.</summary>
    public string[] PriceNames { get; }

    /// <summary>By element.</summary>
    public string[] TotalNames { get; }

    /// <summary>By element of the prices.</summary>
    public PriceDeclaration[] Conditions { get; }

    /// <summary>By element of the prices.</summary>
    public double[] Starts { get; }

    public int FirstPrice { get; }

    /// <summary>Where the year is among the arguments.</summary>
    public int Year => FirstPrice + PriceNames.Length;

    public Span<double> PricesIn(double[] arguments) => arguments.AsSpan(FirstPrice, PriceNames.Length);

    /// <summary>The elements of the prices that are not held, by their own name or by that of their vector.</summary>
    public int[] Free(IReadOnlyCollection<string> held) =>
        [.. Enumerable.Range(0, PriceNames.Length).Where(i => !held.Contains(PriceNames[i]) && !held.Contains(Conditions[i].Name))];

    /// <summary>Each market's residual, by element: the price less its <c>equals</c>, or else its <c>clears</c>.</summary>
    public IEnumerable<Expr> BindResiduals(Aggregate price, Scope scope)
    {
        var varying = price.Level is null ? Uses.None : Uses.Choice | Uses.Column;
        var formula = scope.Bind(price.Declaration.Formula, Uses.Parameter | Uses.Input | varying);
        formula = formula.Replace(Op.Input, total => Expr.Parameter(Year + 1 + total));
        Expr Residual(int element) =>
            Conditions[price.Offset].Clears
                ? price.At(element, formula)
                : Expr.Parameter(FirstPrice + price.Offset + element) - price.At(element, formula);
        return [.. Enumerable.Range(0, price.Count).Select(Residual)];
    }

    private static double[] StartsOf(Aggregate price)
    {
        var start = ((PriceDeclaration)price.Declaration).Start;
        if (start.Value.Length == 1)
            return [.. Enumerable.Repeat(start.Value[0], price.Count)];
        return start.Value.Length == price.Count
            ? start.Value
            : throw start.Error(price.Level is null ? "must be one number." : $"must be one number, or a list of {price.Count}.");
    }

    private void RequireCovered(Model model)
    {
        if (PriceNames.Length > MaxPrices)
            throw model.Declaration.Prices.Origin.Error($"has more than {MaxPrices} elements in all.");
        if (model.RandomCoefficients is [var random, ..])
            throw random.Declaration.Error(
                "varies over people, and totals are not integrated over random coefficients. Use a hidden type instead."
            );
        if (model.Declaration.States.FirstOrDefault(state => state.Role is not null) is { } covariate)
            throw covariate.KeyError(
                "totals are over the model's own population, which has no covariates. State them under [states] instead: "
                    + "one that never moves takes its values from the data."
            );
    }
}
