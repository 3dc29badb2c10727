using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>The forms of value that several tables of a model file share.</summary>
internal static class TomlValues
{
    /// <summary>A formula, with its origin. The role says what it is for, in a message's words.</summary>
    public static Declared<Formula> Declare(this TomlNode node, string role) => new(node.Origin, node.Formula(role));

    public static Formula[] Formulas(this TomlNode list, string role) => [.. list.Items.Select(item => item.Formula(role))];

    public static (int First, int Last) Bounds(this TomlNode pair) =>
        pair.Items is [var first, var last] && first.Integer <= last.Integer
            ? (first.Integer, last.Integer)
            : throw pair.Error("must be two whole numbers, the smaller first.");

    public static IntervalDeclaration Interval(this TomlNode pair) =>
        pair.Items is [var low, var high]
            ? new(pair.Origin, low.Formula($"'{pair.Path}'"), high.Formula($"'{pair.Path}'"))
            : throw pair.Error("must be a lower and an upper end.");

    public static double[] DistinctValues(this TomlNode list)
    {
        // Adding zero turns -0 into 0.
        var values = list.Items.Select(item => item.Finite + 0.0).ToArray();
        return values.Length > 0 && values.Distinct().Count() == values.Length
            ? values
            : throw list.Error("must list one or more different numbers.");
    }

    /// <summary>One finite number, or a list of them.</summary>
    public static double[] Numbers(this TomlNode node)
    {
        if (!node.IsList)
            return [node.Finite];
        return node.Items.Count > 0 ? [.. node.Items.Select(item => item.Finite)] : throw node.Error("is an empty list.");
    }
}
