namespace Bayes.Data;

// Which of a person's possible moves count, once all her states and choices in a period have been expanded.

internal sealed partial class HistoryTracer
{
    /// <summary>By node: the number of densities on every path to it, where that is not 0.</summary>
    private readonly Dictionary<int, int> densityCounts = [];

    /// <summary>What counts of her move out of a row.</summary>
    private RowCoverage CoverageOfMove(PersonTrace person, int row)
    {
        var moves = CountedMoves.None;
        if (data.GapFollows(row) ? sumsGaps : model.IncludesMoves)
            moves = CountedMoves.All;
        else if (!data.GapFollows(row) && (data.Choices[row] < 0 || person.MoveRulesOut))
            moves = CountedMoves.Endogenous;
        var hasDensities = model.IncludesMoves && transitions.RandomStates is not [];
        return new() { Moves = moves, Densities = hasDensities ? person.Arrivals.Min(arrival => arrival.Match.Densities) : 0 };
    }

    /// <summary>
    /// Over all her possible states and choices, drops the arrivals that miss her continuous states by more than rounding and by more
    /// than another does. Those that rounding can explain all stay.
    /// </summary>
    private void KeepNearestArrivals(PersonTrace person)
    {
        if (!transitions.MatchesContinuousStates || person.Arrivals is [])
            return;
        var best = person.Arrivals[0].Match;
        foreach (var arrival in person.Arrivals)
            best = MoveMatch.Better(best, arrival.Match);
        isRounded |= !best.IsExact;
        if (person.Arrivals.Count == 1)
            return;
        person.MoveRulesOut |= person.Arrivals.RemoveAll(arrival => arrival.Match.IsBeyondRounding && arrival.Match.IsWorseThan(best)) > 0;
        if (person.Arrivals.Any(arrival => arrival.Match.Densities == best.Densities && arrival.Match.IsWorseThan(best)))
            histories.AmbiguousRows.Add(NextRow(person));
    }

    /// <summary>
    /// Of the paths into each state, keeps those with the fewest densities. A stayer's sure move is a point mass, beside which a
    /// mover's density counts for nothing, unless a later row shows that she is a mover.
    /// </summary>
    /// <returns>By state, that number; null if paths cannot differ in it.</returns>
    private Dictionary<int, int>? KeepFewestDensities(PersonTrace person)
    {
        if (!person.IsUncertain || !model.IncludesMoves || transitions.RandomStates is [])
            return null;
        int Count(Arrival arrival) => densityCounts.GetValueOrDefault(arrival.From) + arrival.Match.Densities;
        var fewest = person.Arrivals.GroupBy(arrival => arrival.State).ToDictionary(same => same.Key, same => same.Min(Count));
        person.Arrivals.RemoveAll(arrival => Count(arrival) > fewest[arrival.State]);
        return fewest;
    }

    /// <summary>Joins her last choices, on the paths with the fewest densities.</summary>
    private void AddEndNode(PersonTrace person)
    {
        var end = histories.AddNode(person.Depth, -1);
        histories.Ends[data.Persons[person.Row]] = end;
        var fewest = person.Decisions.Min(decision => densityCounts.GetValueOrDefault(decision.Node));
        foreach (var decision in person.Decisions.Where(decision => densityCounts.GetValueOrDefault(decision.Node) == fewest))
            histories.Edges.Add((decision.Node, end, TermIndex.Certain));
    }
}
