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
internal sealed record TermTable(StateTable Rows, Expr Formula, int[] Terms, int Choice, int[] Slots)
{
    /// <summary>For an observation: the outcomes' part of the formula, if the rest is the choice's plain log probability.</summary>
    public Expr? OutcomesLn { get; init; }
}

/// <summary>
/// A panel's histories laid over a state space. Identical observations are counted, not repeated. Shared between threads.
/// </summary>
internal sealed class RowLikelihoodData : ILikelihoodData
{
    public RowLikelihoodData(IDiscreteChoiceProblem problem, Panel panel)
    {
        RequireOutcomeDensities(problem.Model);
        Problem = problem;
        Panel = panel;
        Histories = panel.Histories;
        Successors = problem.SuccessorsOf(Histories.States);
        Slots = Successors.Rows;
        var byReadsState = Histories.Terms.Groups.ToLookup(group => group.Formula?.Uses.HasFlag(Uses.Column) ?? true);
        Tables = [.. byReadsState[true].Select(Tabulate)];
        Scalars = [.. byReadsState[false].Select(group => (group.Formula!, group.Terms[0]))];
        ByPerson = CountByPerson(Histories.CertainTerms, panel.Observations.Persons, panel.TermWeights);
        var totals = ByPerson.AggregateBy(entry => entry.Term, 0.0, (total, entry) => total + entry.Count);
        TermCounts = [.. totals.Select(total => (total.Key, total.Value)).Order()];
        Graph = Histories.HasGraph ? new(Histories) : null;
        GraphWeights = Graph is not null && panel.TermWeights is not null ? new(panel, Graph) : null;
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

    /// <summary>Terms that depend on the state.</summary>
    public TermTable[] Tables { get; }

    /// <summary>Terms that depend on the parameters alone.</summary>
    public (Expr Formula, int Term)[] Scalars { get; }

    /// <summary>How often each term is certain to occur, with each row counted by its weight.</summary>
    public (int Term, double Count)[] TermCounts { get; }

    /// <summary>The same for each person, in order of person and then term.</summary>
    public (int Person, int Term, double Count)[] ByPerson { get; }

    /// <summary>Null if every history is certain.</summary>
    public PathGraph? Graph { get; }

    /// <summary>Null unless there are a graph and weights.</summary>
    public GraphWeights? GraphWeights { get; }

    public int[] Needed => Successors.Needed(Tables.SelectMany(terms => terms.Rows.Successors).SelectMany(branch => branch));

    public bool CanVanish => Problem.Rules.Shocks is Thresholds;

    public ILikelihood NewLikelihood() => new RowLikelihood(this);

    /// <remarks>A sort of packed keys takes a fraction of the memory of a dictionary, which matters with millions of rows.</remarks>
    private static (int Person, int Term, double Count)[] CountByPerson(List<(int Row, int Term)> terms, int[] persons, double[]? weights)
    {
        terms = weights is null ? terms : terms.FindAll(term => weights[term.Row] > 0);
        var termWeights = weights is null ? null : terms.Select(term => weights[term.Row]).ToArray();
        var keys = new long[terms.Count];
        for (var i = 0; i < keys.Length; i++)
            keys[i] = ((long)persons[terms[i].Row] << 32) + terms[i].Term;
        Array.Sort(keys, termWeights);
        var counts = new (int Person, int Term, double Count)[
            Enumerable.Range(0, keys.Length).Count(i => i == 0 || keys[i] != keys[i - 1])
        ];
        var last = -1;
        for (var i = 0; i < keys.Length; i++)
        {
            last += i == 0 || keys[i] != keys[i - 1] ? 1 : 0;
            counts[last] = ((int)(keys[i] >> 32), (int)keys[i], counts[last].Count + (termWeights?[i] ?? 1));
        }

        return counts;
    }

    /// <summary>A group's terms in order of slot. Only an observation, which has no formula yet, keeps its successors.</summary>
    private TermTable Tabulate(TermGroup group)
    {
        var rules = Problem.Rules;
        int SlotOf(int row) => Slots[(int)group.Rows[row][0]];
        var order = Enumerable.Range(0, group.Terms.Count).OrderBy(SlotOf).ToArray();
        var slots = Array.ConvertAll(order, SlotOf);
        var states = Successors.Table.Select(slots);
        var firstOutcomeColumn = Problem.Model.PeriodColumn + 1;
        var observed = group.Outcomes.Select(
            (outcome, k) => (rules.Outcomes[outcome].Given(group.Choice), Expr.Column(firstOutcomeColumn + k))
        );
        var formula = group.Formula ?? rules.Shocks.ObservationLn(group.Choice, observed);
        var outcomeColumns = group.Outcomes.Select((_, k) => Array.ConvertAll(order, row => group.Rows[row][1 + k]));
        var rows = new Table(slots.Length, [.. states.States.Columns, .. outcomeColumns]);
        var terms = Array.ConvertAll(order, row => group.Terms[row]);
        return new(new(rows, group.Formula is null ? states.Successors : []), formula, terms, group.Choice, slots)
        {
            OutcomesLn = group.Formula is null ? rules.Shocks.OutcomesLn(observed) : null,
        };
    }

    /// <summary>An outcome without error has a density only if it reveals a shock of its own. Only a likelihood needs one.</summary>
    private static void RequireOutcomeDensities(Model model)
    {
        for (var choice = 0; choice < model.ChoiceNames.Count; choice++)
        {
            var revealed = new HashSet<int>();
            foreach (var (declared, outcome) in model.Declaration.Outcomes.Zip(model.Rules.Outcomes))
            {
                var given = outcome.Given(choice);
                if (given.ErrorSd is not null || given.When.Is(0))
                    continue;
                if (MonotoneInverse.Of(given.Value, Expr.Input(0)) is null)
                    throw declared.Error(
                        "has no 'error', so wherever it is recorded its value must be monotone in exactly one shock. "
                            + "Add error = \"normal(sd)\", or narrow 'when'."
                    );
                if (!revealed.Add(given.Value.Leaves(Op.Shock).Single()))
                    throw model.Declaration.Outcomes.Origin.Error(
                        "has two outcomes that reveal the same shock exactly. Give one of them an 'error'."
                    );
            }
        }
    }
}
