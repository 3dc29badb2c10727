using Bayes.Formulas;
using Bayes.Input;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>An entry of <c>[nests]</c>.</summary>
internal sealed record NestDeclaration(Origin Origin, Declared<string>[] Choices, Declared<Formula> Scale) : Declaration(Origin);

/// <summary>Binds the nests of a nested logit. It adds what they require to a list.</summary>
internal sealed class NestBinder(Model model, Scope scope, List<Requirement> requirements)
{
    /// <summary>Stands for "above 0". Values divided by it must not overflow.</summary>
    private const double MinScale = 1e-100;

    /// <summary>By choice: the nest that holds it.</summary>
    private readonly Dictionary<int, string> owners = [];

    public List<Nest> Bind(Expr tasteScale, bool needsSplines, InputErrors errors)
    {
        var declared = model.Declaration.Nests;
        if (declared is [var first, ..] && tasteScale.Is(0))
            throw first.Error("correlates logit tastes, but 'taste_scale' is 0, so there are none. Correlate the [shocks] instead.");
        if (declared is [var unsupported, ..] && needsSplines)
            throw unsupported.Error(
                "cannot be used with controls, hidden continuous states or shocks in a state's 'next', whose solver has only the plain "
                    + "logit. Add one normal shock to the utilities of its choices instead."
            );
        return errors.Each(declared, Bind);
    }

    private Nest Bind(NestDeclaration entry)
    {
        var choices = Array.ConvertAll(entry.Choices, member => Claim(member, entry.Name));
        var scale = scope.Bind(entry.Scale.Value, Uses.Parameter | Uses.Column);
        var subject = $"{entry.Scale.Value.Role} is";
        requirements.Add(new(scale, MinScale, 1, entry.Scale.Location, subject, "It must be above 0, and at most 1."));
        return new(choices, scale);
    }

    private int Claim(Declared<string> member, string nest)
    {
        var name = Wording.Quote(member.Value);
        var choice = model.ChoiceNames.ToList().IndexOf(member.Value);
        if (choice < 0)
            throw new InputException(
                member.Location,
                $"nest '{nest}' lists {name}, which is not a choice. {Wording.Suggest(member.Value, model.ChoiceNames)}"
            );
        if (!owners.TryAdd(choice, nest))
            throw new InputException(member.Location, $"choice {name} is in nest '{owners[choice]}' already. A choice has one nest.");
        return choice;
    }
}
