using Bayes.Data.Formats;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Finds where a file says what was chosen.</summary>
internal static class ChoiceColumns
{
    /// <summary>The choice's column, or one for each of its options; none if the data need no choice.</summary>
    public static List<int> Find(DataTable table, Model model)
    {
        const string Remedy = "Name it with [data] choice = \"...\".";
        var options = model.Choices.Options;
        if (!model.HasChoiceColumn)
            return [];
        if (options is [])
            return [table.Require(model.Data.Choice, "the choice", Remedy)];
        if (
            options is [var only]
            && table.Find(only.Name) < 0
            && (model.Data.GivenKeys.Contains("choice") || table.Find(model.Data.Choice) >= 0)
        )
            return [table.Require(model.Data.Choice, "the choice", Remedy)];

        var errors = new InputErrors();
        var columns = errors.Each(options, option => table.Require(option.Name, "that option of the choice", options is [_] ? Remedy : ""));
        errors.ThrowIfAny();

        // A file may have both columns, and the one named is the choice only if it holds the option's values.
        if (options is [var single] && model.Data.GivenKeys.Contains("choice") && table.Find(model.Data.Choice) is >= 0 and var named)
        {
            var filled = Enumerable.Range(0, table.Rows).Where(row => !table.IsMissing(row, named)).Take(1);
            return filled.Any(row => !double.IsNaN(Level(table, row, named, single))) ? [named] : columns;
        }

        return columns;
    }

    /// <summary>The value of an option that a cell holds; NaN if it is not one.</summary>
    public static double Level(DataTable table, int row, int column, OptionDeclaration option)
    {
        if (!option.IsText)
            return table.Number(row, column) is var number && option.Values.Contains(number) ? number : double.NaN;
        var text = table.Label(row, column) ?? table.Text(row, column);
        var position = Array.FindIndex(option.Labels, label => label.Equals(text, StringComparison.OrdinalIgnoreCase));
        return position < 0 ? double.NaN : option.Values[position];
    }
}
