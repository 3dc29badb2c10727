using System.Globalization;
using Bayes.Mcmc;

namespace Bayes.Tests.Properties;

/// <summary>One of many ways to write the same model.</summary>
/// <param name="Money">How many units of utility, wages and their shocks make one of the original's.</param>
/// <param name="Quantity">The same for continuous states and controls.</param>
/// <param name="Reversed">Whether parameters, states, events, shocks, controls, choices and outcomes come in the opposite order.</param>
/// <param name="Width">A factor on the upper end of each continuous state's <c>between</c>.</param>
internal sealed record Presentation(double Money = 1, double Quantity = 1, bool Reversed = false, double Width = 1);

/// <summary>A model file in the making, to which each <see cref="Feature"/> adds its part.</summary>
internal sealed class ModelDraft(IReadOnlySet<string> features, Presentation presentation)
{
    private readonly OrderedDictionary<string, OrderedDictionary<string, string>> tables = new() { [""] = [] };

    /// <summary>Each choice's terms of utility.</summary>
    public OrderedDictionary<string, List<string>> Utilities { get; } = [];

    /// <summary>The unit of each parameter and each column, where it is not 1.</summary>
    public Dictionary<string, double> Units { get; } = [];

    /// <summary>The parameters that must stay above zero.</summary>
    public HashSet<string> Positive { get; } = [];

    /// <summary>The outcomes whose errors have mean zero.</summary>
    public HashSet<string> Unbiased { get; } = [];

    /// <summary>What happens to a simulated panel before the likelihood sees it.</summary>
    public List<Func<Rows, Rows>> DataEdits { get; } = [];

    /// <summary>The draws of the feature that is being added.</summary>
    public RandomStream Random { get; set; }

    public Presentation Presentation => presentation;

    /// <summary>A factor on every payoff but the tastes.</summary>
    public double Stakes { get; set; } = 1;

    /// <summary>The unit of payoffs.</summary>
    public double Payoff => presentation.Money * Stakes;

    public string Text
    {
        get
        {
            foreach (var (choice, terms) in Utilities)
                Set("choices", $"{choice}.utility", Quoted(string.Join(" + ", terms)));
            IEnumerable<string> Lines(string table) => tables[table].Select(entry => $"{entry.Key} = {entry.Value}\n");
            return string.Concat(
                from table in tables.Keys
                from line in (presentation.Reversed ? Lines(table).Reverse() : Lines(table)).Prepend(table == "" ? "" : $"\n[{table}]\n")
                select line
            );
        }
    }

    public static string Quoted(string formula) => $"\"{formula}\"";

    public static string Number(double value) => value.ToString("G14", CultureInfo.InvariantCulture);

    public bool Has(string feature) => features.Contains(feature);

    public T OneOf<T>(params T[] options) => options[(int)(Random.NextDouble() * options.Length)];

    public double Between(double low, double high) => Math.Round(low + (high - low) * Random.NextDouble(), 2);

    /// <summary>Writes a key of a table; the top level is the table with no name.</summary>
    public void Set(string table, string key, string value)
    {
        tables.TryAdd(table, []);
        tables[table][key] = value;
    }

    /// <summary>Declares an estimated parameter, and returns its name.</summary>
    public string Parameter(string name, double value, double unit = 1, bool positive = false)
    {
        var prior = positive ? $"exponential({Number(1 / unit)})" : $"normal(0, {Number(2 * unit)})";
        Set("parameters", name, $"{{ prior = \"{prior}\", start = {Number(value * unit)} }}");
        Units[name] = unit;
        if (positive)
            Positive.Add(name);
        return name;
    }

    /// <summary>Declares a parameter in units of payoff, drawn from a range.</summary>
    public string Coefficient(string name, double low, double high) => Parameter(name, Between(low, high), Payoff);

    /// <summary>A constant payoff.</summary>
    public string Amount(double value) => Number(value * Payoff);

    /// <summary>A constant level of a continuous state or a control.</summary>
    public string Level(double value) => Number(value * presentation.Quantity);

    public void AddUtility(string choice, string term)
    {
        if (Utilities.TryAdd(choice, []))
            Set("choices", $"{choice}.utility", "");
        Utilities[choice].Add(term);
    }

    public void AddUtilityToAll(string term)
    {
        foreach (var terms in Utilities.Values)
            terms.Add(term);
    }
}
