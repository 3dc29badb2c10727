using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>
/// Follows each person from row to row. It refuses what the model rules out, fills in rebuilt states, and finds the
/// branches that explain each move.
/// </summary>
internal sealed class MoveReader(Model model, Observations data)
{
    private readonly Mover mover = new(model, model.Rules);
    private readonly StateVariable[] rebuilt = [.. model.States.Where(state => state.Column is null)];
    private readonly StateVariable[] observed = [.. model.States.Where(state => state.Column is not null && !state.IsExogenous)];
    private readonly bool[][] chainAllows = [.. model.Rules.Chains.Select(chain => chain.Matrix.Select((_, cell) => chain.Allows(cell / chain.Size, cell % chain.Size)).ToArray())];
    private readonly double[][] columns = data.States.Columns;
    private readonly Problems problems = new();
    private readonly List<int> matches = [];

    /// <summary>For each row, the branches that lead to the person's next row; null if none follows directly.</summary>
    public static int[]?[] Read(Model model, Observations data) => new MoveReader(model, data).Read();

    private int[]?[] Read()
    {
        var moves = new int[]?[data.Choices.Length];
        foreach (var rows in Waves().SelectMany(wave => wave.Chunk(Block.Size)))
        {
            mover.Load(columns, rows);
            for (var place = 0; place < rows.Length; place++)
            {
                try
                {
                    moves[rows[place]] = Follow(rows[place], place);
                }
                catch (InputException problem)
                {
                    problems.Add(problem);
                }
            }

            // A rebuilt state is wrong from its first fault on, so later complaints would mislead.
            if (rebuilt.Length > 0)
                problems.ThrowIfAny();
        }

        foreach (var (choice, payoff) in model.Rules.Payoffs.Index().Where(payoff => !payoff.Item.Available.Is(1)))
        {
            var available = data.States.Evaluate(payoff.Available.WithParametersUnknown(), []);
            foreach (var row in Enumerable.Range(0, moves.Length).Where(row => data.Choices[row] == choice && available[row] == 0))
                problems.Add(data.Error(row, $"chooses '{model.ChoiceNames[choice]}'", $", but that is not available at {model.Describe(data.States.Row(row))}."));
        }

        problems.ThrowIfAny();
        return moves;
    }

    /// <summary>Groups of rows that can be worked on together: with rebuilt states, everyone's first row, then everyone's second.</summary>
    private IEnumerable<int[]> Waves()
    {
        if (rebuilt.Length == 0)
        {
            yield return [.. Enumerable.Range(0, data.Choices.Length)];
            yield break;
        }

        for (var wave = data.FirstRows.ToArray(); wave.Length > 0; wave = [.. wave.Where(row => !data.IsLast(row)).Select(row => row + 1)])
            yield return wave;
    }

    private int[]? Follow(int row, int place)
    {
        if (rebuilt.Length > 0 && model.IsFinite && data.IsFirst(row) && data.Periods[row] != model.FirstPeriod)
            throw data.Error(row, "is first seen", $", but state '{rebuilt[0].Name}' is rebuilt, which needs every row from period {model.FirstPeriod}.");
        if (data.IsLast(row))
            return null;

        var choice = data.Choices[row];
        var branches = model.Rules.Payoffs[choice].Branches;
        if (branches.Length == 0)
            throw data.Error(row + 1, "is seen again", $" after choosing '{model.ChoiceNames[choice]}', which stops the problem. Drop the later rows.");
        if (data.Periods[row + 1] != data.Periods[row] + 1)
            return CheckGap(row);

        CheckChains(row);
        matches.Clear();
        var anyPossible = false;
        foreach (var branch in branches)
        {
            anyPossible |= mover.Possible(branch, place);
            if (mover.Possible(branch, place) && Contradicted(branch, row, place) is null)
                matches.Add(branch);
        }

        // A choice that is not available has no possible branch, and is reported as what it is.
        if (!anyPossible)
            return null;
        if (matches.Count == 0)
            throw ImpossibleMove(row, place);
        foreach (var state in rebuilt)
            Rebuild(state, row, place);
        return [.. matches];
    }

    private int[]? CheckGap(int row)
    {
        if (rebuilt.Length > 0 || model.IncludesMoves)
        {
            var reason = rebuilt.Length > 0
                ? $"State '{rebuilt[0].Name}' cannot be rebuilt across a gap."
                : "The likelihood includes moves, so give each unbroken spell an identifier of its own.";
            throw data.Error(row + 1, "is seen", $" but not in the one before; the last row was {data.PeriodColumn} {data.Periods[row]}. {reason}");
        }

        return observed.FirstOrDefault(state => state.IsTrait && columns[state.Index][row] != columns[state.Index][row + 1]) is { } trait
            ? throw Moved(trait, row, "it has no 'next' and so must stay the same.")
            : null;
    }

    private void CheckChains(int row)
    {
        for (var i = 0; i < chainAllows.Length; i++)
        {
            var state = model.Rules.Chains[i].State;
            var (grid, values) = (state.Grid!, columns[state.Index]);
            if (!state.IsAutoregressive && !chainAllows[i][grid.Nearest(values[row]) * grid.Count + grid.Nearest(values[row + 1])])
                throw Moved(state, row, "its matrix gives that move probability 0.");
        }
    }

    /// <summary>The first observed state whose next value is not the one that a branch leads to.</summary>
    private StateVariable? Contradicted(int branch, int row, int place)
    {
        foreach (var state in observed)
        {
            if (state.Match(mover.Next(branch, state.Index, place)) != columns[state.Index][row + 1])
                return state;
        }

        return null;
    }

    private void Rebuild(StateVariable state, int row, int place)
    {
        var next = mover.Next(matches[0], state.Index, place);
        foreach (var branch in matches)
        {
            if (!mover.Next(branch, state.Index, place).Equals(next))
                throw data.Error(row + 1, $"could have more than one {state.Name}", ": it depends on an event that the data do not reveal, so it cannot be rebuilt. Give it a column.");
        }

        if (double.IsNaN(columns[state.Index][row + 1] = state.Match(next)))
            throw data.Error(row + 1, $"reaches {state.Name} {Wording.Show(next)}", $", but the model's {state.DescribeValues()}.");
    }

    private InputException ImpossibleMove(int row, int place)
    {
        var choice = data.Choices[row];
        var possible = model.Rules.Payoffs[choice].Branches.Where(branch => mover.Possible(branch, place)).ToList();
        foreach (var state in observed)
        {
            var allowed = possible.Select(branch => mover.Next(branch, state.Index, place)).Distinct().Order().ToList();
            if (allowed.Any(value => state.Match(value) == columns[state.Index][row + 1]))
                continue;
            return Moved(state, row, state.IsTrait
                ? "it has no 'next' and so must stay the same."
                : $"after '{model.ChoiceNames[choice]}' the model allows only {Wording.List(allowed.Select(Wording.Show), "or")}.");
        }

        return data.Error(row + 1, $"is at {model.Describe(data.States.Row(row + 1))}", $", but no outcome of the events leads there from {model.Describe(data.States.Row(row))} after '{model.ChoiceNames[choice]}'.");
    }

    private InputException Moved(StateVariable state, int row, string objection) => data.Error(
        row + 1, $"moves from {state.Name} {Wording.Show(columns[state.Index][row])} to {Wording.Show(columns[state.Index][row + 1])}", $", but {objection}");
}
