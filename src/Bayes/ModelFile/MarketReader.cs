using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads the entries of <c>[totals]</c> and <c>[prices]</c>.</summary>
internal static class MarketReader
{
    public static TotalDeclaration ReadTotal(TomlNode entry)
    {
        var role = $"total '{entry.Key}'";
        return entry.IsTable
            ? new(entry.Origin, entry.Allow("of", "by").Require("of").Formula(role), ReadBy(entry))
            : new(entry.Origin, entry.Formula(role), null);
    }

    public static PriceDeclaration ReadPrice(TomlNode entry)
    {
        entry.Allow("start", "equals", "clears", "by");
        var condition = (entry["equals"], entry["clears"]) switch
        {
            ({ } equals, null) => equals,
            (null, { } clears) => clears,
            _ => throw entry.Error("needs either 'equals', a formula for the price, or 'clears', a formula that must be 0."),
        };
        var start = entry.Require("start", ", from which the search for it begins");
        var formula = condition.Formula($"'{condition.Key}' of price '{entry.Key}'");
        return new(entry.Origin, formula, ReadBy(entry), condition.Key == "clears", new(start.Origin, start.Numbers()));
    }

    private static Declared<string>? ReadBy(TomlNode entry) => entry["by"] is { } by ? new(by.Origin, by.Text) : null;
}
