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
/// Cuts a panel into the stretches along which paths are simulated. With anything hidden, each person is one stretch. With
/// nothing hidden, a row's state says all that her past could, and each row is one.
/// </summary>
internal sealed class Spells(Model model, Observations data)
{
    private readonly TransitionEvaluator evaluator = new(model, BranchExpansion.Discrete(model, model.Rules, hiddenToo: true));
    private readonly StateVariable[] followed = [.. model.States.Where(state => !state.IsHidden && (!state.IsContinuous || state.IsTrait))];
    private readonly bool isLatent = IsLatent(model);

    /// <summary>Whether a path has to carry something from period to period that the data do not show.</summary>
    public static bool IsLatent(Model model) => model.States.Any(state => state.IsHidden || (state.IsContinuous && state.IsRebuilt));

    public List<SpellPeriod[]> Cut()
    {
        var errors = new InputErrors();
        var people = errors.Each(data.FirstRows, Follow);
        errors.ThrowIfAny();
        return isLatent
            ? people
            :
            [
                .. people.SelectMany(moments =>
                    moments.Where(spellPeriod => spellPeriod.Row >= 0).Select(spellPeriod => new[] { spellPeriod })
                ),
            ];
    }

    private SpellPeriod[] Follow(int row)
    {
        var moments = new List<SpellPeriod>();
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
            var inGap = state[^1] > data.Periods[row];
            var choice =
                model.ChoiceNames.Count == 1 ? 0
                : inGap ? -1
                : data.Choices[row];
            if (choice < 0)
                throw data.Error(
                    row,
                    inGap ? "has a gap after her row" : "has no choice",
                    ", and simulated paths need every choice. Drop the row, or give each unbroken spell an identifier of its own."
                );
            foreach (var variable in followed.Where(_ => !inGap))
                data.States.Columns[variable.Index][row] = state[variable.Index];
            var afresh = data.IsLast(row) || (data.GapFollows(row) && !isLatent && rebuilt is null);
            var arrives = !data.IsLast(row) && data.Periods[row + 1] == state[^1] + 1;
            var (branch, next) = afresh ? (-1, null) : Leave(state, choice, row, arrives);
            moments.Add(new(inGap ? -1 : row, state, choice, branch));
            if (data.IsLast(row))
                return [.. moments];
            row += afresh || arrives ? 1 : 0;
            state = data.States.Row(row);
            foreach (var column in next is null ? [] : followed.Select(variable => variable.Index).Append(model.PeriodColumn))
                state[column] = next![column];
        }
    }

    /// <summary>The one branch that agrees with her next row, and where it leads.</summary>
    private (int Branch, double[]? Next) Leave(double[] state, int choice, int row, bool arrives)
    {
        evaluator.Set(0, state);
        evaluator.Run(1);
        double Landing(int branch, StateVariable variable) =>
            variable.IsTrait ? state[variable.Index] : evaluator.NextState(branch, variable, 0);
        var agreeing = evaluator
            .Rules.Payoffs[choice]
            .Branches.Where(branch =>
                evaluator.IsPossible(branch, 0)
                && followed.All(variable =>
                    !arrives || variable.IsRebuilt || Landing(branch, variable) == data.States.Columns[variable.Index][row + 1]
                )
            )
            .ToList();
        // Where each row stands alone and moves do not count, branches matter only for where they take the discrete states.
        if (!isLatent && !model.IncludesMoves)
            agreeing = [.. agreeing.DistinctBy(branch => string.Join(' ', followed.Select(variable => Landing(branch, variable))))];
        if (agreeing is not [var only])
            throw data.Error(
                row + 1,
                "is seen",
                agreeing is []
                    ? $", but choice '{model.ChoiceNames[choice]}' cannot lead to her state there from her row before."
                    : ", but the data do not show which value of an event or a chain led there, and simulated paths cannot sum it out. Fill any gap, or give the event a 'distribution'."
            );
        double[] next = [.. state[..^1], state[^1] + 1];
        Array.ForEach(followed, variable => next[variable.Index] = Landing(only, variable));
        return (only, next);
    }
}
