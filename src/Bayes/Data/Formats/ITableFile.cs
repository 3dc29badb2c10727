namespace Bayes.Data.Formats;

/// <summary>A table in some format, whose header has been found and whose columns can be read a few at a time.</summary>
internal interface ITableFile
{
    /// <summary>The format with its article, such as "a Stata", for a message about damage.</summary>
    string Kind { get; }

    IReadOnlyList<string> Header { get; }

    /// <summary>0 if the format has no lines. It can then hold nothing but the table.</summary>
    int HeaderLine { get; }

    /// <summary>Null if the format stores numbers as numbers, so that their decimal mark is ours.</summary>
    char? Separator { get; }

    /// <summary>Fills some columns. The rows are the same whichever they are.</summary>
    void Read(TableCells cells);
}

/// <summary>What is known of a table before it is read.</summary>
/// <param name="Expected">Names that the header is likely to hold.</param>
/// <param name="HasComments">Whether a row that starts with # is a comment.</param>
internal sealed record TableHints(IReadOnlyCollection<string> Expected, bool HasComments = false)
{
    public int Matches(IEnumerable<string> names) => names.Intersect(Expected, StringComparer.OrdinalIgnoreCase).Count();

    /// <summary>A spreadsheet's failed formulas start with # too, and are data.</summary>
    public bool IsComment(string start) => HasComments && start.TrimStart('"') is ['#', ..] text && !CellText.StartsWithFailure(text);
}
