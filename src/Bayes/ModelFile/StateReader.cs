using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads an entry of <c>[states]</c>, or of the <c>[events]</c> that move them.</summary>
internal static class StateReader
{
    private static readonly string[] Keys =
    [
        "range",
        "values",
        "between",
        "axis",
        "next",
        "matrix",
        "ar1",
        "initial",
        "hidden",
        "from_first_period",
        "column",
        "rebuild",
    ];

    public static StateDeclaration Read(TomlNode entry)
    {
        entry.Allow(Keys);
        AtMostOne(entry, "range", "values", "between", "ar1");
        AtMostOne(entry, "between", "matrix");
        AtMostOne(entry, "next", "matrix", "ar1");
        var hasValues = (entry["range"] ?? entry["values"] ?? entry["between"] ?? entry["ar1"]) is not null;
        if (!hasValues && (entry["next"] ?? entry["matrix"]) is not null)
            throw entry.Error("moves, so it needs a 'range' or 'values', or 'between' if it is continuous.");
        if (entry["between"] is null && entry["axis"] is { } axis)
            throw axis.Error("is for a continuous state, which has 'between'.");

        return new(entry.Origin)
        {
            Grid = ReadGrid(entry),
            Between = entry["between"]?.Interval(),
            Axis = entry["axis"]?.Declare($"the axis of '{entry.Key}'"),
            Next = entry["next"]?.Declare($"the next value of '{entry.Key}'"),
            Matrix = entry["matrix"] is { } matrix ? ReadMatrix(matrix, entry.Key) : null,
            Autoregression = entry["ar1"] is { } ar1 ? ReadAutoregression(ar1) : null,
            Initial = entry["initial"] is { } initial ? ReadInitial(initial, entry, hasValues) : null,
            IsHidden = entry["hidden"]?.Flag ?? false,
            FromFirstPeriod = entry["from_first_period"] is { } key ? new(key.Origin, key.Flag) : null,
            IsRebuilt = entry["rebuild"]?.Flag ?? false,
            Column = entry["column"] is { Text: not null } column ? column.Formula($"the column of state '{entry.Key}'") : null,
        };
    }

    public static EventDeclaration ReadEvent(TomlNode entry)
    {
        entry.Allow("values", "range", "probabilities", "probability", "logits", "distribution");
        if (entry["distribution"] is { } distribution)
            return new(entry.Allow("distribution").Origin, distribution.Formula($"the distribution of event '{entry.Key}'"), [], null);
        AtMostOneOf("event", entry, "values", "range");
        AtMostOneOf("event", entry, "probability", "probabilities");
        AtMostOneOf("event", entry, "probability", "logits");
        var values = ReadEventValues(entry);
        var subject = $"event '{entry.Key}'";
        if (entry["probability"] is not { } formula)
            return new(entry.Origin, null, values, ReadProbabilitiesOrLogits(entry, subject));
        if (formula.IsList)
            throw formula.Error("must be one formula. A list is 'probabilities'.");
        Formula[] entries = [formula.Formula($"the probability of {subject}")];
        return new(entry.Origin, null, values, new(formula.Origin, subject, entries, AreLogits: false) { IsByFormula = true });
    }

    private static double[] ReadEventValues(TomlNode entry)
    {
        if (entry["range"] is { } range)
        {
            var (first, last) = range.Bounds();
            if (last - first >= TransitionBinder.MaxBranches)
                throw range.Error($"has more than {TransitionBinder.MaxBranches} values.");
            return [.. new Grid(first, last).Values];
        }

        var values = entry.Require("values").Items.Select(item => item.Finite).ToArray();
        return values.Length > 0 ? values : throw entry["values"]!.Error("is an empty list.");
    }

    private static Grid? ReadGrid(TomlNode entry)
    {
        if (entry["range"]?.Bounds() is var (first, last))
            return new(first, last);
        return entry["values"] is { } values ? new(values.DistinctValues()) : null;
    }

    private static Declared<ProbabilitiesDeclaration[]> ReadMatrix(TomlNode matrix, string state) =>
        new(
            matrix.Origin,
            [.. matrix.Items.Select((row, i) => ReadList(row, $"row {i + 1} of the matrix of '{state}'", areLogits: false))]
        );

    private static AutoregressionDeclaration ReadAutoregression(TomlNode table)
    {
        static Declared<Formula> Argument(TomlNode node) => node.Declare($"'{node.Path}'");
        return new(
            table.Allow("persistence", "sd", "points", "width", "mean").Origin,
            Argument(table.Require("points")),
            Argument(table.Require("persistence")),
            Argument(table.Require("sd")),
            table["width"] is { } width ? Argument(width) : null,
            table["mean"] is { } mean ? Argument(mean) : null
        );
    }

    private static InitialDeclaration ReadInitial(TomlNode initial, TomlNode state, bool hasValues)
    {
        var role = $"the initial value of '{state.Key}'";
        if (!initial.IsTable)
            return new(initial.Origin, Value: initial.Formula(role));
        if (state["between"] is not null)
            return new(initial.Origin, Distribution: initial.Allow("distribution").Require("distribution").Declare(role));
        initial.Allow("probabilities", "logits");
        return hasValues
            ? new(initial.Origin, Probabilities: ReadProbabilitiesOrLogits(initial, role))
            : throw initial.Error("is a distribution, so the state needs a 'range' or 'values'.");
    }

    private static ProbabilitiesDeclaration ReadProbabilitiesOrLogits(TomlNode table, string subject) =>
        (table["probabilities"], table["logits"]) switch
        {
            ({ } probabilities, null) => ReadList(probabilities, subject, areLogits: false),
            (null, { } logits) => ReadList(logits, subject, areLogits: true),
            _ => throw table.Error("needs either 'probabilities' or 'logits'."),
        };

    private static ProbabilitiesDeclaration ReadList(TomlNode list, string subject, bool areLogits) =>
        new(list.Origin, subject, list.Formulas($"the {(areLogits ? "logits" : "probabilities")} of {subject}"), areLogits);

    private static void AtMostOne(TomlNode entry, params string[] keys) => AtMostOneOf("state", entry, keys);

    private static void AtMostOneOf(string kind, TomlNode entry, params string[] keys)
    {
        if (keys.Where(key => entry[key] is not null).ToList() is [var first, var second, ..])
            throw entry[second]!.KeyError($"{kind} '{entry.Key}' has both '{first}' and '{second}'. Keep one of them.");
    }
}
