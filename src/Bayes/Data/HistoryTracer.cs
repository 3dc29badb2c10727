using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Data;

/// <summary>
/// Follows everyone forward together, a period at a time, through every state and choice that the model allows and her
/// rows do not contradict. It refuses a row that no history explains, and fills in rebuilt states.
/// </summary>
internal sealed class HistoryTracer
{
    private const int MaxEdges = 40_000_000;
    private const int MaxFrontier = 20_000;

    private readonly Model model;
    private readonly Observations data;
    private readonly Histories histories;
    private readonly InputErrors errors = new();
    private readonly RowIndex states;
    private readonly TransitionEvaluator evaluator;
    private readonly Transitions transitions;
    private readonly StateVariable[] rebuilt;

    /// <summary>Scratch: the outcomes that one choice records in one row, and NaN for the others.</summary>
    private readonly double[] outcomes;
    private readonly int[] ignoredCounts;

    private HistoryTracer(Model model, Observations data)
    {
        this.model = model;
        this.data = data;
        histories = new(data.Choices.Length, data.PersonIds.Length);
        states = new(model.States.Count + 1);

        // For each choice: whether it is available, and then whether it records each outcome.
        var conditions = model.Rules.Payoffs.SelectMany(
            (payoff, choice) =>
                model.Rules.Outcomes.Select(outcome => outcome.When.Given(choice)).Prepend(payoff.Available.WithParametersUnknown())
        );
        evaluator = new(model, TransitionDensity.WithUnknownMoves(model.Rules), [.. conditions]);
        transitions = new(model, data, evaluator);
        rebuilt = [.. model.States.Where(state => state.IsRebuilt)];
        outcomes = new double[data.Outcomes.Length];
        ignoredCounts = new int[data.Outcomes.Length];
    }

    public static Histories Trace(Model model, Observations data, CancellationToken cancellation) =>
        new HistoryTracer(model, data).Trace(cancellation);

    private Histories Trace(CancellationToken cancellation)
    {
        var starts = new InitialHiddenStates(model);

        // In a panel of durations most people have the same rows as someone else, and one graph serves them all.
        var duplicates = data.FirstRows.GroupBy(row => model.HasHiddenStates ? data.Fingerprint(row) : (UInt128)row).ToList();
        var people = errors.Each(duplicates, rows => Begin(rows.First(), starts));
        for (var depth = 1; people.Count > 0; depth += 2)
        {
            cancellation.ThrowIfCancellationRequested();
            var frontiers = people.SelectMany(person => person.Frontier.Select(entry => (Person: person, entry.Node, entry.State)));
            foreach (var block in frontiers.Chunk(Block.Size))
            {
                for (var lane = 0; lane < block.Length; lane++)
                    evaluator.Set(lane, states[block[lane].State]);
                evaluator.Run(block.Length);
                for (var lane = 0; lane < block.Length; lane++)
                    Expand(block[lane].Person, block[lane].Node, block[lane].State, lane, depth);
            }

            people.RemoveAll(person => !errors.Attempt(() => Advance(person, depth)));
        }

        errors.ThrowIfAny();
        var certainTerms = histories.CertainTerms.Where(_ => model.HasHiddenStates).ToLookup(term => term.Row, term => term.Term);
        foreach (var (original, copy) in duplicates.SelectMany(rows => rows.Skip(1).Select(row => (rows.First(), row))))
            ShareGraph(original, copy, certainTerms);
        double[] Column(int column) => [.. Enumerable.Range(0, states.Count).Select(state => states[state][column])];
        histories.States = new(states.Count, [.. Enumerable.Range(0, model.States.Count + 1).Select(Column)]);
        AddNotes();
        return histories;
    }

    private void AddNotes()
    {
        foreach (var (outcome, count) in model.OutcomeColumns.Zip(ignoredCounts).Where(outcome => outcome.Second > 0))
            histories.Notes.Add($"{count} values of {outcome.Name} are in rows where its 'when' is false, and are ignored.");
        var gaps = Enumerable.Range(0, data.Periods.Length).Count(data.GapFollows);
        if (gaps > 0)
            histories.Notes.Add($"The panel has {gaps} gaps, where a person's next row is more than one period on.");
        var missingChoices = data.Choices.Count(choice => choice < 0);
        if (missingChoices > 0)
            histories.Notes.Add($"{missingChoices} rows have no choice, which is summed out.");
    }

