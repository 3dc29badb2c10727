using System.Text.Json.Nodes;

namespace Bayes.Cli;

/// <summary>Pieces of the JSON documents.</summary>
internal static class Json
{
    /// <summary>An undefined number is null.</summary>
    public static JsonNode? Number(double value) => double.IsFinite(value) ? JsonValue.Create(value) : null;

    public static JsonArray Numbers(IEnumerable<double> values) => new([.. values.Select(Number)]);

    public static JsonArray Texts(IEnumerable<string> texts) => new([.. texts.Select(text => JsonValue.Create(text))]);

    /// <summary>The library's warnings or notes, naming flags.</summary>
    public static JsonArray Messages(IEnumerable<string> messages) => Texts(messages.Select(Flags.Translate));

    public static JsonObject Map<T>(IEnumerable<T> items, Func<T, string> key, Func<T, JsonNode?> value) =>
        new(items.Select(item => KeyValuePair.Create(key(item), value(item))));

    /// <summary>A document with any prices, their markets' residuals and the totals added.</summary>
    public static JsonObject With(this JsonObject document, MarketValues? markets)
    {
        if (markets is null)
            return document;
        foreach (var (key, values) in new[] { ("prices", markets.Prices), ("residuals", markets.Residuals), ("totals", markets.Totals) })
            document[key] = Map(values, one => one.Key, one => Number(one.Value));
        return document;
    }

    public static JsonObject Record(params (string Key, double Value)[] fields) =>
        Map(fields, field => field.Key, field => Number(field.Value));
}
