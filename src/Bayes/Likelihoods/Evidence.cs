using Bayes.Data;
using Bayes.Formulas;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Likelihoods;

/// <summary>A group of terms, ready to run.</summary>
/// <param name="Rows">Each term's state, then its observed outcomes; with successors if the formula reads choice values.</param>
/// <param name="Formula">The log probability or density.</param>
/// <param name="Terms">Each row's term.</param>
/// <param name="Choice">An observation's choice, or -1.</param>
/// <param name="Slots">Each row's slot.</param>
internal sealed record TermTable(StateTable Rows, Expr Formula, int[] Terms, int Choice, int[] Slots);

/// <summary>A panel's histories laid over a state space. Identical observations are counted, not repeated. Shared between threads.</summary>
internal sealed class Evidence
{
    public Evidence(DecisionProblem problem, Panel panel)
    {
        (Problem, Panel, Histories) = (problem, panel, panel.Histories);
        Slots = problem.Space.Find(Histories.States);
        var byStates = Histories.Terms.Groups.ToLookup(group => group.Formula?.Uses.HasFlag(Uses.Column) ?? true);
        (Tables, Scalars) = ([.. byStates[true].Select(Tabulate)], [.. byStates[false].Select(group => (group.Formula!, group.Terms[0]))]);
        var counted = Histories
            .Plain.CountBy(plain => (Person: panel.Observations.Persons[plain.Row], plain.Term))
            .OrderBy(count => count.Key)
            .ToList();
        ByPerson = [.. counted.Select(count => (count.Key.Person, count.Key.Term, (double)count.Value))];
        Counted =
        [
            .. ByPerson
                .AggregateBy(count => count.Term, 0.0, (total, count) => total + count.Count)
                .Select(total => (total.Key, total.Value))
                .Order(),
        ];
        Graph = Histories.HasGraph ? new(Histories) : null;
    }

    public DecisionProblem Problem { get; }

    public Panel Panel { get; }

    public Histories Histories { get; }

    /// <summary>The slot of each of the histories' states.</summary>
    public int[] Slots { get; }

    public TermTable[] Tables { get; }

    /// <summary>Terms that depend on the parameters alone.</summary>
    public (Expr Formula, int Term)[] Scalars { get; }

    /// <summary>How often each term is certain to occur.</summary>
    public (int Term, double Count)[] Counted { get; }

    public (int Person, int Term, double Count)[] ByPerson { get; }

    /// <summary>Null if every history is certain.</summary>
    public PathGraph? Graph { get; }

    /// <summary>The slots at which the likelihood reads expected Emax.</summary>
    public int[] Needed => [.. Tables.SelectMany(table => table.Rows.Successors).SelectMany(branch => branch).Distinct().Order()];

    private TermTable Tabulate(TermGroup group)
    {
        var (rules, order) = (
            Problem.Rules,
            Enumerable.Range(0, group.Terms.Count).OrderBy(row => Slots[(int)group.Rows[row][0]]).ToArray()
        );
        var slots = Array.ConvertAll(order, row => Slots[(int)group.Rows[row][0]]);
        var (states, first) = (Problem.Table.Select(slots), Problem.Model.PeriodColumn + 1);
        var formula = group.Formula
            ?? rules.Shocks.ObservationLn(
                group.Choice,
                group.Outcomes.Select((outcome, k) => (rules.Outcomes[outcome].Given(group.Choice), Expr.Column(first + k)))
            );
        var table = new Table(
            slots.Length,
            [.. states.States.Columns, .. group.Outcomes.Select((_, k) => Array.ConvertAll(order, row => group.Rows[row][1 + k]))]
        );
        return new(
            new(table, group.Formula is null ? states.Successors : []),
            formula,
            Array.ConvertAll(order, row => group.Terms[row]),
            group.Choice,
            slots
        );
    }
}
