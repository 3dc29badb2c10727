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
    private const int MostEdges = 40_000_000;
    private const int MostStatesAtOnce = 20_000;

    private readonly Model model;
    private readonly Observations data;
    private readonly Histories histories;
    private readonly InputErrors errors = new();
    private readonly RowIndex states;
    private readonly TransitionEvaluator evaluator;
    private readonly Transitions transitions;
    private readonly StateVariable[] rebuilt;
    private readonly double[] seen;
    private readonly int[] ignored;

    private HistoryTracer(Model model, Observations data)
    {
        this.model = model;
        this.data = data;
        histories = new(data.Choices.Length, data.PersonIds.Length);
        states = new(model.States.Count + 1);
        var tests = model.Rules.Payoffs.SelectMany(
            (payoff, choice) =>
                model.Rules.Outcomes.Select(outcome => outcome.When.Given(choice)).Prepend(payoff.Available.WithParametersUnknown())
        );
        evaluator = new(model, TransitionDensity.WithUnknownMoves(model.Rules), [.. tests]);
        transitions = new(model, data, evaluator);
        rebuilt = [.. model.States.Where(state => state.IsRebuilt)];
        seen = new double[data.Outcomes.Length];
        ignored = new int[data.Outcomes.Length];
    }

    public static Histories Trace(Model model, Observations data) => new HistoryTracer(model, data).Trace();

    private Histories Trace()
    {
        var starts = new InitialHiddenStates(model);

        // In a panel of durations most people have the same rows as someone else, and one graph serves them all.
        var alike = data.FirstRows.GroupBy(row => model.HasHiddenStates ? data.Fingerprint(row) : (UInt128)row).ToList();
        var people = errors.Each(alike, rows => Begin(rows.First(), starts));
        for (var depth = 1; people.Count > 0; depth += 2)
        {
            foreach (var block in people.SelectMany(person => person.Now.Select(now => (Person: person, Now: now))).Chunk(Block.Size))
            {
                for (var place = 0; place < block.Length; place++)
                    evaluator.Set(place, states[block[place].Now.State]);
                evaluator.Run(block.Length);
                for (var place = 0; place < block.Length; place++)
                    Expand(block[place].Person, block[place].Now, place, depth);
            }

            people.RemoveAll(person => !errors.Attempt(() => Advance(person, depth)));
        }

        errors.ThrowIfAny();
        var plain = histories.CertainTerms.Where(_ => model.HasHiddenStates).ToLookup(term => term.Row, term => term.Term);
        foreach (var (original, copy) in alike.SelectMany(rows => rows.Skip(1).Select(row => (rows.First(), row))))
            Share(original, copy, plain);
        histories.States = new(
            states.Count,
            [
                .. Enumerable
                    .Range(0, model.States.Count + 1)
                    .Select(column => Enumerable.Range(0, states.Count).Select(state => states[state][column]).ToArray()),
            ]
        );
        foreach (var (outcome, count) in model.OutcomeColumns.Zip(ignored).Where(outcome => outcome.Second > 0))
            histories.Notes.Add($"{count} values of {outcome.Name} are in rows where its 'when' is false, and are ignored.");
        if (Enumerable.Range(0, data.Periods.Length).Count(data.GapFollows) is > 0 and var gaps)
            histories.Notes.Add($"The panel has {gaps} gaps, where a person's next row is more than one period on.");
        if (data.Choices.Count(choice => choice < 0) is > 0 and var blank)
            histories.Notes.Add($"{blank} rows have no choice, which is summed out.");
        return histories;
    }

    private Person Begin(int row, InitialHiddenStates starts)
    {
        if (rebuilt is [var first, ..] && model.IsFinite && data.Periods[row] != model.FirstPeriod)
            throw data.Error(
                row,
                "is first seen",
                $", but state '{first.Name}' is rebuilt, which needs every row from period {model.FirstPeriod}."
            );
        var uncertain = model.HasHiddenStates;
        for (var own = row; own == row || !data.IsLast(own - 1); own++)
            uncertain |= data.Choices[own] < 0 || (model.IncludesMoves && data.GapFollows(own));

        for (var own = row; uncertain && transitions.RandomStates is [var drifting, ..] && !data.IsLast(own); own++)
        {
            if (data.Choices[own] < 0 || data.GapFollows(own))
                throw data.Error(
                    own,
                    data.Choices[own] < 0 ? "has no choice" : "has a gap after her row",
                    $", which cannot be summed out while state '{drifting.Name}' moves continuously. Give each unbroken spell an identifier of its own."
                );
        }

        var person = new Person(row, data.Periods[row], uncertain);
        foreach (var state in starts.Completions(data.States.Row(row)).Select(tuple => states.Add(tuple)))
            person.Now.Add((Link(person, 1, state, Histories.Root, histories.Terms.Probability(starts.Probability, state)), state));
        return person.Now.Count > 0
            ? person
            : throw data.Error(row, "starts", ", but the model gives every hidden state probability 0 there.");
    }

    private void Share(int original, int copy, ILookup<int, int> plain)
    {
        histories.Ends[data.Persons[copy]] = histories.Ends[data.Persons[original]];
        do
        {
            histories.NodesOfRow[copy] = histories.NodesOfRow[original];
            histories.StateOfRow[copy] = -1;
            foreach (var term in plain[original])
                histories.CertainTerms.Add((copy, term));
            foreach (var state in rebuilt)
                data.States.Columns[state.Index][copy] = data.States.Columns[state.Index][original];
            original++;
        } while (!data.IsLast(copy++));
    }

    /// <summary>Adds a node with one edge into it or, for a person whose history is certain, just the edge's term.</summary>
    private int Link(Person person, int depth, int state, int from, int term)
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

    private void Expand(Person person, (int Node, int State) now, int place, int depth)
    {
        var row = person.Row;
        var inGap = person.Period > data.Periods[person.Row];
        var known = inGap ? -1 : data.Choices[row];
        var next = data.IsLast(row) ? -1 : row + 1;
        var arrives = next >= 0 && data.Periods[next] == person.Period + 1;
        for (var choice = Math.Max(known, 0); choice < (known < 0 ? model.ChoiceNames.Count : known + 1); choice++)
        {
            if (evaluator.Extra(choice * (1 + seen.Length), place) == 0)
                continue;
            var explained = 0L;
            for (var outcome = 0; outcome < seen.Length; outcome++)
            {
                seen[outcome] =
                    !inGap && evaluator.Extra(choice * (1 + seen.Length) + 1 + outcome, place) != 0
                        ? data.Outcomes[outcome][row]
                        : double.NaN;
                explained |= double.IsNaN(seen[outcome]) ? 0 : 1L << outcome;
            }

            var node = Link(person, depth + 1, now.State, now.Node, histories.Terms.Observation(now.State, choice, seen));
            person.Decisions.Add((node, explained));
            if (next < 0 || !(arrives || person.IsUncertain))
                continue;
            foreach (
                var (tuple, probability) in transitions.From(
                    place,
                    choice,
                    arrives ? next : -1,
                    whole: known < 0 || !arrives,
                    chainsApart: arrives && !inGap
                )
            )
                person.Arrivals.Add(
                    (
                        states.Add(tuple),
                        node,
                        histories.Terms.Probability(probability, now.State, transitions.HasDensity(probability) ? tuple : []),
                        explained
                    )
                );
            person.Incompatibility ??=
                person.Arrivals.Count == 0 && arrives && !inGap ? transitions.Incompatibility(place, choice, row) : null;
        }
    }

    /// <summary>Closes the person's period and opens her next. False once she has no more.</summary>
    private bool Advance(Person person, int depth)
    {
        var row = person.Row;
        var explained = CloseRow(person);
        if (data.IsLast(row))
        {
            if (person.IsUncertain)
                histories.Ends[data.Persons[row]] = histories.AddNode(depth + 2, -1);
            foreach (var decision in person.Decisions.Where(_ => person.IsUncertain))
                histories.Edges.Add((decision.Node, histories.Ends[data.Persons[row]], TermIndex.Certain));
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
        person.Arrivals.RemoveAll(arrival => arrival.Explained != explained);

        // With everything observed and moves left out, her next row is simply taken as given.
        if (gap && !person.IsUncertain)
        {
            person.Period = data.Periods[row + 1] - 1;
            person.Arrivals = [(states.Add(data.States.Row(row + 1)), Histories.Root, TermIndex.Certain, 0)];
        }
        if (person.Arrivals.Count == 0)
            throw (gap || data.Choices[row] < 0 ? null : person.Incompatibility)
                ?? data.Error(
                    row + 1,
                    "is seen",
                    ", but no choices and events that the model allows lead to her state there from her row before."
                );
        person.Row += ++person.Period == data.Periods[row + 1] ? 1 : 0;
        foreach (var probability in gap ? [] : transitions.ObservedChains(row))
            histories.CertainTerms.Add((row + 1, histories.Terms.Probability(probability, 0)));
        Arrive(person, depth + 2);
        return true;
    }

    /// <summary>Keeps only the choices under which her observed outcomes are recorded, and returns which outcomes those are.</summary>
    private long CloseRow(Person person)
    {
        var row = person.Row;
        if (person.Decisions.Count == 0)
        {
            var choice = data.Choices[row] < 0 ? "any choice" : $"'{model.ChoiceNames[data.Choices[row]]}'";
            throw data.Error(
                row,
                $"chooses {choice}",
                $", but that is not available at {model.Describe(states[person.Now[0].State].ToArray())}."
            );
        }

        if (person.Period > data.Periods[row])
            return 0;
        var explained = person.Decisions.Aggregate(0L, (all, decision) => all | decision.Explained);
        for (var outcome = 0; outcome < seen.Length; outcome++)
            ignored[outcome] += (explained >> outcome & 1) == 0 && !double.IsNaN(data.Outcomes[outcome][row]) ? 1 : 0;
        if (person.Decisions.RemoveAll(decision => decision.Explained != explained) > 0 && person.Decisions.Count == 0)
            throw data.Error(row, "has outcomes", " that no single choice records together.");

        histories.StateOfRow[row] = person.IsUncertain ? -1 : person.Now[0].State;
        if (person.IsUncertain)
            histories.NodesOfRow[row] = ([.. person.Now.Select(now => now.Node)], [.. person.Decisions.Select(decision => decision.Node)]);
        foreach (var state in rebuilt)
            data.States.Columns[state.Index][row] = states[person.Now[0].State][state.Index];
        return explained;
    }

    private void Arrive(Person person, int depth)
    {
        if (!person.IsUncertain && person.Arrivals.Count > 1)
            throw data.Error(
                person.Row,
                $"could have more than one {rebuilt[0].Name}",
                ": it depends on an event that the data do not reveal, so it cannot be rebuilt. Give it a column, or make it hidden."
            );
        person.Now.Clear();
        person.Arrivals.Sort();
        foreach (var (state, from, term, _) in person.Arrivals)
        {
            if (person.Now is [.., var last] && last.State == state)
                histories.Edges.Add((from, last.Node, term));
            else
                person.Now.Add((Link(person, depth, state, from, term), state));
        }

        if (
            person.Now.Count > MostStatesAtOnce
            || histories.Edges.Count + (long)person.Now.Count * person.Arrivals.Count / person.Decisions.Count > MostEdges
        )
            throw data.Error(
                person.Row,
                "has too many possible histories",
                " or just after it, to sum over. Use fewer hidden states, or give each unbroken spell an identifier of its own."
            );
        person.Arrivals.Clear();
        person.Decisions.Clear();
        person.Incompatibility = null;
    }

    /// <summary>Someone being followed. In a gap, her row is the last one before it.</summary>
    private sealed class Person(int row, int period, bool isUncertain)
    {
        public int Row { get; set; } = row;

        public int Period { get; set; } = period;

        public bool IsUncertain => isUncertain;

        public List<(int Node, int State)> Now { get; } = [];

        public List<(int Node, long Explained)> Decisions { get; } = [];

        public List<(int State, int From, int Term, long Explained)> Arrivals { get; set; } = [];

        /// <summary>Why her first possible state could not lead to her next row, in case none can.</summary>
        public InputException? Incompatibility { get; set; }
    }
}
