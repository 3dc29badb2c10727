using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;
using Bayes.Output;

namespace Bayes;

/// <summary>A change to parameters, definitions or covariates, in force over some periods.</summary>
public sealed partial class Policy
{
    private static readonly Location InCode = new("policy");

    internal Policy(string name, Location location, IReadOnlyDictionary<string, Formula> changes, int? from, int? until, int? announced)
    {
        Name = name;
        Location = location;
        Changes = changes.ToDictionary(change => change.Key, change => change.Value with { IsOfPolicy = true });
        From = from;
        Until = until;
        Announced = announced;
    }

    /// <summary>The policy's name.</summary>
    public string Name { get; }

    /// <summary>The first period in force; null for the very first.</summary>
    public int? From { get; }

    /// <summary>The last period in force; null for ever.</summary>
    public int? Until { get; }

    /// <summary>The period in which people learn of it; null for <see cref="From"/>, a surprise.</summary>
    public int? Announced { get; }

    /// <summary>The prices that keep their old values.</summary>
    public IReadOnlyList<string> Held { get; internal init; } = [];

    internal Location Location { get; }

    internal IReadOnlyDictionary<string, Formula> Changes { get; }

    /// <summary>States a policy in code, as <c>[policies.NAME]</c> does in a file.</summary>
    /// <param name="name">Its name.</param>
    /// <param name="set">For each parameter or definition that it replaces, the new formula.</param>
    /// <param name="from">The first period in force.</param>
    /// <param name="until">The last.</param>
    /// <param name="announced">When people learn of it.</param>
    public static Policy Create(
        string name,
        IReadOnlyDictionary<string, string> set,
        int? from = null,
        int? until = null,
        int? announced = null
    ) => new(name, InCode, set.ToDictionary(change => change.Key, change => Change(change.Key, change.Value)), from, until, announced);

    /// <summary>This policy with some more prices, or elements of them, kept at their old values.</summary>
    public Policy Holding(IEnumerable<string> prices) =>
        new(Name, Location, Changes, From, Until, Announced) { Held = [.. Held.Union(prices)] };

    internal Policy With(string name, double value)
    {
        var changes = new Dictionary<string, Formula>(Changes) { [name] = Change(name, Csv.Number(value)) };
        return new(Name, Location, changes, From, Until, Announced) { Held = Held };
    }

    internal string Describe(int firstPeriod)
    {
        var what =
            Changes.Count == 0
                ? "No change"
                : Wording.List(Changes.Select(change => $"{change.Key} = {change.Value.Text.ReplaceLineEndings(" ")}"));
        if (Held is not [])
            what += $", with {Wording.List(Held)} held";
        var from = From ?? firstPeriod;
        var startsLater = from > firstPeriod;
        var when = "";
        if (Until is not null)
            when = $" in periods {from} to {Until}";
        else if (startsLater)
            when = $" from period {from}";

        if (Announced < from)
            return $"{what}{when}, announced in period {Announced}.";
        return startsLater ? $"{what}{when}, by surprise." : $"{what}{when}.";
    }

    /// <summary>The model's rules while the policy is in force: its declarations, bound again with the changed names.</summary>
    internal Rules RulesIn(Model model)
    {
        var errors = new InputErrors();
        var first = model.FirstPeriod;
        var last = model.LastPeriod ?? int.MaxValue;
        var from = From ?? first;
        if (from < first || From > last || Announced < first)
        {
            var periods = model.IsFinite ? $"{first} to {last}" : "which count from 1";
            errors.Add(Location, $"policy {Wording.Quote(Name)} must be announced and start within the model's periods, {periods}.");
        }

        if (Until < from || Announced > from)
            errors.Add(Location, $"policy {Wording.Quote(Name)} needs announced <= from <= until.");

        if (model.Markets is not null && (From ?? Until ?? Announced) is not null)
            errors.Add(
                Location,
                $"policy {Wording.Quote(Name)} is for a whole economy, so it takes no 'from', 'until' or 'announced'. "
                    + "Write its timing in its formulas, as in \"if(year >= 3, 0.3, 0)\", and use 'period' for a person's age."
            );
        string[] prices = [.. model.Declaration.Prices.Select(price => price.Name), .. model.Markets?.PriceNames ?? []];
        foreach (var name in Held.Except(prices))
            errors.Add(
                Location,
                $"policy {Wording.Quote(Name)} holds {Wording.Quote(name)}, which is not a price. "
                    + $"{Wording.Suggest(name, prices.Distinct())}"
            );

        var kinds = model.HasCovariates ? "a parameter, a covariate or a [define] entry" : "a parameter or a [define] entry";
        var replaceable = model.Scope.Replaceable.ToList();
        foreach (var (name, change) in Changes.Where(change => !replaceable.Contains(change.Key)))
            errors.Add(
                change.Start,
                $"policy {Wording.Quote(Name)} sets {Wording.Quote(name)}, which is not {kinds}. " + Wording.Suggest(name, replaceable)
            );
        errors.ThrowIfAny();
        return new RulesBinder(model, model.Scope.Under(Changes)).Bind(errors);
    }

    private static Formula Change(string name, string formula) => new(formula, InCode, $"the new value of {Wording.Quote(name)}");
}