    /// <summary>Opens a person's first period, with a node for each initial value of her hidden states.</summary>
    private PersonTrace Begin(int row, InitialHiddenStates starts)
    {
        if (rebuilt is [var first, ..] && model.IsFinite && data.Periods[row] != model.FirstPeriod)
            throw data.Error(
                row,
                "is first seen",
                $", but state '{first.Name}' is rebuilt, which needs every row from period {model.FirstPeriod}."
            );
        var last = row;
        while (!data.IsLast(last))
            last++;
        var uncertain = model.HasHiddenStates;
        for (var i = row; i <= last; i++)
            uncertain |= data.Choices[i] < 0 || (model.IncludesMoves && data.GapFollows(i));
        if (uncertain && transitions.RandomStates is [var random, ..])
            RequireUnbrokenSpell(row, last, random);

        var person = new PersonTrace(row, data.Periods[row], uncertain);
        foreach (var completion in starts.Completions(data.States.Row(row)))
        {
            var state = states.Add(completion);
            var term = histories.Terms.Probability(starts.Probability, state);
            person.Frontier.Add((Link(person, 1, state, Histories.Root, term), state));
        }

        return person.Frontier.Count > 0
            ? person
            : throw data.Error(row, "starts", ", but the model gives every hidden state probability 0 there.");
    }

    private void RequireUnbrokenSpell(int first, int last, StateVariable random)
    {
        for (var row = first; row < last; row++)
        {
            if (data.Choices[row] < 0 || data.GapFollows(row))
                throw data.Error(
                    row,
                    data.Choices[row] < 0 ? "has no choice" : "has a gap after her row",
                    $", which cannot be summed out while state '{random.Name}' moves continuously. "
                        + "Give each unbroken spell an identifier of its own."
                );
        }
    }

    /// <summary>Gives a person the graph and the terms of another with the same data. Each is known by her first row.</summary>
    private void ShareGraph(int original, int copy, ILookup<int, int> certainTerms)
    {
        histories.Ends[data.Persons[copy]] = histories.Ends[data.Persons[original]];
        do
        {
            histories.NodesOfRow[copy] = histories.NodesOfRow[original];
            histories.StateOfRow[copy] = -1;
            foreach (var term in certainTerms[original])
                histories.CertainTerms.Add((copy, term));
            foreach (var state in rebuilt)
                data.States.Columns[state.Index][copy] = data.States.Columns[state.Index][original];
            original++;
        } while (!data.IsLast(copy++));
    }

    /// <summary>Adds a node with one edge into it or, for a person whose history is certain, just the edge's term.</summary>
    private int Link(PersonTrace person, int depth, int state, int from, int term)
    {
        if (!person.IsUncertain)
        {
            if (term != TermIndex.Certain)
                histories.CertainTerms.Add((person.Row, term));
            return Histories.Root;
        }

        var node = histories.AddNode(depth, state);
        histories.Edges.Add((from, node, term));
        return node;
    }

    /// <summary>Adds the choices that a person can have made in one state, and the states that they lead to.</summary>
    private void Expand(PersonTrace person, int stateNode, int state, int lane, int depth)
    {
        var row = person.Row;
        var inGap = person.Period > data.Periods[row];
        var choiceIsObserved = !inGap && data.Choices[row] >= 0;
        var nextIsObserved = !data.IsLast(row) && data.Periods[row + 1] == person.Period + 1;
        var bothAreObserved = nextIsObserved && !inGap;
        var firstChoice = choiceIsObserved ? data.Choices[row] : 0;
        var lastChoice = choiceIsObserved ? firstChoice : model.ChoiceNames.Count - 1;
        for (var choice = firstChoice; choice <= lastChoice; choice++)
        {
            var conditions = choice * (1 + outcomes.Length);
            if (evaluator.Extra(conditions, lane) == 0)
                continue;
            var recorded = 0L;
            for (var outcome = 0; outcome < outcomes.Length; outcome++)
            {
                var isRecorded = !inGap && evaluator.Extra(conditions + 1 + outcome, lane) != 0;
                outcomes[outcome] = isRecorded ? data.Outcomes[outcome][row] : double.NaN;
                recorded |= double.IsNaN(outcomes[outcome]) ? 0 : 1L << outcome;
            }

            var node = Link(person, depth + 1, state, stateNode, histories.Terms.Observation(state, choice, outcomes));
            person.Decisions.Add((node, recorded));
            if (data.IsLast(row) || !(nextIsObserved || person.IsUncertain))
                continue;
            var nextRow = nextIsObserved ? row + 1 : -1;
            var countsObservedMove = !choiceIsObserved || !nextIsObserved;
            foreach (var (next, probability) in transitions.From(lane, choice, nextRow, countsObservedMove, bothAreObserved))
            {
                var term = histories.Terms.Probability(probability, state, transitions.HasDensity(probability) ? next : []);
                person.Arrivals.Add((states.Add(next), node, term, recorded));
            }

            if (person.Arrivals.Count == 0 && bothAreObserved)
                person.Incompatibility ??= transitions.Incompatibility(lane, choice, row);
        }
    }

