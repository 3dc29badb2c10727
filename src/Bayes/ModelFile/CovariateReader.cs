using System.Text.RegularExpressions;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads <c>[covariates]</c>, and the options by which they can have values.</summary>
internal static partial class CovariateReader
{
    public static Section<CovariateDeclaration> Read(TomlNode root)
    {
        var table = root["covariates"]?.Allow("foreseen", "lasting", "fresh");
        var declared =
            from list in table?.Entries ?? []
            from item in list.Items
            select Read(item, Enum.Parse<CovariateKind>(list.Key, ignoreCase: true));
        return new((table ?? root).Origin, [.. declared]);
    }

    public static OptionDeclaration ReadOption(TomlNode list)
    {
        if (!list.Items.Any(item => item.IsText))
        {
            var values = list.DistinctValues();
            return new(list.Origin, values, Array.ConvertAll(values, Wording.Show), IsText: false);
        }

        string[] labels = [.. list.Items.Select(item => item.Text.Trim())];
        if (labels.Contains("") || labels.Distinct(StringComparer.OrdinalIgnoreCase).Count() < labels.Length)
            throw list.Error("must list different words, whatever their letter case.");
        return new(list.Origin, [.. labels.Select((_, position) => position + 1.0)], labels, IsText: true);
    }

    private static CovariateDeclaration Read(TomlNode item, CovariateKind kind)
    {
        if (NameAndOption().Match(item.Text) is not { Success: true, Groups: var parts })
            throw item.Error(
                $"has {Wording.Quote(item.Text)}, but takes names, such as \"income\" or \"price[brand]\". Make other columns in [columns]."
            );
        var origin = item.Origin with { Key = parts["name"].Value, KeyLocation = item.Location };
        return new(origin, kind, parts["option"].Success ? parts["option"].Value : null);
    }

    [GeneratedRegex(@"^\s*(?<name>\w+)\s*(\[\s*(?<option>\w+)\s*\]\s*)?$")]
    private static partial Regex NameAndOption();
}
