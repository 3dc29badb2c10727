namespace Bayes.Forward;

/// <summary>What is said about a result, sorted into what a reader must know and reasons not to trust it.</summary>
/// <remarks>
/// Solvers and likelihoods make plain statements, and a run stores them so. One that opens with "Do not trust" is a warning.
/// </remarks>
internal sealed class Remarks
{
    public Remarks(IEnumerable<string> statements)
    {
        foreach (var statement in statements)
            Add(statement, statement.StartsWith("Do not trust", StringComparison.Ordinal));
    }

    public List<string> Notes { get; } = [];

    public List<string> Warnings { get; } = [];

    public void Add(string statement, bool matters) => (matters ? Warnings : Notes).Add(statement);
}
