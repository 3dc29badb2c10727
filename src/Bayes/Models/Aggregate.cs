using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>A price or a total, with its elements: one, or one for each value of an option or a state.</summary>
internal sealed class Aggregate
{
    private const int MaxElements = 1000;

    /// <param name="declaration">The entry.</param>
    /// <param name="offset">How many elements the entries of its table before it have.</param>
    /// <param name="model">The model's declarations.</param>
    /// <param name="choices">Its choices.</param>
    public Aggregate(AggregateDeclaration declaration, int offset, ModelDeclaration model, ChoiceList choices)
    {
        Declaration = declaration;
        Offset = offset;
        if (declaration.By is not { } by)
            return;
        if (Array.FindIndex(choices.Options, option => option.Name == by.Value) is >= 0 and var option)
        {
            (Values, Labels, Level) = (choices.Options[option].Values, choices.Options[option].Labels, choices.Level(option));
            ElementOfChoice = [.. choices.All.Select(choice => Array.IndexOf(Values, choice.Levels[option]))];
            return;
        }

        var (column, state) = model.States.Index().FirstOrDefault(state => state.Item.Name == by.Value);
        if (state is null)
        {
            var known = choices.Options.Select(one => one.Name).Concat(model.States.Select(one => one.Name));
            throw by.Error($"must name an option of the choice, or a state. {Wording.Suggest(by.Value, known)}");
        }

        if (state.Grid is not { Count: <= MaxElements } grid)
            throw by.Error($"needs a state whose 'values' or 'range' the file gives, with at most {MaxElements} of them.");
        (Values, Column, Level) = ([.. grid.Values], column, Expr.Column(column));
        Labels = Array.ConvertAll(Values, Output.Csv.Number);
    }

    public AggregateDeclaration Declaration { get; }

    public int Offset { get; }

    public int Count => Math.Max(1, Values.Length);

    /// <summary>Of the option or the state, by element.</summary>
    public double[] Values { get; } = [];

    /// <summary>Their spellings.</summary>
    public string[] Labels { get; } = [];

    /// <summary>A person's value of the option or the state; null if it has one element.</summary>
    public Expr? Level { get; }

    /// <summary>Null unless it is by option.</summary>
    public int[]? ElementOfChoice { get; }

    /// <summary>Null unless it is by state.</summary>
    public int? Column { get; }

    public IEnumerable<string> Names => Level is null ? [Declaration.Name] : Labels.Select(label => $"{Declaration.Name}[{label}]");

    /// <summary>Its own formula, as it reads for one element.</summary>
    public Expr At(int element, Expr formula)
    {
        if (Level is null)
            return formula;
        var versions = ElementOfChoice is { } elements
            ? elements.Index().Where(choice => choice.Item == element).Select(choice => formula.Given(choice.Index))
            : [formula.Replace(Op.Column, column => column == Column ? Values[element] : Expr.Column(column))];
        return versions.Distinct().ToList() is [var only] && (only.Uses & (Uses.Choice | Uses.Column)) == Uses.None
            ? only
            : throw Declaration.Error(
                $"is the same for everyone with one '{Declaration.By!.Value}', so its formula can use no other option or state."
            );
    }
}
