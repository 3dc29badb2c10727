using System.Text.RegularExpressions;

namespace Bayes.ModelFile;

/// <summary>Refuses a file that the TOML parser would need gigabytes for, before it is parsed.</summary>
internal static partial class TomlLimits
{
    /// <summary>The parser keeps some hundreds of bytes for each. A matrix of 700 by 700 fits.</summary>
    private const int MaxTokens = 1_000_000;

    /// <summary>Every value keeps the whole path of keys that leads to it.</summary>
    private const int MaxKeyLength = 1000;
    private const int MaxDepth = 32;

    public static void Require(string text, string path)
    {
        InputException Error(int offset, FormattableString message) =>
            new(new(path, 1 + text.AsSpan(0, offset).Count('\n')), FormattableString.Invariant(message));
        var tokens = 0;
        var depth = 0;
        var keyStart = 0;
        var parts = 0;
        var isHeading = false;
        var previous = '\n';
        foreach (var token in Token().EnumerateMatches(text))
        {
            var first = text[token.Index];
            if (++tokens > MaxTokens)
                throw Error(token.Index, $"the file has more than the limit of {MaxTokens:N0} values, keys, marks and lines.");
            isHeading |= first == '[' && previous == '\n' && depth == 0;
            depth +=
                first is '[' or '{' ? 1
                : first is ']' or '}' && depth > 0 ? -1
                : 0;
            parts += first == '.' ? 1 : 0;
            if (depth > MaxDepth || parts >= MaxDepth)
                throw Error(token.Index, $"lists or keys are nested more deeply than the limit of {MaxDepth}.");
            if ((first == '=' || (first == ']' && isHeading)) && text.AsSpan(keyStart..token.Index).Trim().Length > MaxKeyLength)
                throw Error(token.Index, $"a key is longer than the limit of {MaxKeyLength:N0} characters.");
            if (first is '\n' or '#' or '=' or ',' or '[' or ']' or '{' or '}')
            {
                keyStart = token.Index + token.Length;
                parts = 0;
            }

            isHeading &= first != '\n';
            previous = first;
        }
    }

    /// <summary>A string of any of the four kinds, a comment, a number, a word, a line's end, or any other mark.</summary>
    [GeneratedRegex(
        @"\x22{3}(?>[^\x22\\]+|\\[\s\S]|\x22(?!\x22{2}))*\x22{0,5}|'{3}[\s\S]*?(?:'{3,5}|\z)|\x22(?>[^\x22\\\n]+|\\.)*\x22?|'[^'\n]*'?"
            + @"|#.*|[-+0-9]+\.[\w+-]+|[\w+-]+|\n|\S"
    )]
    private static partial Regex Token();
}
