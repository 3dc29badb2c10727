using System.Globalization;
using System.Text.RegularExpressions;

namespace Bayes.Data.Formats;

/// <summary>The ways in which a cell's text spells a number or a missing value.</summary>
internal static partial class CellText
{
    /// <summary>The length of "#N/A", the longest code for a missing value, with a space on either side.</summary>
    public const int MaxMissingLength = 6;

    public static bool IsMissing(string text) => Missing().IsMatch(text);

    /// <summary>Whether it starts with a spreadsheet's code for a failed formula.</summary>
    public static bool StartsWithFailure(string text) => Failure().IsMatch(text);

    /// <summary>Whether it is like 1.234 or 1,234, where the mark may set off either decimals or thousands.</summary>
    public static bool IsAmbiguous(string text) => AmbiguousNumber().IsMatch(text);

    /// <summary>NaN if it is no number. An ambiguous point is a decimal point.</summary>
    public static double Number(string text)
    {
        if (bool.TryParse(text, out var flag))
            return flag ? 1 : 0;
        if (DecimalMark(text) == ',')
            text = text.Replace(".", "").Replace(',', '.');
        else if (GroupedWithCommas().IsMatch(text))
            text = text.Replace(",", "");
        return double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) ? number : double.NaN;
    }

    /// <summary>The mark that a number shows to be the decimal one; null if it shows none.</summary>
    public static char? DecimalMark(string text) =>
        text.AsSpan().IndexOfAny('.', ',') < 0 || IsAmbiguous(text) ? null
        : GroupedWithCommas().IsMatch(text) || double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out _) ? '.'
        : DecimalComma().IsMatch(text) ? ','
        : null;

    [GeneratedRegex(@"^(|NA|N/A|#N/A|NaN|NULL|\.[a-z]?)$", RegexOptions.IgnoreCase)]
    private static partial Regex Missing();

    [GeneratedRegex(@"^#(N/A|NV|N/D|N/B|[A-Z/0]+[!?])(""?([,;\t|]|$))")]
    private static partial Regex Failure();

    [GeneratedRegex(@"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$")]
    private static partial Regex AmbiguousNumber();

    [GeneratedRegex(@"^[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?$")]
    private static partial Regex GroupedWithCommas();

    [GeneratedRegex(@"^[-+]?([0-9]*,[0-9]+([eE][-+]?[0-9]+)?|[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?)$")]
    private static partial Regex DecimalComma();
}
