using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>The moves out of a state that agree with a person's next row, with their probabilities, or why none does.</summary>
/// <remarks>
/// Let B be the choice's branches that agree with the row, p_b their probabilities, and f_b the density with which each takes the
/// randomly moving continuous states to their observed values. Where moves count, P(s') = Σ_{b leads to s'} p_b f_b. Where they are
/// omitted, it is conditional on the observed move: P(s') = Σ_{b leads to s'} p_b / Σ_{b in B} p_b. Both sums over b that leads to s'
/// are within B. Each chain's transition probability then multiplies P(s'), unless it is left to <see cref="ObservedChains"/>.
/// </remarks>
internal sealed class Transitions(Model model, Observations data, TransitionEvaluator evaluator, MoveMatcher matcher)
{
    private const int MaxGap = 1000;

    private readonly StateVariable[] endogenous = [.. model.States.Where(state => !state.IsExogenous && state.Role is null)];
    private readonly StateVariable[] covariates = [.. model.States.Where(state => state.Role is not null)];
    private readonly MarkovChain[] observedChains = [.. model.Rules.Chains.Where(chain => !chain.State.IsHidden && !chain.IsIndependent)];
    private readonly double[][] columns = data.States.Columns;
    private readonly Dictionary<(ulong Branches, ulong Given), Expr> probabilities = [];
    private readonly List<(double[] Target, List<int> Branches)> targets = [];
    private readonly List<(double[] State, Expr Probability)> moves = [];
    private readonly List<int> agreeing = [];
    private readonly List<(int Branch, MoveMatch Match)> matches = [];
    private readonly HashSet<Expr> densities = [];

    /// <summary>The continuous states whose next values only the data can tell.</summary>
    public StateVariable[] RandomStates { get; } =
    [.. model.States.Where(state => model.Rules.Branches.Any(branch => TransitionDensity.IsUnknown(branch.Next[state.Index])))];

    public bool MatchesContinuousStates => matcher.HasStates;

    /// <summary>How well the moves last found explain the row's continuous states.</summary>
    public MoveMatch Match { get; private set; }

    /// <summary>Whether they were preferred to another that rounding could explain too.</summary>
    public bool IsAmbiguous { get; private set; }

    /// <summary>Whether a move's probability reads the state arrived at.</summary>
    public bool HasDensity(Expr probability) => densities.Contains(probability);

