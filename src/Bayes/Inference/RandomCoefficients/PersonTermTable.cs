using System.Diagnostics;
using Bayes.Formulas;
using Bayes.Likelihoods;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>One table of terms with a row for each person who has each term. Shared between threads.</summary>
/// <param name="States">The terms' states and outcomes.</param>
/// <param name="Formula">
/// Its inputs are the person's scores, and then her expected Emax after each branch. Where the coefficients are too many for a grid, their
/// values, in logs where lognormal, take the place of the scores.
/// </param>
/// <param name="Persons">Each row's person, in increasing order.</param>
/// <param name="Counts">How often she is certain to have the term.</param>
/// <param name="EmaxIndices">For each branch and row, the entry of that Emax, as <see cref="PersonSlots"/> lays them out.</param>
/// <param name="GraphTerms">Each row's number among <see cref="PersonGraph.Terms"/>, or -1.</param>
internal sealed record PersonTermTable(Table States, Expr Formula, int[] Persons, double[] Counts, int[][] EmaxIndices, int[] GraphTerms)
{
    /// <param name="data">The data.</param>
    /// <param name="graph">Everyone's possible histories, or null if all are certain.</param>
    public static (PersonTermTable[] Tables, PersonSlots Slots) All(RowLikelihoodData data, PersonGraph? graph)
    {
        var certain = data.ByPerson.Select(entry => (entry.Person, entry.Term, entry.Count, GraphTerm: -1));
        var possible = graph?.Terms.Select(entry => (entry.Key.Person, entry.Key.Term, Count: 0.0, GraphTerm: entry.Value));
        var occurrences = certain.Concat(possible ?? []).ToLookup(occurrence => occurrence.Term);
        var reads =
            from table in data.Tables
            from term in table.Terms.Index()
            from found in occurrences[term.Item]
            from successors in table.Rows.Successors
            select (found.Person, successors[term.Index]);
        var slots = new PersonSlots(data.Panel.People, data.Needed, reads);
        PersonTermTable Expand(TermTable table)
        {
            var rows = table
                .Terms.SelectMany(
                    (term, row) => occurrences[term].Select(found => (TermRow: row, found.Person, found.Count, found.GraphTerm))
                )
                .OrderBy(row => row.Person)
                .ToArray();
            int[] EmaxIndices(int[] successors) => Array.ConvertAll(rows, row => slots.EntryOf(row.Person, successors[row.TermRow]));
            return new(
                table.Rows.States.Select(Array.ConvertAll(rows, row => row.TermRow)),
                WithPersonInputs(table.Formula, data),
                Array.ConvertAll(rows, row => row.Person),
                Array.ConvertAll(rows, row => row.Count),
                [.. table.Rows.Successors.Select(EmaxIndices)],
                Array.ConvertAll(rows, row => row.GraphTerm)
            );
        }

        var scalars = data.Scalars.Select(scalar => new TermTable(new(Table.Scalar, []), scalar.Formula, [scalar.Term], Choice: -1, []));
        return ([.. data.Tables.Concat(scalars).Select(Expand)], slots);
    }

    /// <summary>Restates a term, whose inputs are the choice values, in the inputs of <see cref="Formula"/>.</summary>
    /// <remarks>vⱼ = uⱼ + Σ β p V over choice j's branches, where p is a branch's probability and V the expected Emax after it.</remarks>
    private static Expr WithPersonInputs(Expr term, RowLikelihoodData data)
    {
        var model = data.Problem.Model;
        var rules = data.Problem.Rules;
        Expr Continuation(int branch) =>
            rules.Discount * rules.Branches[branch].Probability * Expr.Input(model.RandomCoefficients.Count + branch);
        Expr ChoiceValue(int choice) => rules.Payoffs[choice].Utility + Expr.Sum(rules.Payoffs[choice].Branches.Select(Continuation));
        Expr ParameterOrScore(int index) => index < model.Values.Length ? Expr.Parameter(index) : Expr.Input(index - model.Values.Length);
        var formula = term.Replace(Op.Input, ChoiceValue);
        return model.SamplesCoefficients ? WithCoefficientInputs(formula, model) : formula.Replace(Op.Parameter, ParameterOrScore);
    }

    /// <summary>Scores enter a formula only within the coefficients, so none is left.</summary>
    private static Expr WithCoefficientInputs(Expr formula, Model model)
    {
        var inputs = model
            .RandomCoefficients.Index()
            .Where(coefficient => !coefficient.Item.Sd.Is(0))
            .ToDictionary(coefficient => coefficient.Item.Normal, coefficient => Expr.Input(coefficient.Index));
        var restated = formula.Rewrite((node, _) => inputs.GetValueOrDefault(node));
        return restated.Leaves(Op.Parameter).Any(model.IsScore) ? throw new UnreachableException() : restated;
    }
}
