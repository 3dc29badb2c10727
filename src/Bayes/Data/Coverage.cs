namespace Bayes.Data;

/// <summary>The observed states whose move into a row has its probability in the likelihood.</summary>
internal enum CountedMoves : byte
{
    /// <summary>The row's state is taken as given.</summary>
    None,

    /// <summary>All but the chains. They count, though moves are omitted, where they reveal a choice or a hidden state.</summary>
    Endogenous,
    All,
}

/// <summary>What a likelihood counts of one row, besides its choice.</summary>
/// <param name="Outcomes">Bit k is set if outcome k's density counts.</param>
/// <param name="CountsRecording">Whether those outcomes' being recorded rules out some choice or hidden state.</param>
/// <param name="Moves">The states whose move into the row counts.</param>
/// <param name="Densities">How many of them have a density, and not a probability.</param>
internal readonly record struct RowCoverage(long Outcomes, bool CountsRecording, CountedMoves Moves, int Densities)
{
    public bool Counts(int outcome) => (Outcomes >> outcome & 1) == 1;
}

/// <summary>Whether two likelihoods are of the same observations, so that their values can be compared.</summary>
/// <remarks>Values are compared and not names, so a column can be renamed, but not put in other units.</remarks>
internal static class Coverage
{
    /// <summary>The first way in which they differ, as a sentence; null if there is none.</summary>
    public static string? Difference(Panel first, Panel other)
    {
        if (!Choices(first).SequenceEqual(Choices(other)))
            return "they were estimated on different data.";
        string? Where(Func<Panel, int, IEnumerable<double>> counted)
        {
            var rows = Enumerable.Range(0, first.Rows).Where(row => !counted(first, row).SequenceEqual(counted(other, row))).ToList();
            var data = first.Observations;
            return rows is [var row, ..]
                ? $"in {rows.Count} of {first.Rows} rows, first for {data.PersonColumn} {data.PersonIds[data.Persons[row]]} "
                    + $"in {data.PeriodColumn} {data.Periods[row]}"
                : null;
        }

        bool WeighsTheSame(int row) => WeightReader.AreSame(first.Observations.WeightOf(row), other.Observations.WeightOf(row));
        if (!Enumerable.Range(0, first.Rows).All(WeighsTheSame))
            return "their rows have different weights. Give both the same [data] weight.";
        if (Where(Outcomes) is { } outcomes)
            return $"their likelihoods count different data as outcomes {outcomes}. "
                + "Give both the same outcomes, in the same units and with the same 'when'.";
        if (Where((panel, row) => [panel.Histories.Coverage[row].CountsRecording ? 1 : 0]) is { } recording)
            return $"only one likelihood counts the probability that an outcome is recorded {recording}. Give both the same 'when'.";
        if (first.Model.IncludesMoves != other.Model.IncludesMoves)
            return "one likelihood includes the states' moves and the other omits them. Give both the same [data] moves.";
        if (Where(Moves) is { } moves)
            return first.Model.IncludesMoves
                ? $"their likelihoods include the moves of different states {moves}."
                : $"they differ in which states are taken as given {moves}: a move can count after a gap or a missing choice, "
                    + "or where it reveals a hidden state. Give both the same states, and [data] moves = \"include\".";
        if (Where((panel, row) => [panel.Histories.Coverage[row].Densities]) is { } densities)
            return $"a move has a density in one likelihood and a probability in the other {densities}. "
                + "Give both [data] moves = \"omit\".";
        return null;
    }

    private static IEnumerable<(string Person, int Period, string Choice)> Choices(Panel panel)
    {
        var data = panel.Observations;
        string Code(int choice) => choice < 0 || !panel.Model.HasChoiceColumn ? "" : panel.Model.ChoiceCodes[choice].ToUpperInvariant();
        return data.Choices.Select((choice, row) => (data.PersonIds[data.Persons[row]], data.Periods[row], Code(choice)));
    }

    private static IEnumerable<double> Outcomes(Panel panel, int row) =>
        panel.Observations.Outcomes.Where((_, k) => panel.Histories.Coverage[row].Counts(k)).Select(column => column[row]).Order();

    /// <summary>The values moved to. Simulated paths take observed continuous states as given.</summary>
    private static IEnumerable<double> Moves(Panel panel, int row)
    {
        var counted = panel.Histories.Coverage[row].Moves;
        return from state in counted == CountedMoves.None ? [] : panel.Model.States
               where state is { Column: not null, IsTrait: false }
               where counted == CountedMoves.All || !state.IsExogenous
               where !(state.IsContinuous && panel.Model.Rules.NeedsSplines)
               let value = panel.States.Columns[state.Index][row]
               orderby value
               select value;
    }
}
