using System.Globalization;

namespace Bayes.Input;

/// <summary>Pieces of messages.</summary>
internal static class Wording
{
    /// <summary>A number as a message shows it, the same in every locale.</summary>
    public static string Show(double value) =>
        double.IsInfinity(value)
            ? (value > 0 ? "infinity" : "minus infinity")
            : (value + 0.0).ToString("G10", CultureInfo.InvariantCulture);

    /// <summary>An error's size, to two digits.</summary>
    public static string TwoDigits(double value) =>
        Show(double.Parse(value.ToString("G2", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture));

    /// <summary>The user's text in quotes, on one line and of bounded length.</summary>
    public static string Quote(string text) =>
        $"'{string.Concat(text.Take(80).Select(letter => char.IsControl(letter) ? '?' : letter))}{(text.Length > 80 ? "..." : "")}'";

    /// <summary>An option's value as the command line spells it.</summary>
    public static string Spell(Enum option) => System.Text.Json.JsonNamingPolicy.KebabCaseLower.ConvertName(option.ToString());

    public static string List(IEnumerable<string> items, string conjunction = "and")
    {
        var all = items.ToList();
        return all.Count switch
        {
            0 => "none",
            1 => all[0],
            > 16 => $"{string.Join(", ", all.Take(15))} {conjunction} {all.Count - 15} more",
            _ => $"{string.Join(", ", all.SkipLast(1))} {conjunction} {all[^1]}",
        };
    }

    /// <summary>A sentence that offers the nearest known word, or all of them if none is near.</summary>
    public static string Suggest(string word, IEnumerable<string> known)
    {
        var words = known.ToList();
        var nearest = word.Length > 200 ? null : words.MinBy(candidate => Distance(word, candidate));
        if (nearest is not null && Distance(word, nearest) <= Math.Max(1, (word.Length + 1) / 3))
            return $"Did you mean {Quote(nearest)}?";
        return words.Count == 0 ? "There are none." : $"Expected {List(words.Select(Quote), "or")}.";
    }

    /// <summary>Edit distance, ignoring case, with a swap of neighbours as one edit.</summary>
    private static int Distance(string left, string right)
    {
        left = left.ToUpperInvariant();
        right = right[..Math.Min(right.Length, 400)].ToUpperInvariant();
        var edits = new int[left.Length + 1, right.Length + 1];
        for (var i = 0; i <= left.Length; i++)
        {
            for (var j = 0; j <= right.Length; j++)
            {
                edits[i, j] =
                    i == 0 || j == 0
                        ? i + j
                        : Math.Min(
                            Math.Min(edits[i - 1, j], edits[i, j - 1]) + 1,
                            edits[i - 1, j - 1] + (left[i - 1] == right[j - 1] ? 0 : 1)
                        );
                if (i > 1 && j > 1 && left[i - 1] == right[j - 2] && left[i - 2] == right[j - 1])
                    edits[i, j] = Math.Min(edits[i, j], edits[i - 2, j - 2] + 1);
            }
        }

        return edits[left.Length, right.Length];
    }
}
