using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Data;

// How a person's history starts: in her first row, or in the model's first period.

internal sealed partial class HistoryTracer
{
    /// <summary>Opens each person's first row. People are known by that row.</summary>
    private List<PersonTrace> BeginAll(List<int> firstRows, CancellationToken cancellation)
    {
        var starts = new InitialHiddenStates(model);
        var preSamples = TracePreSamples(firstRows, cancellation);
        return errors.Each(firstRows, row =>
        {
            var person = NewPerson(row);
            return preSamples.TryGetValue(row, out var preSample) ? Enter(person, preSample) : Start(person, data.States.Row(row), starts);
        });
    }

    /// <summary>
    /// By first row: the periods before it, followed up to the arrivals in it. Those who enter alike share them. Empty unless hidden
    /// states run from the model's first period.
    /// </summary>
    private Dictionary<int, PersonTrace> TracePreSamples(List<int> firstRows, CancellationToken cancellation)
    {
        var late = firstRows.Where(row => runsFromFirstPeriod && data.Periods[row] > model.FirstPeriod).ToList();
        if (late is [])
            return [];
        var starts = new InitialHiddenStates(model, withObserved: true);
        var entries = new RowIndex(model.States.Count + 2);
        var alike = late.GroupBy(row => entries.Add([.. data.States.Row(row), data.Periods[row]])).ToList();
        var preSamples = errors.Each(alike, rows =>
        {
            RequireRebuildable(rows.First());
            var state = data.States.Row(rows.First());
            foreach (var moving in model.States.Where(variable => !variable.IsTrait && variable.InitialValue is not null))
                state[moving.Index] = moving.InitialValue!.Value;
            state[^1] = model.IsFinite ? model.FirstPeriod : 0;
            return Start(new(rows.First(), model.FirstPeriod, isUncertain: true), state, starts);
        });
        Follow([.. preSamples], AdvanceBeforeFirstRow, cancellation);
        return alike.Zip(preSamples).SelectMany(pair => pair.First.Select(row => (row, pair.Second))).ToDictionary();
    }

    /// <summary>False once she arrives in her first row.</summary>
    private bool AdvanceBeforeFirstRow(PersonTrace person)
    {
        KeepNearestArrivals(person);
        if (person.Arrivals.Count == 0)
            throw data.Error(
                person.Row,
                "is first seen",
                $", but no choices and events that the model allows lead to her state there from 'initial' in period {model.FirstPeriod}."
            );
        person.Period++;
        person.Depth += 2;
        if (person.Period == data.Periods[person.Row])
            return false;
        Arrive(person);
        return true;
    }

    /// <summary>Opens her first row with the arrivals in it, which also meet in her entry node.</summary>
    private PersonTrace Enter(PersonTrace person, PersonTrace preSample)
    {
        var entry = histories.AddNode(preSample.Depth, -1);
        histories.Entries[data.Persons[person.Row]] = entry;
        histories.Edges.AddRange(preSample.Arrivals.Select(arrival => (arrival.From, entry, arrival.Term)));
        person.Depth = preSample.Depth;
        person.Arrivals = [.. preSample.Arrivals];
        Arrive(person);
        return person;
    }

    /// <summary>Opens her first period, with a node for each value that is drawn there.</summary>
    private PersonTrace Start(PersonTrace person, double[] known, InitialHiddenStates starts)
    {
        foreach (var completion in starts.Completions(known))
        {
            var state = states.Add(completion);
            var term = histories.Terms.Probability(starts.Probability, state);
            person.Frontier.Add((Link(person, person.Depth, state, Histories.Root, term), state));
        }

        return person.Frontier.Count > 0
            ? person
            : throw data.Error(person.Row, "starts", ", but the model gives every hidden state probability 0 there.");
    }

    private PersonTrace NewPerson(int first)
    {
        RequireRebuildable(first);
        var uncertain = model.HasHiddenStates;
        var row = first;
        do
        {
            var isBroken = data.Choices[row] < 0 || (sumsGaps && data.GapFollows(row));
            if (isBroken && !data.IsLast(row) && transitions.RandomStates is [var random, ..])
                throw BrokenSpell(row, random);
            uncertain |= isBroken;
        } while (!data.IsLast(row++));
        return new(first, data.Periods[first], uncertain);
    }

    private void RequireRebuildable(int row)
    {
        if (rebuilt is [var first, ..] && (model.IsFinite || runsFromFirstPeriod) && data.Periods[row] != model.FirstPeriod)
            throw data.Error(
                row,
                "is first seen",
                $", but state '{first.Name}' is rebuilt, which needs every row from period {model.FirstPeriod}."
            );
    }

    private InputException BrokenSpell(int row, StateVariable random) =>
        data.Error(
            row,
            data.Choices[row] < 0 ? "has no choice" : "has a gap after her row",
            $", which cannot be summed out while state '{random.Name}' moves continuously. "
                + "Give each unbroken spell an identifier of its own."
        );
}
