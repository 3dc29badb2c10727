using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>The moves out of a state that agree with a person's next row, with their probabilities, or why none does.</summary>
internal sealed class Transitions(Model model, Observations data, TransitionEvaluator evaluator)
{
    private readonly StateVariable[] endogenous = [.. model.States.Where(state => !state.IsExogenous)];
    private readonly MarkovChain[] observedChains = [.. model.Rules.Chains.Where(chain => !chain.State.IsHidden)];
    private readonly double[][] columns = data.States.Columns;
    private readonly Dictionary<(ulong Branches, ulong Among), Expr> probabilities = [];
    private readonly List<(double[] Target, List<int> Branches)> targets = [];
    private readonly List<(double[] State, Expr Probability)> moves = [];
    private readonly List<int> agreeing = [];
    private readonly HashSet<Expr> densities = [];

    /// <summary>The continuous states whose next values only the data can tell.</summary>
    public StateVariable[] RandomStates { get; } =
    [.. model.States.Where(state => model.Rules.Branches.Any(branch => TransitionDensity.IsUnknown(branch.Next[state.Index])))];

    /// <summary>Whether a move's chance reads the state arrived at.</summary>
    public bool HasDensity(Expr probability) => densities.Contains(probability);

    /// <param name="place">The state's place in the mover's block.</param>
    /// <param name="choice">The choice made.</param>
    /// <param name="row">The row arrived at; -1 if the next period is not observed.</param>
    /// <param name="whole">Whether the observed states' own move must count, as it must when it says something of an unseen choice.</param>
    /// <param name="chainsApart">Whether observed chains are left to <see cref="ObservedChains"/>.</param>
    /// <returns>Valid until the next call.</returns>
    public List<(double[] State, Expr Probability)> From(int place, int choice, int row, bool whole, bool chainsApart)
    {
        FindTargets(place, choice, row);
        moves.Clear();
        foreach (var (target, branches) in targets)
            moves.Add((target, Probability(branches, whole || model.IncludesMoves ? null : agreeing)));
        foreach (var chain in model.Rules.Chains)
        {
            var column = chain.State.Index;
            var grid = chain.State.Grid!;
            var pinned = row >= 0 && !chain.State.IsHidden;
            var from = grid.Nearest(evaluator.Next(0, column, place));
            var count = moves.Count;
            for (var i = 0; i < count && pinned && chainsApart; i++)
                moves[i].State[column] = columns[column][row];
            if (pinned && chainsApart)
                continue;
            foreach (
                var to in Enumerable
                    .Range(0, chain.Size)
                    .Where(to => chain.Allows(from, to) && !(pinned && grid[to] != columns[column][row]))
            )
                moves.AddRange([
                    .. moves
                        .Take(count)
                        .Select(move =>
                            (
                                (double[])[.. move.State[..column], grid[to], .. move.State[(column + 1)..]],
                                move.Probability * chain.Matrix[from * chain.Size + to]
                            )
                        ),
                ]);
            moves.RemoveRange(0, count);
        }

        // A chain's chance has been multiplied in since the density was noted.
        if (RandomStates is not [] && model.IncludesMoves)
            densities.UnionWith(moves.Select(move => move.Probability));

        return moves;
    }

    /// <summary>The probabilities of the observed chains' moves from a row to the next, if they count. Refuses an impossible one.</summary>
    public IEnumerable<Expr> ObservedChains(int row)
    {
        foreach (var chain in observedChains)
        {
            var from = chain.State.Grid!.Nearest(columns[chain.State.Index][row]);
            var to = chain.State.Grid.Nearest(columns[chain.State.Index][row + 1]);
            if (!chain.Allows(from, to))
                throw Moved(chain.State, row, "its matrix gives that move probability 0.");
            if (model.IncludesMoves)
                yield return chain.Matrix[from * chain.Size + to];
        }
    }

    public void CheckGap(int row, StateVariable[] rebuilt)
    {
        if (rebuilt is [var first, ..])
            throw data.Error(
                row + 1,
                "is seen",
                $" but not in the one before; the last row was {data.PeriodColumn} {data.Periods[row]}. State '{first.Name}' cannot be rebuilt across a gap."
            );
        if (
            endogenous.FirstOrDefault(state =>
                state.IsTrait && !state.IsHidden && columns[state.Index][row] != columns[state.Index][row + 1]
            ) is
            { } trait
        )
            throw Moved(trait, row, "it has no 'next' and so must stay the same.");
        if (data.Periods[row + 1] - (long)data.Periods[row] > 1000 && (model.IncludesMoves || model.HasHiddenStates))
            throw data.Error(
                row + 1,
                "is seen",
                $" after a gap of over 1,000 periods since {data.Periods[row]}. Periods must be whole numbers one apart."
            );
    }

