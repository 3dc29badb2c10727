using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>The <c>[data]</c> table: where the panel is, and what its columns are called.</summary>
/// <param name="Location">Where to blame a missing file.</param>
/// <param name="File">The panel's path, if the model names one.</param>
/// <param name="Person">The person's column.</param>
/// <param name="Period">The period's column.</param>
/// <param name="Choice">The choice's column.</param>
/// <param name="Where">Picks the rows to keep.</param>
/// <param name="Moves">Whether the likelihood includes the observed transitions; null to decide from the model.</param>
/// <param name="GivenKeys">The keys that the file gives, where the rest take their defaults.</param>
internal sealed record DataLayout(
    Location Location,
    string? File,
    string Person,
    string Period,
    string Choice,
    Formula? Where,
    bool? Moves,
    IReadOnlySet<string> GivenKeys
)
{
    /// <summary>In a long file, which has a row for each alternative: the column that marks the one taken.</summary>
    public string? Chosen { get; init; }

    /// <summary>The column of weights, if there is one.</summary>
    public string? Weight { get; init; }

    /// <summary>By column: what its value labels mean.</summary>
    public IReadOnlyDictionary<string, LabelReading> Labelled { get; init; } = new Dictionary<string, LabelReading>();
}

/// <summary>How to read a cell whose value has a label.</summary>
internal enum LabelReading
{
    Values,
    Labels,
    Missing,
}