    /// <summary>The states that can follow a choice, with their probabilities.</summary>
    /// <param name="lane">The state's lane in the evaluator's block.</param>
    /// <param name="choice">The choice made.</param>
    /// <param name="row">The row arrived at; -1 if the next period is not observed.</param>
    /// <param name="countsObservedMove">
    /// Whether the observed states' own move must count, as it must when it says something of an unseen choice.
    /// </param>
    /// <param name="separatesChains">Whether observed chains are left to <see cref="ObservedChains"/>.</param>
    /// <returns>Valid until the next call.</returns>
    public List<(double[] State, Expr Probability)> From(int lane, int choice, int row, bool countsObservedMove, bool separatesChains)
    {
        FindTargets(lane, choice, row);
        moves.Clear();
        foreach (var (target, branches) in targets)
            moves.Add((target, Probability(branches, countsObservedMove || model.IncludesMoves ? null : agreeing)));
        foreach (var chain in model.Rules.Chains)
        {
            // The covariates of a row are taken as given, and only those of a gap are summed out.
            if (!chain.IsIndependent || row < 0)
                ApplyChain(chain, lane, row, separatesChains);
        }

        // A chain's probability has been multiplied in since the density was noted.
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
                throw ImpossibleMove(chain.State, row, "its matrix gives that move probability 0.");
            if (model.IncludesMoves)
                yield return chain.Matrix[from * chain.Size + to];
        }
    }

    /// <summary>Refuses a gap after a row that no history can cross.</summary>
    public void CheckGap(int row, StateVariable[] rebuilt)
    {
        if (rebuilt is [var first, ..])
            throw data.Error(
                row + 1,
                "is seen",
                $" but not in the one before; the last row was {data.PeriodColumn} {data.Periods[row]}. "
                    + $"State '{first.Name}' cannot be rebuilt across a gap."
            );
        var trait = endogenous.FirstOrDefault(state =>
            state.IsTrait && !state.IsHidden && columns[state.Index][row] != columns[state.Index][row + 1]
        );
        if (trait is not null)
            throw ImpossibleMove(trait, row, "it has no 'next' and so must stay the same.");
        if (data.Periods[row + 1] - (long)data.Periods[row] > MaxGap && (model.IncludesMoves || model.HasHiddenStates))
            throw data.Error(
                row + 1,
                "is seen",
                $" after a gap of over 1,000 periods since {data.Periods[row]}. Periods must be whole numbers one apart."
            );
    }

    /// <summary>Why no branch of a choice leads from a row to the next.</summary>
    public InputException Incompatibility(int lane, int choice, int row)
    {
        var possible = model.Rules.Payoffs[choice].Branches.Where(branch => evaluator.IsPossible(branch, lane)).ToList();
        foreach (var state in endogenous)
        {
            var allowed = possible.Select(branch => evaluator.Next(branch, state.Index, lane)).Distinct().Order().ToList();
            if (state.Column is null && allowed is [var beyond, ..] && allowed.All(value => double.IsNaN(state.Match(value))))
                return data.Error(row + 1, $"reaches {state.Name} {Wording.Show(beyond)}", $", but the model's {state.DescribeValues()}.");
            if (state.Column is null || possible.Any(branch => Agrees(state, branch, lane, row + 1)))
                continue;
            if (state.IsTrait)
                return ImpossibleMove(state, row, "it has no 'next' and so must stay the same.");
            var values = Wording.List(allowed.Select(Wording.Show), "or");
            return ImpossibleMove(state, row, $"after '{model.ChoiceNames[choice]}' the model allows only {values}.");
        }

        var origin = model.Describe(evaluator.Row(lane));
        return data.Error(
            row + 1,
            "is seen",
            $", but no outcome of the events leads to her state there from {origin} after '{model.ChoiceNames[choice]}'."
        );
    }

    private static ulong Hash(List<int>? branches) =>
        branches?.Aggregate(1UL, (hash, branch) => RandomStream.Scramble(hash + (ulong)branch)) ?? 0;

    /// <summary>Replaces each move by one for each value that a chain can take next.</summary>
    private void ApplyChain(MarkovChain chain, int lane, int row, bool separatesChains)
    {
        var column = chain.State.Index;
        var grid = chain.State.Grid!;
        var isObserved = row >= 0 && !chain.State.IsHidden;
        if (isObserved && separatesChains)
        {
            foreach (var move in moves)
                move.State[column] = columns[column][row];
            return;
        }

        var from = grid.Nearest(evaluator.Next(0, column, lane));
        var count = moves.Count;
        for (var to = 0; to < chain.Size; to++)
        {
            if (!chain.Allows(from, to) || (isObserved && grid[to] != columns[column][row]))
                continue;
            for (var i = 0; i < count; i++)
            {
                double[] state = [.. moves[i].State];
                state[column] = grid[to];
                if (chain.IsIndependent)
                    model.Covariates!.SetFresh(to, state);
                moves.Add((state, moves[i].Probability * chain.Probability(from, to)));
            }
        }

        moves.RemoveRange(0, count);
    }

    /// <summary>Whether a branch can take a state to its value in a row.</summary>
    private bool Agrees(StateVariable state, int branch, int lane, int row) =>
        state.IsContinuous && !state.IsTrait
            ? matcher.Match(evaluator, branch, lane, row, state) is not null
            : state.Match(evaluator.Next(branch, state.Index, lane)) == columns[state.Index][row];

    /// <summary>Writes where a branch takes the endogenous states. False if that is off a grid, or not the row's discrete state.</summary>
    private bool FindTarget(int branch, int lane, int row, Span<double> target)
    {
        foreach (var state in endogenous)
        {
            var isMatched = row >= 0 && state is { IsContinuous: true, IsTrait: false, Column: not null };
            var next = isMatched ? columns[state.Index][row] : state.Match(evaluator.Next(branch, state.Index, lane));
            if (double.IsNaN(next) || (row >= 0 && state.Column is not null && next != columns[state.Index][row]))
                return false;
            target[state.Index] = next;
        }

        foreach (var state in covariates)
            target[state.Index] = row >= 0 ? columns[state.Index][row] : evaluator.Next(branch, state.Index, lane);
        return true;
    }

    /// <summary>Of the branches that agree with a row, those that best explain its continuous states.</summary>
    private int[] Nearest(int[] branches, int lane, int row, Span<double> target)
    {
        matches.Clear();
        foreach (var branch in branches)
        {
            var agrees = evaluator.IsPossible(branch, lane) && FindTarget(branch, lane, row, target);
            if (agrees && matcher.Match(evaluator, branch, lane, row) is { } match)
                matches.Add((branch, match));
        }

        if (matches is [])
            return [];
        if (matches.Count == branches.Length && matches.TrueForAll(entry => entry.Match == matches[0].Match))
        {
            Match = matches[0].Match;
            return branches;
        }

        Match = matches.Select(entry => entry.Match).Aggregate(MoveMatch.Better);
        bool IsRival(MoveMatch other) => !other.IsBeyondRounding && other.Densities == Match.Densities && other.IsWorseThan(Match);
        IsAmbiguous = matches.Any(entry => IsRival(entry.Match));
        return [.. matches.Where(entry => !entry.Match.IsWorseThan(Match)).Select(entry => entry.Branch)];
    }

    /// <summary>Groups the branches that agree with the row by where they lead.</summary>
    private void FindTargets(int lane, int choice, int row)
    {
        targets.Clear();
        agreeing.Clear();
        Match = default;
        IsAmbiguous = false;
        Span<double> target = stackalloc double[model.States.Count + 1];
        target.Clear();
        target[^1] = model.IsFinite ? evaluator.Period(lane) + 1 : 0;

        var all = model.Rules.Payoffs[choice].Branches;
        foreach (var branch in row >= 0 && matcher.HasStates ? Nearest(all, lane, row, target) : all)
        {
            if (!evaluator.IsPossible(branch, lane) || !FindTarget(branch, lane, row, target))
                continue;
            agreeing.Add(branch);
            var same = 0;
            while (same < targets.Count && !target.SequenceEqual(targets[same].Target))
                same++;
            if (same == targets.Count)
                targets.Add((target.ToArray(), []));
            targets[same].Branches.Add(branch);
        }
    }

    /// <summary>The probability of some branches, conditional on a wider set if that is not null.</summary>
    private Expr Probability(List<int> branches, List<int>? given)
    {
        if (branches.Count == given?.Count)
            return 1;
        var key = (Hash(branches), Hash(given));
        if (probabilities.TryGetValue(key, out var known))
            return known;

        Expr Arrival(StateVariable state) => Expr.Column(model.PeriodColumn + 1 + state.Index);
        Expr Density(Branch branch) =>
            given is null ? TransitionDensity.Density(model, branch, Arrival, "Or set [data] moves = \"omit\".") : 1;
        Expr Total(List<int> indices) =>
            Expr.Sum(indices.Select(index => model.Rules.Branches[index]).Select(branch => branch.Probability * Density(branch)));
        var probability = given is null ? Total(branches) : Total(branches) / Total(given);
        probabilities[key] = probability;
        return probability;
    }

    private InputException ImpossibleMove(StateVariable state, int row, string reason) =>
        data.Error(
            row + 1,
            $"moves from {state.Name} {Wording.Show(columns[state.Index][row])} to {Wording.Show(columns[state.Index][row + 1])}",
            $", but {reason}"
        );
}
