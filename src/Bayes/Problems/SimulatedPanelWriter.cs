using System.Globalization;
using Bayes.Data;
using Bayes.Forward;
using Bayes.Models;
using Bayes.Output;

namespace Bayes.Problems;

/// <summary>
/// Writes simulated people as a CSV file that their model reads: a row for each period or, if it asks, for each alternative.
/// </summary>
internal sealed class SimulatedPanelWriter
{
    private readonly SimulatedHistories histories;
    private readonly Model model;
    private readonly bool isLong;
    private readonly string[] header;

    /// <summary>The states and covariates that have a column each.</summary>
    private readonly StateVariable[] shown;

    /// <summary>In a long file, by choice: its value of each covariate by option, and the column that says whether it has a row.</summary>
    private readonly (StateVariable[] Values, int Offered)[] alternatives = [];

    /// <summary>By choice: its cells, with those of the columns that only the filter reads.</summary>
    private readonly string[] textOfChoice;

    /// <summary>By outcome or control, period and person.</summary>
    private readonly List<double[][]> records;

    public SimulatedPanelWriter(SimulatedHistories histories)
    {
        this.histories = histories;
        model = histories.Scenario.Model;
        var layout = model.Data;
        isLong = layout.Chosen is not null;
        string[] keys = [layout.Person, layout.Period];
        var byOption = model.Declaration.Covariates.Where(covariate => isLong && covariate.Option is not null).ToList();
        shown =
        [
            .. model
                .States.Where(state => state is { IsHidden: false, IsShown: true } && !byOption.Contains(state.Role?.Covariate!))
                .Where(state => !keys.Contains(ColumnOf(state)))
                .DistinctBy(ColumnOf),
        ];
        if (isLong)
            alternatives =
            [
                .. model.Choices.All.Select(
                    (choice, index) =>
                        (
                            byOption.Select(covariate => ValueFor(covariate, choice)).ToArray(),
                            CovariateBinder.Offered(model.Declaration, index).Index
                        )
                ),
            ];

        // A control is written as it truly is, unless an outcome that measures it has its column.
        var outcomes = model
            .OutcomeColumns.Select(outcome => outcome.Column)
            .Concat(model.ControlNames)
            .Zip(histories.Records)
            .DistinctBy(column => column.First)
            .ToList();
        records = outcomes.ConvertAll(column => column.Second);
        string[] before =
        [
            .. keys,
            .. shown.Select(ColumnOf),
            .. model.Choices.Options.Select(option => option.Name).DefaultIfEmpty(layout.Choice).Where(_ => model.HasChoiceColumn),
        ];
        string[] after =
        [
            .. isLong ? byOption.Select(covariate => covariate.Name).Prepend(layout.Chosen!) : [],
            .. outcomes.Select(column => column.First),
        ];
        var filterColumns = FilterColumns.For(layout.Where, [.. before, .. after]);

        // People are drawn in proportion to the data's weights, so each now has a weight of 1.
        if (layout.Weight is { } weight && !before.Concat(after).Contains(weight, StringComparer.OrdinalIgnoreCase))
            filterColumns[filterColumns.Keys.FirstOrDefault(key => key.Equals(weight, StringComparison.OrdinalIgnoreCase), weight)] = "1";
        header = [.. before, .. filterColumns.Keys, .. after];
        string Cells(Choice choice)
        {
            var levels = model.Choices.Options.Zip(choice.Levels, (option, level) =>
                option.IsText ? option.LabelOf(level) : Csv.Number(level)
            );
            var cells = levels.DefaultIfEmpty(choice.Code).Where(_ => model.HasChoiceColumn).Concat(filterColumns.Values);
            return string.Concat(cells.Select(cell => "," + Csv.Field(cell)));
        }

        textOfChoice = [.. model.Choices.All.Select(Cells)];
    }

    public void Write(TextWriter writer)
    {
        writer.Write(Csv.Line(header.Select(Csv.Label)));

        // The text of a state is made once.
        var textOfState = new string?[histories.States.Rows];
        Span<char> keys = stackalloc char[32];
        for (var person = 0; person < histories.Slots[0].Length; person++)
        {
            for (var index = 0; index < histories.Slots.Length; index++)
            {
                var slot = histories.Slots[index][person];
                if (slot < 0)
                    continue;
                keys.TryWrite(CultureInfo.InvariantCulture, $"{person + 1},{model.FirstPeriod + index}", out var length);
                int chosen = histories.Choices[index][person];
                var last = isLong ? alternatives.Length - 1 : chosen;
                for (var choice = isLong ? 0 : chosen; choice <= last; choice++)
                {
                    if (isLong && histories.States.Columns[alternatives[choice].Offered][slot] == 0)
                        continue;
                    writer.Write(keys[..length]);
                    writer.Write(textOfState[slot] ??= StateCells(shown, slot));
                    writer.Write(textOfChoice[choice]);
                    if (isLong)
                        writer.Write((choice == chosen ? ",1" : ",0") + StateCells(alternatives[choice].Values, slot));
                    WriteOutcomes(writer, index, choice == chosen ? person : -1);
                }
            }
        }
    }

    private static double Rounded(double value) =>
        double.Parse(value.ToString("G10", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture);

    /// <summary>Ends a row. For the person -1 they are blank.</summary>
    private void WriteOutcomes(TextWriter writer, int index, int person)
    {
        Span<char> buffer = stackalloc char[32];
        foreach (var outcome in records)
        {
            var value = person < 0 ? double.NaN : outcome[index][person];
            if (double.IsFinite(value) && buffer.TryWrite(CultureInfo.InvariantCulture, $",{value:G9}", out var length))
                writer.Write(buffer[..length]);
            else
                writer.Write(',');
        }

        writer.Write('\n');
    }

    private string ColumnOf(StateVariable state) =>
        state.Role is { Covariate: { Option: not null } covariate, Level: var level }
            ? CovariateColumns.WideNames(covariate.Name, CovariateBinder.OptionOf(covariate, model.Choices), level).First()
            : state.Column ?? state.Name;

    private StateVariable ValueFor(CovariateDeclaration covariate, Choice choice)
    {
        var option = CovariateBinder.OptionOf(covariate, model.Choices);
        var level = Array.IndexOf(option.Values, choice.Levels[Array.IndexOf(model.Choices.Options, option)]);
        return model.States.First(state => state.Role?.Covariate == covariate && state.Role.Level == level);
    }

    private string StateCells(StateVariable[] states, int slot) =>
        string.Concat(
            states.Select(state =>
            {
                var value = histories.States.Columns[state.Index][slot];
                var isBlank = value == model.Covariates?.Blanks[state.Index];
                return isBlank ? "," : "," + Csv.Number(state.IsAutoregressive || state.IsContinuous ? Rounded(value) : value);
            })
        );
}
