using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>One period of a person's history, as far as the data show it.</summary>
/// <param name="Row">Her row; -1 in a gap.</param>
/// <param name="State">Her state, with a placeholder for whatever is hidden.</param>
/// <param name="Choice">Her choice.</param>
/// <param name="Branch">Which of the rules' branches, with chains written out, she leaves by; -1 if that is not seen.</param>
internal sealed record SpellPeriod(int Row, double[] State, int Choice, int Branch);

/// <summary>
/// Cuts a panel into the spells along which paths are simulated. With anything hidden, each person is one spell. With
/// nothing hidden, the observed state is Markov, and each row is one.
/// </summary>
internal sealed class Spells(Model model, Observations data)
{
    private readonly TransitionEvaluator evaluator = new(model, BranchExpansion.Discrete(model, model.Rules, hiddenToo: true));

    /// <summary>The states that are the same on every path: those not hidden that are discrete or never move.</summary>
    private readonly StateVariable[] tracked =
    [
        .. model.States.Where(state => !state.IsHidden && state.Role is null && (!state.IsContinuous || state.IsTrait)),
    ];
    private readonly StateVariable[] covariates = [.. model.States.Where(state => state.Role is not null)];
    private readonly bool isLatent = IsLatent(model);

    /// <summary>Whether a path has to carry something from period to period that the data do not show.</summary>
    public static bool IsLatent(Model model) => model.States.Any(state => state.IsHidden || (state.IsContinuous && state.IsRebuilt));

    /// <summary>The spells. It also writes what the likelihood counts of each row.</summary>
    public List<SpellPeriod[]> Cut(RowCoverage[] coverage)
    {
        var errors = new InputErrors();
        var histories = errors.Each(data.FirstRows, HistoryFrom);
        errors.ThrowIfAny();
        Cover(coverage);
        if (isLatent)
            return histories;
        return [.. histories.SelectMany(history => history).Where(period => period.Row >= 0).Select(period => new[] { period })];
    }

    /// <summary>An outcome counts where it is recorded and has a value, as has any outcome that it is per unit of, other than 0.</summary>
    private void Cover(RowCoverage[] coverage)
    {
        for (var row = 0; row < coverage.Length; row++)
            coverage[row] = new() { Moves = model.IncludesMoves && !data.IsFirst(row) ? CountedMoves.All : CountedMoves.None };
        foreach (var (k, outcome) in model.Rules.Outcomes.Index())
        {
            var isRecorded = model.ChoiceNames.Select((_, choice) => data.States.Evaluate(outcome.When.Given(choice), [])).ToList();
            for (var row = 0; row < coverage.Length; row++)
            {
                var divisor = outcome.Per is { } other ? data.Outcomes[other][row] : 1;
                if (isRecorded[ChoiceAt(row, inGap: false)][row] != 0 && divisor != 0 && !double.IsNaN(data.Outcomes[k][row] * divisor))
                    coverage[row] = coverage[row] with { Outcomes = coverage[row].Outcomes | 1L << k };
            }
        }
    }

    /// <summary>A person's periods from her first row on. It also writes her rebuilt discrete states into the data.</summary>
    private SpellPeriod[] HistoryFrom(int row)
    {
        var history = new List<SpellPeriod>();
        var state = data.States.Row(row);
        var rebuilt = model.States.FirstOrDefault(variable => variable.IsRebuilt);
        if (rebuilt is not null && data.Periods[row] != model.FirstPeriod)
            throw data.Error(
                row,
                "is first seen",
                $", but state '{rebuilt.Name}' is rebuilt, which needs every row from period {model.FirstPeriod}."
            );
        while (true)
        {
            var period = state[^1];
            var inGap = period > data.Periods[row];
            var choice = ChoiceAt(row, inGap);
            if (!inGap)
            {
                foreach (var variable in tracked)
                    data.States.Columns[variable.Index][row] = state[variable.Index];
            }

            if (data.GapFollows(row))
                CheckGap(row);

            // Where nothing has to be carried across a gap, the row after it is taken as given.
            var restarts = data.IsLast(row) || (data.GapFollows(row) && !isLatent && rebuilt is null);
            var nextIsObserved = !data.IsLast(row) && data.Periods[row + 1] == period + 1;
            var (branch, next) = restarts ? (-1, null) : FindBranch(state, choice, row, nextIsObserved);
            history.Add(new(inGap ? -1 : row, state, choice, branch));
            if (data.IsLast(row))
                return [.. history];

            if (restarts || nextIsObserved)
                row++;
            state = data.States.Row(row);
            if (next is null)
                continue;
            foreach (var variable in nextIsObserved ? tracked : tracked.Concat(covariates))
                state[variable.Index] = next[variable.Index];
            state[model.PeriodColumn] = next[model.PeriodColumn];
        }
    }

    /// <summary>Refuses a gap whose moves would have to count, though no path runs through it.</summary>
    private void CheckGap(int row)
    {
        if (model.IncludesMoves && !isLatent && tracked.FirstOrDefault(state => !state.IsRebuilt && !state.IsTrait) is { } moving)
            throw data.Error(
                row,
                "has a gap after her row",
                $", and simulated paths cannot sum out the moves of state '{moving.Name}' in it. To take the next row as given, "
                    + "set [data] moves = \"omit\", or give each unbroken spell an identifier of its own."
            );
    }

    private int ChoiceAt(int row, bool inGap)
    {
        if (model.ChoiceNames.Count == 1)
            return 0;
        if (!inGap && data.Choices[row] >= 0)
            return data.Choices[row];
        throw data.Error(
            row,
            inGap ? "has a gap after her row" : "has no choice",
            ", and simulated paths need every choice. Drop the row, or give each unbroken spell an identifier of its own."
        );
    }

    /// <summary>The one branch that agrees with her next row, and where it leads.</summary>
    private (int Branch, double[]? Next) FindBranch(double[] state, int choice, int row, bool nextIsObserved)
    {
        evaluator.Set(0, state);
        evaluator.Run(1);
        double NextValue(int branch, StateVariable variable) =>
            variable.IsTrait ? state[variable.Index] : evaluator.NextState(branch, variable, 0);
        bool AgreesWithNextRow(int branch) =>
            tracked.All(variable => variable.IsRebuilt || NextValue(branch, variable) == data.States.Columns[variable.Index][row + 1]);
        var branches = evaluator.Rules.Payoffs[choice].Branches;
        var agreeing = branches.Where(branch => evaluator.IsPossible(branch, 0) && (!nextIsObserved || AgreesWithNextRow(branch))).ToList();

        // Where each row stands alone and moves do not count, branches matter only for where they take the discrete states.
        if (!isLatent && !model.IncludesMoves)
            agreeing = [.. agreeing.DistinctBy(branch => string.Join(' ', tracked.Select(variable => NextValue(branch, variable))))];
        if (agreeing is [])
            throw data.Error(
                row + 1,
                "is seen",
                $", but choice '{model.ChoiceNames[choice]}' cannot lead to her state there from her row before."
            );
        if (agreeing is not [var only])
            throw data.Error(
                row + 1,
                "is seen",
                ", but the data do not show which value of an event or a chain led there, and simulated paths cannot sum it out. "
                    + "Fill any gap, or give the event a 'distribution'."
            );
        double[] next = [.. state[..^1], state[^1] + 1];
        foreach (var variable in tracked.Concat(covariates))
            next[variable.Index] = NextValue(only, variable);
        return (only, next);
    }
}
