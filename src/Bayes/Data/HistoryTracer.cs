using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Data;

/// <summary>
/// Follows everyone forward together, a period at a time, through every state and choice that the model allows and her
/// rows do not contradict. It refuses a row that no history explains, and fills in rebuilt states.
/// </summary>
internal sealed partial class HistoryTracer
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

    /// <summary>Whether all that could have happened in a gap is summed out. If not, the state after it is taken as given.</summary>
    private readonly bool sumsGaps;
    private readonly bool runsFromFirstPeriod;

    /// <summary>Where the choices' conditions start among the evaluator's extras.</summary>
    private readonly int firstCondition;

    /// <summary>Scratch: the outcomes that one choice records in one row, and NaN for the others.</summary>
    private readonly double[] outcomes;

    /// <summary>Whether some continuous move matches no branch exactly.</summary>
    private bool isRounded;

    private HistoryTracer(Model model, Observations data, bool isExact)
    {
        this.model = model;
        this.data = data;
        histories = new(data.Choices.Length, data.PersonIds.Length);
        states = new(model.States.Count + 1);
        sumsGaps = model.IncludesMoves || model.HasHiddenStates;
        runsFromFirstPeriod = LateEntry.RunsFromFirstPeriod(model);

        // For each choice: whether it is available, and then whether it records each outcome.
        var conditions = model.Rules.Payoffs.SelectMany(
            (payoff, choice) =>
                model.Rules.Outcomes.Select(outcome => outcome.When.Given(choice)).Prepend(payoff.Available.WithParametersUnknown())
        );
        var matcher = new MoveMatcher(model, data, isExact);
        firstCondition = matcher.Gradients.Length;
        evaluator = new(model, TransitionDensity.WithUnknownMoves(model.Rules), [.. matcher.Gradients, .. conditions]);
        transitions = new(model, data, evaluator, matcher);
        rebuilt = [.. model.States.Where(state => state.IsRebuilt)];
        outcomes = new double[data.Outcomes.Length];
    }

    public static Histories Trace(Model model, Observations data, CancellationToken cancellation)
    {
        using var stage = SetupStage.Begin("Checking the data against the model");
        var tracer = new HistoryTracer(model, data, isExact: false);
        var histories = tracer.Trace(cancellation);

        // Values that match the model's moves exactly were not rounded, so their few digits leave nothing in doubt.
        return histories.AmbiguousRows.Count > 0 && !tracer.isRounded
            ? new HistoryTracer(model, data, isExact: true).Trace(cancellation)
            : histories;
    }

    private Histories Trace(CancellationToken cancellation)
    {
        // In a panel of durations most people have the same rows as someone else, and one graph serves them all.
        var duplicates = data
            .FirstRows.GroupBy(row =>
                (model.HasHiddenStates ? data.Fingerprint(row) : (UInt128)row, runsFromFirstPeriod ? data.Periods[row] : 0)
            )
            .ToList();
        Follow(BeginAll(duplicates.ConvertAll(rows => rows.First()), cancellation), Advance, cancellation);
        var certainTerms = histories.CertainTerms.Where(_ => model.HasHiddenStates).ToLookup(term => term.Row, term => term.Term);
        foreach (var (original, copy) in duplicates.SelectMany(rows => rows.Skip(1).Select(row => (rows.First(), row))))
            ShareGraph(original, copy, certainTerms);
        double[] Column(int column) => [.. Enumerable.Range(0, states.Count).Select(state => states[state][column])];
        histories.States = new(states.Count, [.. Enumerable.Range(0, model.States.Count + 1).Select(Column)]);
        return histories;
    }

    /// <summary>Expands and advances people a period at a time, each until she can be advanced no further.</summary>
    private void Follow(List<PersonTrace> people, Func<PersonTrace, bool> advance, CancellationToken cancellation)
    {
        while (people.Count > 0)
        {
            cancellation.ThrowIfCancellationRequested();
            var frontiers = people.SelectMany(person => person.Frontier.Select(entry => (Person: person, entry.Node, entry.State)));
            foreach (var block in frontiers.Chunk(Block.Size))
            {
                for (var lane = 0; lane < block.Length; lane++)
                    evaluator.Set(lane, states[block[lane].State]);
                evaluator.Run(block.Length);
                for (var lane = 0; lane < block.Length; lane++)
                    Expand(block[lane].Person, block[lane].Node, block[lane].State, lane);
            }

            people.RemoveAll(person => !errors.Attempt(() => advance(person)));
        }

        errors.ThrowIfAny();
    }

    /// <summary>Gives a person the graph and the terms of another with the same data. Each is known by her first row.</summary>
    private void ShareGraph(int original, int copy, ILookup<int, int> certainTerms)
    {
        histories.Ends[data.Persons[copy]] = histories.Ends[data.Persons[original]];
        histories.Entries[data.Persons[copy]] = histories.Entries[data.Persons[original]];
        do
        {
            histories.NodesOfRow[copy] = histories.NodesOfRow[original];
            histories.StateOfRow[copy] = -1;
            histories.Coverage[copy] = histories.Coverage[original];
            if (histories.AmbiguousRows.Contains(original))
                histories.AmbiguousRows.Add(copy);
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
    private void Expand(PersonTrace person, int stateNode, int state, int lane)
    {
        var row = person.Row;
        var inGap = person.Period != data.Periods[row];
        var choiceIsObserved = !inGap && data.Choices[row] >= 0;
        var nextRow = NextRow(person);
        var nextIsObserved = nextRow >= 0 && data.Periods[nextRow] == person.Period + 1;
        var bothAreObserved = nextIsObserved && !inGap;
        var firstChoice = choiceIsObserved ? data.Choices[row] : 0;
        var lastChoice = choiceIsObserved ? firstChoice : model.ChoiceNames.Count - 1;
        for (var choice = firstChoice; choice <= lastChoice; choice++)
        {
            var conditions = firstCondition + choice * (1 + outcomes.Length);
            if (evaluator.Extra(conditions, lane) == 0)
                continue;
            var recorded = 0L;
            for (var outcome = 0; outcome < outcomes.Length; outcome++)
            {
                var isRecorded = !inGap && evaluator.Extra(conditions + 1 + outcome, lane) != 0;
                outcomes[outcome] = isRecorded ? data.Outcomes[outcome][row] : double.NaN;
                recorded |= double.IsNaN(outcomes[outcome]) ? 0 : 1L << outcome;
            }

            var node = Link(person, person.Depth + 1, state, stateNode, histories.Terms.Observation(state, choice, outcomes));
            person.Decisions.Add((node, recorded));
            if (densityCounts.TryGetValue(stateNode, out var densities))
                densityCounts[node] = densities;
            if (nextRow < 0)
                continue;

            // She is seen again, so she did not stop. Nothing else is read into the state after the gap, which Advance fills in.
            if (!nextIsObserved && !sumsGaps)
            {
                if (model.Rules.Payoffs[choice].Branches is not [])
                    person.Arrivals.Add(new(State: -1, node, TermIndex.Certain, recorded, default));
                continue;
            }

            var countsObservedMove = !choiceIsObserved || !nextIsObserved;
            var moves = transitions.From(lane, choice, nextIsObserved ? nextRow : -1, countsObservedMove, bothAreObserved);
            foreach (var (next, probability) in moves)
            {
                var term = histories.Terms.Probability(probability, state, transitions.HasDensity(probability) ? next : []);
                person.Arrivals.Add(new(states.Add(next), node, term, recorded, transitions.Match));
            }

            if (transitions.IsAmbiguous)
                histories.AmbiguousRows.Add(nextRow);
            person.MoveRulesOut |= moves.Count == 0;
            if (person.Arrivals.Count == 0 && bothAreObserved)
                person.Incompatibility ??= transitions.Incompatibility(lane, choice, row);
        }
    }

    /// <summary>Her first row after this period; -1 if there is none.</summary>
    private int NextRow(PersonTrace person)
    {
        if (person.Period < data.Periods[person.Row])
            return person.Row;
        return data.IsLast(person.Row) ? -1 : person.Row + 1;
    }

    /// <summary>Closes the person's period and opens her next. False once she has no more.</summary>
    private bool Advance(PersonTrace person)
    {
        var row = person.Row;
        var recorded = CloseRow(person);
        person.Depth += 2;
        if (data.IsLast(row))
        {
            if (person.IsUncertain)
                AddEndNode(person);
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
        KeepNearestArrivals(person);
        if (gap && !sumsGaps)
            person.Arrivals = person.Arrivals.ConvertAll(arrival => arrival with { State = states.Add(data.States.Row(row + 1)) });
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

        person.Period = sumsGaps ? person.Period + 1 : data.Periods[row + 1];
        if (person.Period == data.Periods[row + 1])
            histories.Coverage[++person.Row] = CoverageOfMove(person, row);
        foreach (var probability in gap ? [] : transitions.ObservedChains(row))
            histories.CertainTerms.Add((row + 1, histories.Terms.Probability(probability, 0)));
        Arrive(person);
        return true;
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
        var ruledOut = person.Decisions.RemoveAll(decision => decision.Outcomes != recorded);
        histories.Coverage[row] = histories.Coverage[row] with { Outcomes = recorded, CountsRecording = ruledOut > 0 };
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
    private void Arrive(PersonTrace person)
    {
        if (!person.IsUncertain && person.Arrivals.Count > 1)
            throw data.Error(
                person.Row,
                $"could have more than one {rebuilt[0].Name}",
                ": it depends on an event that the data do not reveal, so it cannot be rebuilt. Give it a column, or make it hidden."
            );
        var densities = KeepFewestDensities(person);
        person.Frontier.Clear();
        person.Arrivals.Sort((first, second) => (first.State, first.From).CompareTo((second.State, second.From)));
        foreach (var (state, from, term, _, _) in person.Arrivals)
        {
            if (person.Frontier is [.., var last] && last.State == state)
                histories.Edges.Add((from, last.Node, term));
            else
                person.Frontier.Add((Link(person, person.Depth, state, from, term), state));
        }

        foreach (var (node, state) in densities is null ? [] : person.Frontier)
            densityCounts[node] = densities![state];
        var decisions = person.Decisions is [] ? person.Arrivals.Count : person.Decisions.Count;
        var projectedEdges = histories.Edges.Count + (long)person.Frontier.Count * person.Arrivals.Count / decisions;
        if (person.Frontier.Count > MaxFrontier || projectedEdges > MaxEdges)
            throw data.Error(
                person.Row,
                "has too many possible histories",
                " or just after it, to sum over. Use fewer hidden states, or give each unbroken spell an identifier of its own."
            );
        person.Arrivals.Clear();
        person.Decisions.Clear();
        person.Incompatibility = null;
        person.MoveRulesOut = false;
    }
}
