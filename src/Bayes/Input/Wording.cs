using System.Globalization;

namespace Bayes.Input;

/// <summary>Pieces of messages.</summary>
internal static class Wording
{
    private const int MaxQuoteLength = 80;
    private const int MaxListLength = 16;

    /// <summary>Bounds the quadratic cost of the edit distance.</summary>
    private const int MaxWordLength = 200;

    /// <summary>A number as a message shows it, the same in every locale.</summary>
    public static string Show(double value) =>
        value switch
        {
            double.PositiveInfinity => "infinity",
            double.NegativeInfinity => "minus infinity",
            _ => (value + 0.0).ToString("G10", CultureInfo.InvariantCulture),
        };

    /// <summary>An error's size, to two digits.</summary>
    public static string TwoDigits(double value) =>
        Show(double.Parse(value.ToString("G2", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture));

    /// <summary>The user's text in quotes, on one line and of bounded length.</summary>
    public static string Quote(string text)
    {
        var shown = string.Concat(text.Take(MaxQuoteLength).Select(letter => char.IsControl(letter) ? '?' : letter));
        return text.Length > MaxQuoteLength ? $"'{shown}...'" : $"'{shown}'";
    }

    /// <summary>An option's value as the command line spells it.</summary>
    public static string Spell(Enum option) => System.Text.Json.JsonNamingPolicy.KebabCaseLower.ConvertName(option.ToString());

    public static string List(IEnumerable<string> items, string conjunction = "and")
    {
        const int ShownItems = MaxListLength - 1;
        var all = items.ToList();
        return all.Count switch
        {
            0 => "none",
            1 => all[0],
            > MaxListLength => $"{string.Join(", ", all.Take(ShownItems))} {conjunction} {all.Count - ShownItems} more",
            _ => $"{string.Join(", ", all.SkipLast(1))} {conjunction} {all[^1]}",
        };
    }

    /// <summary>A sentence that offers the nearest known word, or all of them if none is near.</summary>
    public static string Suggest(string word, IEnumerable<string> known)
    {
        var words = known.ToList();
        var nearest = word.Length > MaxWordLength ? null : words.MinBy(candidate => EditDistance(word, candidate));
        if (nearest is not null && EditDistance(word, nearest) <= Math.Max(1, (word.Length + 1) / 3))
            return $"Did you mean {Quote(nearest)}?";
        return words.Count == 0 ? "There are none." : $"Expected {List(words.Select(Quote), "or")}.";
    }

    /// <summary>Edit distance, ignoring case, with a transposition of neighbours as one edit.</summary>
    /// <remarks>
    /// For the first i letters of a and the first j of b, d(i, j) = min(d(i-1, j) + 1, d(i, j-1) + 1, d(i-1, j-1) + [aᵢ ≠ bⱼ]),
    /// or d(i-2, j-2) + 1 if that is less and the last two letters are transposed. If i or j is 0, d(i, j) = i + j.
    /// </remarks>
    private static int EditDistance(string left, string right)
    {
        left = left.ToUpperInvariant();
        right = right[..Math.Min(right.Length, 2 * MaxWordLength)].ToUpperInvariant();
        var edits = new int[left.Length + 1, right.Length + 1];
        for (var i = 0; i <= left.Length; i++)
        {
            for (var j = 0; j <= right.Length; j++)
            {
                if (i == 0 || j == 0)
                {
                    edits[i, j] = i + j;
                    continue;
                }

                var insertOrDelete = Math.Min(edits[i - 1, j], edits[i, j - 1]) + 1;
                var substitute = edits[i - 1, j - 1] + (left[i - 1] == right[j - 1] ? 0 : 1);
                edits[i, j] = Math.Min(insertOrDelete, substitute);
                if (i > 1 && j > 1 && left[i - 1] == right[j - 2] && left[i - 2] == right[j - 1])
                    edits[i, j] = Math.Min(edits[i, j], edits[i - 2, j - 2] + 1);
            }
        }

        return edits[left.Length, right.Length];
    }
}