    /// <summary>Closes the person's period and opens her next. False once she has no more.</summary>
    private bool Advance(PersonTrace person, int depth)
    {
        var row = person.Row;
        var recorded = CloseRow(person);
        if (data.IsLast(row))
        {
            if (person.IsUncertain)
                AddEndNode(person, depth + 2);
            return false;
        }

        var gap = data.GapFollows(row);
        var inGap = person.Period > data.Periods[row];
        if (data.Choices[row] >= 0 && model.Rules.Payoffs[data.Choices[row]].Branches is [])
            throw data.Error(
                row + 1,
                "is seen again",
                $" after choosing '{model.ChoiceNames[data.Choices[row]]}', which stops the problem. Drop the later rows."
            );
        if (gap && !inGap)
            transitions.CheckGap(row, rebuilt);
        person.Arrivals.RemoveAll(arrival => arrival.Outcomes != recorded);

        // With everything observed and moves left out, her next row is simply taken as given.
        if (gap && !person.IsUncertain)
        {
            person.Period = data.Periods[row + 1] - 1;
            person.Arrivals = [(states.Add(data.States.Row(row + 1)), Histories.Root, TermIndex.Certain, 0)];
        }

        if (person.Arrivals.Count == 0)
        {
            if (!gap && data.Choices[row] >= 0 && person.Incompatibility is { } reason)
                throw reason;
            throw data.Error(
                row + 1,
                "is seen",
                ", but no choices and events that the model allows lead to her state there from her row before."
            );
        }

        person.Period++;
        if (person.Period == data.Periods[row + 1])
            person.Row++;
        foreach (var probability in gap ? [] : transitions.ObservedChains(row))
            histories.CertainTerms.Add((row + 1, histories.Terms.Probability(probability, 0)));
        Arrive(person, depth + 2);
        return true;
    }

    private void AddEndNode(PersonTrace person, int depth)
    {
        var end = histories.AddNode(depth, -1);
        histories.Ends[data.Persons[person.Row]] = end;
        foreach (var decision in person.Decisions)
            histories.Edges.Add((decision.Node, end, TermIndex.Certain));
    }

    /// <summary>Keeps only the choices under which her observed outcomes are recorded, and returns which outcomes those are.</summary>
    private long CloseRow(PersonTrace person)
    {
        var row = person.Row;
        if (person.Decisions.Count == 0)
        {
            var choice = data.Choices[row] < 0 ? "any choice" : $"'{model.ChoiceNames[data.Choices[row]]}'";
            throw data.Error(
                row,
                $"chooses {choice}",
                $", but that is not available at {model.Describe(states[person.Frontier[0].State].ToArray())}."
            );
        }

        if (person.Period > data.Periods[row])
            return 0;
        var recorded = person.Decisions.Aggregate(0L, (all, decision) => all | decision.Outcomes);
        for (var outcome = 0; outcome < outcomes.Length; outcome++)
            ignoredCounts[outcome] += (recorded >> outcome & 1) == 0 && !double.IsNaN(data.Outcomes[outcome][row]) ? 1 : 0;
        person.Decisions.RemoveAll(decision => decision.Outcomes != recorded);
        if (person.Decisions.Count == 0)
            throw data.Error(row, "has outcomes", " that no single choice records together.");

        histories.StateOfRow[row] = person.IsUncertain ? -1 : person.Frontier[0].State;
        if (person.IsUncertain)
            histories.NodesOfRow[row] = (
                [.. person.Frontier.Select(entry => entry.Node)],
                [.. person.Decisions.Select(decision => decision.Node)]
            );
        foreach (var state in rebuilt)
            data.States.Columns[state.Index][row] = states[person.Frontier[0].State][state.Index];
        return recorded;
    }

    /// <summary>Makes her arrivals the new frontier, with one node for each distinct state.</summary>
    private void Arrive(PersonTrace person, int depth)
    {
        if (!person.IsUncertain && person.Arrivals.Count > 1)
            throw data.Error(
                person.Row,
                $"could have more than one {rebuilt[0].Name}",
                ": it depends on an event that the data do not reveal, so it cannot be rebuilt. Give it a column, or make it hidden."
            );
        person.Frontier.Clear();
        person.Arrivals.Sort();
        foreach (var (state, from, term, _) in person.Arrivals)
        {
            if (person.Frontier is [.., var last] && last.State == state)
                histories.Edges.Add((from, last.Node, term));
            else
                person.Frontier.Add((Link(person, depth, state, from, term), state));
        }

        var projectedEdges = histories.Edges.Count + (long)person.Frontier.Count * person.Arrivals.Count / person.Decisions.Count;
        if (person.Frontier.Count > MaxFrontier || projectedEdges > MaxEdges)
            throw data.Error(
                person.Row,
                "has too many possible histories",
                " or just after it, to sum over. Use fewer hidden states, or give each unbroken spell an identifier of its own."
            );
        person.Arrivals.Clear();
        person.Decisions.Clear();
        person.Incompatibility = null;
    }
}
