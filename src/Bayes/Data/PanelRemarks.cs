namespace Bayes.Data;

/// <summary>What a reader should know about how a panel's rows are used.</summary>
internal static class PanelRemarks
{
    public static IEnumerable<string> Notes(Panel panel)
    {
        var data = panel.Observations;
        var rows = Enumerable.Range(0, panel.Rows);
        foreach (var note in data.Notes)
            yield return note;
        foreach (var (k, outcome) in panel.Model.OutcomeColumns.Index())
        {
            var ignored = rows.Count(row => !panel.Histories.Coverage[row].Counts(k) && !double.IsNaN(data.Outcomes[k][row]));
            var orNoDivisor = panel.Model.Rules.Outcomes[k].Per is null ? "" : " or its 'per' is missing or 0";
            if (ignored > 0)
                yield return $"{ignored} values of {outcome.Name} are in rows where its 'when' is false{orNoDivisor}, and are ignored.";
        }

        var gaps = rows.Count(data.GapFollows);
        if (gaps > 0)
            yield return $"The panel has {gaps} gaps, where a person's next row is more than one period on.";
        var missingChoices = data.Choices.Count(choice => choice < 0);
        if (missingChoices > 0)
            yield return $"{missingChoices} rows have no choice, which is summed out.";
    }

    public static IEnumerable<string> Warnings(Panel panel)
    {
        var data = panel.Observations;
        foreach (var warning in data.Warnings.Concat(LateEntry.Warnings(panel.Model, data)))
            yield return warning;

        // Which of several moves she made matters only where moves count, or reveal something.
        var ambiguous = panel.Histories.AmbiguousRows.Where(row => panel.Model.IncludesMoves || !IsCertain(panel, row)).ToList();
        if (ambiguous.Count > 0)
            yield return $"In {ambiguous.Count} rows, first on line {ambiguous.Min(row => data.Lines[row])} of the data, "
                + "a continuous state is rounded too coarsely to show which of the model's moves led there. "
                + "That can bias the estimates: keep more digits.";
    }

    private static bool IsCertain(Panel panel, int row) => panel.Histories.StateOfRow[row] >= 0;
}
