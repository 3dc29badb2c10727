using Bayes.Input;

namespace Bayes.Formulas;

/// <summary>A formula as the user wrote it.</summary>
/// <param name="Text">The formula.</param>
/// <param name="Start">Where its first character stands.</param>
/// <param name="Role">What it is for, such as "the utility of choice 'keep'".</param>
internal sealed record Formula(string Text, Location Start, string Role)
{
    /// <summary>Whether it is a policy's new value for something.</summary>
    public bool IsOfPolicy { get; init; }

    public InputException Error(int offset, string problem, string advice = "")
    {
        var before = Text.AsSpan(0, Math.Min(offset, Text.Length));
        var lineStart = before.LastIndexOf('\n');
        var column = lineStart < 0 ? Start.Column + before.Length : before.Length - lineStart;
        var location = Start.Line == 0 ? Start : Start with { Line = Start.Line + before.Count('\n'), Column = column };
        return new(location, $"{problem} in {Role}. {advice}".TrimEnd());
    }
}

/// <summary>A name met in a formula, with the index in brackets after it, if any.</summary>
internal sealed record NameUse(string Name, Expr? Index, Formula Formula, int Offset)
{
    public InputException Error(string problem, string advice = "") => Formula.Error(Offset, problem, advice);

    public InputException Unknown(IEnumerable<string> known) =>
        new(Error($"unknown name {Wording.Quote(Name)}", Wording.Suggest(Name, known)).Message) { IsUnknownName = true };
}
