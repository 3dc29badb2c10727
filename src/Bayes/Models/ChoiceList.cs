using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>One alternative: an entry of <c>[choices]</c>, or one combination of such an entry's <c>options</c>.</summary>
/// <param name="Name">Its name in results.</param>
/// <param name="Declaration">Where it is declared.</param>
/// <param name="Code">Its spelling in the data's choice column.</param>
/// <param name="Levels">Its value of each option.</param>
internal sealed record Choice(string Name, ChoiceDeclaration Declaration, string Code, double[] Levels);

/// <summary>The model's alternatives, and the names by which formulas know them.</summary>
internal sealed class ChoiceList
{
    private const int MaxChoices = 1000;

    public ChoiceList(Section<ChoiceDeclaration> entries)
    {
        Options = [.. entries.SelectMany(entry => entry.Options)];
        if (Options is not [] && (entries.Count > 1 || entries[0].Code is not null))
            throw entries
                .First(entry => entry.Options is not [])
                .Error("has 'options', so it must be the only [choices] table, and takes no 'code'.");
        if (Options.Aggregate((double)entries.Count, (count, option) => count * option.Values.Length) > MaxChoices)
            throw entries.Origin.Error($"has more than {MaxChoices} alternatives.");

        List<double[]> combinations = [Array.Empty<double>()];
        foreach (var option in Options)
            combinations = [.. combinations.SelectMany(levels => option.Values.Select(level => (double[])[.. levels, level]))];
        All =
        [
            .. from entry in entries
            from levels in combinations
            let name = string.Join('_', [entry.Name, .. Options.Zip(levels, (option, level) => option.LabelOf(level))])
            select new Choice(name, entry, entry.Code ?? name, levels),
        ];
        if (All.GroupBy(choice => choice.Code).FirstOrDefault(same => same.Count() > 1) is { } duplicates)
            throw duplicates.Last().Declaration.Error($"has the code {Wording.Quote(duplicates.Key)}, which another choice has too.");
    }

    public IReadOnlyList<Choice> All { get; }

    /// <summary>The dimensions of a choice that is declared as a product; each has a column of its own in the data.</summary>
    public OptionDeclaration[] Options { get; }

    /// <summary>The options whose mean is a measure, with their positions. That of text would mean nothing.</summary>
    public IEnumerable<(int Index, OptionDeclaration Option)> NumericOptions => Options.Index().Where(option => !option.Item.IsText);

    /// <summary>An option's value under the choice being considered.</summary>
    public Expr Level(int option) => Expr.Sum(All.Select((choice, index) => choice.Levels[option] * Expr.Choice(index)));

    public void Declare(Scope scope, InputErrors errors)
    {
        foreach (var same in All.Index().GroupBy(choice => choice.Item.Declaration))
            errors.Try(() => scope.Declare(same.Key, "choice", Expr.Sum(same.Select(choice => Expr.Choice(choice.Index)))));
        foreach (var (index, option) in Options.Index())
            errors.Try(() => scope.DeclareOption(option, Level(index)));
    }
}
