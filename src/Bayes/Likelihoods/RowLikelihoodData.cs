using Bayes.Data;
using Bayes.Formulas;
using Bayes.Shocks;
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
internal sealed class RowLikelihoodData : ILikelihoodData
{
    public RowLikelihoodData(IDiscreteChoiceProblem problem, Panel panel)
    {
        Problem = problem;
        Panel = panel;
        Histories = panel.Histories;
        Successors = problem.SuccessorsOf(Histories.States);
        Slots = Successors.Rows;
        var byStates = Histories.Terms.Groups.ToLookup(group => group.Formula?.Uses.HasFlag(Uses.Column) ?? true);
        Tables = [.. byStates[true].Select(Tabulate)];
        Scalars = [.. byStates[false].Select(group => (group.Formula!, group.Terms[0]))];
        var counted = Histories
            .CertainTerms.CountBy(plain => (Person: panel.Observations.Persons[plain.Row], plain.Term))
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

    public IProblem Problem { get; }

    /// <summary>Where the histories' states lead.</summary>
    public ISuccessors Successors { get; }

    /// <summary>The histories' states, with their successors.</summary>
    public StateTable States => Successors.Table.Select(Slots);

    public double Cost => Histories.Terms.Count * EmaxEvaluator.CostOfState(Problem.Rules) + Successors.Cost;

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

    public int[] Needed => Successors.Needed(Tables.SelectMany(terms => terms.Rows.Successors).SelectMany(branch => branch));

    public bool CanVanish => Problem.Rules.Shocks is Thresholds;

    public ILikelihood NewLikelihood() => new RowLikelihood(this);

    private TermTable Tabulate(TermGroup group)
    {
        var rules = Problem.Rules;
        var order = Enumerable.Range(0, group.Terms.Count).OrderBy(row => Slots[(int)group.Rows[row][0]]).ToArray();
        var slots = Array.ConvertAll(order, row => Slots[(int)group.Rows[row][0]]);
        var states = Successors.Table.Select(slots);
        var first = Problem.Model.PeriodColumn + 1;
        var formula = group.Formula
            ?? rules.Shocks.ObservationLn(
                group.Choice,
                group.Outcomes.Select((outcome, k) => (rules.Outcomes[outcome].Given(group.Choice), Expr.Column(first + k)))
            );
        var rows = new Table(
            slots.Length,
            [.. states.States.Columns, .. group.Outcomes.Select((_, k) => Array.ConvertAll(order, row => group.Rows[row][1 + k]))]
        );
        return new(
            new(rows, group.Formula is null ? states.Successors : []),
            formula,
            Array.ConvertAll(order, row => group.Terms[row]),
            group.Choice,
            slots
        );
    }
}