    public InputException Incompatibility(int place, int choice, int row)
    {
        var possible = model.Rules.Payoffs[choice].Branches.Where(branch => evaluator.IsPossible(branch, place)).ToList();
        foreach (var state in endogenous)
        {
            var allowed = possible.Select(branch => evaluator.Next(branch, state.Index, place)).Distinct().Order().ToList();
            if (state.Column is null && allowed is [var beyond, ..] && allowed.All(value => double.IsNaN(state.Match(value))))
                return data.Error(row + 1, $"reaches {state.Name} {Wording.Show(beyond)}", $", but the model's {state.DescribeValues()}.");
            if (state.Column is not null && !possible.Any(branch => Agrees(state, branch, place, row + 1)))
            {
                return Moved(
                    state,
                    row,
                    state.IsTrait
                        ? "it has no 'next' and so must stay the same."
                        : $"after '{model.ChoiceNames[choice]}' the model allows only {Wording.List(allowed.Select(Wording.Show), "or")}."
                );
            }
        }

        return data.Error(
            row + 1,
            "is seen",
            $", but no outcome of the events leads to her state there from {model.Describe(evaluator.Row(place))} after '{model.ChoiceNames[choice]}'."
        );
    }

    private static ulong Key(List<int>? branches) =>
        branches?.Aggregate(1UL, (hash, branch) => RandomStream.Scramble(hash + (ulong)branch)) ?? 0;

    /// <summary>A continuous state's sure move need agree only to the digits that a file is likely to keep.</summary>
    private bool Agrees(StateVariable state, int branch, int place, int row)
    {
        var next = evaluator.Next(branch, state.Index, place);
        var seen = columns[state.Index][row];
        if (!state.IsContinuous || state.IsTrait)
            return state.Match(next) == seen;
        var (low, high) = state.Interval!.In(evaluator.Period(place));
        return TransitionDensity.IsUnknown(model.Rules.Branches[branch].Next[state.Index]) || Math.Abs(next - seen) <= 1e-4 * (high - low);
    }

    /// <summary>Groups the branches that agree with the row by where they lead.</summary>
    private void FindTargets(int place, int choice, int row)
    {
        targets.Clear();
        agreeing.Clear();
        Span<double> target = stackalloc double[model.States.Count + 1];
        target.Clear();
        target[^1] = model.IsFinite ? evaluator.Period(place) + 1 : 0;
        // A sure move that lands on her state has a probability, beside which another's density counts for nothing.
        var all = model.Rules.Payoffs[choice].Branches;
        var fewest = int.MaxValue;
        int Drifts(int branch) => model.Rules.Branches[branch].Next.Count(TransitionDensity.IsUnknown);
        foreach (var branch in RandomStates is [] ? all : [.. all.OrderBy(Drifts)])
        {
            if (RandomStates is not [] && Drifts(branch) > fewest)
                break;
            var agrees = evaluator.IsPossible(branch, place);
            for (var i = 0; i < endogenous.Length && agrees; i++)
            {
                var state = endogenous[i];
                var seen = row >= 0 && endogenous[i].Column is not null;
                target[state.Index] = seen ? columns[state.Index][row] : state.Match(evaluator.Next(branch, state.Index, place));
                agrees = seen ? Agrees(state, branch, place, row) : !double.IsNaN(target[state.Index]);
            }

            if (!agrees)
                continue;
            agreeing.Add(branch);
            fewest = RandomStates is [] ? 0 : Drifts(branch);
            var same = 0;
            while (same < targets.Count && !target.SequenceEqual(targets[same].Target))
                same++;
            if (same == targets.Count)
                targets.Add((target.ToArray(), []));
            targets[same].Branches.Add(branch);
        }
    }

    /// <summary>The probability of some branches, given that it was one of a wider set if that is not null.</summary>
    private Expr Probability(List<int> branches, List<int>? among)
    {
        if (branches.Count == among?.Count)
            return 1;
        Expr Density(Branch branch) =>
            among is null
                ? TransitionDensity.Density(
                    model,
                    branch,
                    state => Expr.Column(model.PeriodColumn + 1 + state.Index),
                    "Or set [data] moves = \"omit\"."
                )
                : 1;
        Expr Total(List<int> some) =>
            Expr.Sum(some.Select(index => model.Rules.Branches[index]).Select(branch => branch.Probability * Density(branch)));
        var key = (Key(branches), Key(among));
        return probabilities.TryGetValue(key, out var known)
            ? known
            : probabilities[key] = among is null ? Total(branches) : Total(branches) / Total(among);
    }

    private InputException Moved(StateVariable state, int row, string incompatibility) =>
        data.Error(
            row + 1,
            $"moves from {state.Name} {Wording.Show(columns[state.Index][row])} to {Wording.Show(columns[state.Index][row + 1])}",
            $", but {incompatibility}"
        );
}
