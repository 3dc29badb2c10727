using System.Globalization;
using Bayes.Data.Formats;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Fills in each observation's choice, state and outcomes from its row of the file, and checks them against the model.</summary>
/// <param name="model">The model.</param>
/// <param name="table">The file's cells.</param>
/// <param name="data">What is filled in. Its people and periods are already there.</param>
/// <param name="rows">Each observation's row in the table.</param>
/// <param name="choiceColumns">The choice's column, or one for each of its options; none if the data have no choice.</param>
/// <param name="stateSources">By state; null if it has no column.</param>
/// <param name="outcomeColumns">By outcome.</param>
internal sealed class RowReader(
    Model model,
    DataTable table,
    Observations data,
    int[] rows,
    List<int> choiceColumns,
    List<ColumnFormula?> stateSources,
    List<int> outcomeColumns
)
{
    /// <summary>Data within this share of a grid's spacing are its points, written with few digits.</summary>
    private const double NegligibleRounding = 0.01;

    /// <summary>Beyond this, rounding makes more than 5% of the variance.</summary>
    private const double MaxRoundingInSds = 0.224;

    /// <summary>By state and observation, before any check.</summary>
    private readonly List<double[]?> observedStates = stateSources.ConvertAll(source => source?.At(rows));

    /// <summary>The spellings met so far. With no column the spelling is empty, and means the only choice.</summary>
    private readonly Dictionary<string, int> choiceByCode = model.HasChoiceColumn ? [] : new() { [""] = 0 };

    /// <summary>The one choice whose code is some text: exactly, or else in any letter case, or else as a number; or -1.</summary>
    public static int ChoiceSpelled(Model model, string text, Func<double> number)
    {
        Func<string, bool>[] tests =
        [
            code => code == text,
            code => Output.Csv.Label(code) == text,
            code => code.Equals(text, StringComparison.OrdinalIgnoreCase),
            code => double.TryParse(code, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) && value == number(),
        ];
        foreach (var test in tests)
        {
            if (model.ChoiceCodes.Index().Where(code => test(code.Item)).ToList() is [var only])
                return only.Index;
        }

        return -1;
    }

    /// <summary>Says how far the data of each <c>ar1</c> state were moved to reach its grid, once all rows are read.</summary>
    /// <remarks>
    /// Rounding is an error of measurement. If it has the share s of the data's variance, it shrinks a coefficient by about that share.
    /// </remarks>
    public void DescribeRounding()
    {
        foreach (var state in model.States.Where(state => state.IsAutoregressive && observedStates[state.Index] is not null))
        {
            var observed = observedStates[state.Index]!;
            var moves = observed.Zip(data.States.Columns[state.Index], (given, point) => Math.Abs(given - point)).ToArray();
            var grid = state.Grid!;
            if (moves.Max() <= NegligibleRounding * (grid[grid.Count - 1] - grid[0]) / grid.Count)
                continue;
            var mean = observed.Average();
            var typical = Math.Sqrt(moves.Average(move => move * move));
            var sd = Math.Sqrt(observed.Average(value => (value - mean) * (value - mean)));
            var remark =
                $"The data of state '{state.Name}' are rounded to its {grid.Count} points: "
                + $"by {Wording.TwoDigits(typical)} in root mean square, "
                + $"beside their sd of {Wording.TwoDigits(sd)}, and by {Wording.TwoDigits(moves.Max())} at most.";
            if (typical > MaxRoundingInSds * sd)
                data.Warnings.Add($"{remark} That can bias the estimates: raise its 'points', or fit its 'width' to the data.");
            else
                data.Notes.Add(remark);
        }
    }

    /// <exception cref="InputException">The observation holds something that the model rules out.</exception>
    public void Read(int i, bool hasChoice)
    {
        CheckPeriod(i);
        data.States.Columns[model.PeriodColumn][i] = model.IsFinite ? data.Periods[i] : 0;
        data.Choices[i] = hasChoice ? ChoiceOf(i, rows[i]) : -1;
        foreach (var state in model.States)
            data.States.Columns[state.Index][i] = ReadState(i, state);
        for (var outcome = 0; outcome < outcomeColumns.Count; outcome++)
            data.Outcomes[outcome][i] = ReadOutcome(i, outcome);
    }

    private void CheckPeriod(int i)
    {
        if (model.IsFinite && (data.Periods[i] < model.FirstPeriod || data.Periods[i] > model.LastPeriod))
            throw data.Error(
                i,
                "is seen",
                $", but the model's periods are {model.FirstPeriod} to {model.LastPeriod}. "
                    + "Widen 'periods', or leave such rows out with [data] where."
            );
        if (!data.IsFirst(i) && data.Periods[i] == data.Periods[i - 1])
        {
            var line = data.Lines[i];
            var other = data.Lines[i - 1];
            throw data.Error(i, "has two rows", $", on lines {Math.Min(other, line)} and {Math.Max(other, line)}. Keep one.");
        }
    }

    /// <summary>The choice that one of an observation's rows names; -1 if it is missing.</summary>
    public int ChoiceOf(int i, int row)
    {
        var code = choiceColumns is [var only] ? table.Text(row, only) : JoinedOptions(row);
        if (!choiceByCode.TryGetValue(code, out var choice))
        {
            choice = model.Choices.Options is [] ? MatchCode(i, row) : MatchOptions(i, row);
            choiceByCode[code] = choice;
        }

        return choice;
    }

    private string JoinedOptions(int row) => string.Join(", ", choiceColumns.Select(column => table.Text(row, column)));

    /// <summary>The choice that the cell's label spells, or else the cell itself.</summary>
    private int MatchCode(int i, int row)
    {
        var column = choiceColumns[0];
        var label = table.Label(row, column);
        var text = label ?? table.Text(row, column);
        var choice = ChoiceSpelled(model, text, () => label is null ? table.Number(row, column) : CellText.Number(label));
        choice = choice < 0 && label is not null ? ChoiceSpelled(model, table.Text(row, column), () => table.Number(row, column)) : choice;
        if (choice >= 0)
            return choice;

        if (table.IsMissing(row, column))
            return -1;
        throw data.Error(
            i,
            $"has the unknown choice {Wording.Quote(text)}",
            $". {Wording.Suggest(text, model.ChoiceCodes)} A choice's 'code' key sets its spelling in the data."
        );
    }

    /// <summary>The choice that has the row's level of every option.</summary>
    private int MatchOptions(int i, int row)
    {
        if (choiceColumns.All(column => table.IsMissing(row, column)))
            return -1;
        var levels = choiceColumns
            .Zip(model.Choices.Options, (column, option) => ChoiceColumns.Level(table, row, column, option))
            .ToArray();
        foreach (var (k, option) in model.Choices.Options.Index())
        {
            if (double.IsNaN(levels[k]))
                throw data.Error(
                    i,
                    $"has {option.Name} {Wording.Quote(table.Text(row, choiceColumns[k]))}",
                    $", but the model's options are {Wording.List(option.Labels)}."
                );
        }

        return model.Choices.All.Index().First(choice => choice.Item.Levels.SequenceEqual(levels)).Index;
    }

    /// <summary>A state with no column gets its initial value, or a placeholder.</summary>
    private double ReadState(int i, StateVariable state)
    {
        if (stateSources[state.Index] is not { } source)
            return state.InitialValue ?? state.Grid?[0] ?? 0;
        var observed = observedStates[state.Index]![i];
        if (!double.IsFinite(observed))
            throw data.Error(i, $"has no {state.Name}", $": {source.Problem(rows[i])}. Fill it in, or drop the row.");
        if (state.Interval is { } interval)
        {
            var (low, high) = interval.In(data.Periods[i]);
            if (observed < low || observed > high)
                throw data.Error(
                    i,
                    $"has {state.Name} {Wording.Show(observed)}",
                    $", but the model has it between {Wording.Show(low)} and {Wording.Show(high)}. Widen 'between'."
                );
        }

        var value = state.Match(observed);
        if (double.IsNaN(value))
            throw data.Error(i, $"has {state.Name} {Wording.Show(observed)}", $", but the model's {state.DescribeValues()}.");
        return value;
    }

    /// <summary>NaN if it is missing. The choice must have been read.</summary>
    private double ReadOutcome(int i, int outcome)
    {
        var row = rows[i];
        var column = outcomeColumns[outcome];
        var name = model.OutcomeColumns[outcome].Name;
        var value = table.Number(row, column);
        if (!double.IsFinite(value) && !table.IsMissing(row, column))
            throw data.Error(i, $"has an unreadable {name}", $": {table.Problem(row, column)}. Leave a missing one blank.");

        var rule = model.Rules.Outcomes[outcome];
        var choice = data.Choices[i];
        var hasNoLog = rule is { InLogs: true, Per: null } && value <= 0;
        if (hasNoLog && choice >= 0 && rule.When.Given(choice) is { IsConstant: true, Value: not 0 })
            throw data.Error(
                i,
                $"has {name} {Wording.Show(value)}",
                ", but a lognormal error needs it positive. Leave a missing one blank."
            );
        return value;
    }
}
