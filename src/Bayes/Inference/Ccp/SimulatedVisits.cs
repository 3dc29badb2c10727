using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.Ccp;

/// <summary>
/// The states that follow each choice at some origins, on paths drawn under first-stage probabilities. Immutable once built.
/// </summary>
/// <remarks>
/// At each step every path branches by its probabilities, and paths that meet are merged. Where that leaves too many, the lightest are
/// thinned at random without bias (Fearnhead and Clifford 2003). So a small model has no simulation error, and a large one far less than
/// independent paths would. The exogenous chains' moves are drawn.
/// </remarks>
internal sealed class SimulatedVisits
{
    private const int MaxHorizon = 1000;
    private const double NegligibleDiscount = 1e-5;

    /// <summary>The steps of all paths together, by default and at most.</summary>
    private const double DefaultSteps = 3e7;
    private const double MaxSteps = 4e9;
    private const int MaxStates = 5_000_000;

    private readonly Model model;
    private readonly FirstStageFit fit;
    private readonly TransitionEvaluator transitions;
    private readonly RowIndex states;

    /// <summary>By state; null until a path leaves it.</summary>
    private readonly List<Node?> nodes = [];
    private readonly double[] scratch;

    /// <summary>The visits so far, and the paths' ends before and after the chains move.</summary>
    private readonly Tally visits = new();
    private readonly Tally arrivals = new();
    private readonly Tally moved = new();

    public SimulatedVisits(Model model, Table origins, FirstStageFit fit, CancellationToken cancellation)
    {
        var rules = model.Rules;
        (this.model, this.fit, states, scratch) = (model, fit, new(model.PeriodColumn + 1), new double[model.PeriodColumn + 1]);
        transitions = new(model, rules, [rules.Discount, .. rules.Branches.Select(branch => branch.Probability), .. fit.Formulas]);
        var patience = origins.Evaluate(rules.Discount, []).Max();
        Horizon = model.IsFinite ? model.LayerCount : (int)Math.Clamp(Math.Log(NegligibleDiscount) / Math.Log(patience) + 1, 1, MaxHorizon);
        var steps = (double)origins.Rows * rules.Payoffs.Count * Horizon;
        Paths = model.SolverOptions.Paths ?? (int)Math.Clamp(DefaultSteps / steps, 20, 2000);
        if (steps * Paths > MaxSteps)
            throw TooMany();

        Sums = new (int[], double[])[origins.Rows * rules.Payoffs.Count];
        using var stage = Input.SetupStage.Begin("Simulating paths", origins.Rows);
        for (var origin = 0; origin < origins.Rows; origin++)
        {
            cancellation.ThrowIfCancellationRequested();
            stage.Report(origin);
            for (var choice = 0; choice < rules.Payoffs.Count; choice++)
                Sums[choice * origins.Rows + origin] = Follow(Number(origins.Row(origin)), choice);
        }

        // Some states are only passed through, before the chains move.
        var visited = Enumerable.Range(0, nodes.Count).Where(state => nodes[state] is not null).ToArray();
        States = Table.Of(Array.ConvertAll(visited, state => states[state].ToArray()), scratch.Length);
        Probabilities = [.. rules.Payoffs.Select((_, choice) => Array.ConvertAll(visited, state => nodes[state]!.Choices[choice]))];
        foreach (var (numbers, _) in Sums)
            Array.ConvertAll(numbers, state => Array.BinarySearch(visited, state)).CopyTo(numbers, 0);
        nodes.Clear();
    }

    public int Paths { get; }

    /// <summary>The most periods that a path is followed for.</summary>
    public int Horizon { get; }

    public Table States { get; }

    /// <summary>By choice and state.</summary>
    public double[][] Probabilities { get; }

    /// <summary>
    /// By choice and then origin: the states that follow, and the mean number of visits to each, discounted to the next period.
    /// </summary>
    public (int[] States, double[] Weights)[] Sums { get; }

    private InputException TooMany() => new(model.Source.Location, "so many paths would take too long, or too much memory. Lower `Paths`.");

    private (int[] States, double[] Weights) Follow(int origin, int first)
    {
        var random = new RandomStream(0);
        if (NodeOf(origin).Choices[first] > 0)
            Branch(NodeOf(origin), first, 1);
        for (var step = 0; step < Horizon && !arrivals.IsEmpty; step++)
        {
            var (states, weights) = (model.Rules.Chains is [] ? arrivals : MoveChains(random)).Take();
            Thin(weights, random);
            for (var path = 0; path < states.Length; path++)
            {
                if (weights[path] == 0)
                    continue;
                var node = NodeOf(states[path]);
                visits.Add(states[path], weights[path]);
                for (var choice = 0; choice < node.Choices.Length; choice++)
                    Branch(node, choice, weights[path] * node.Discount * node.Choices[choice]);
            }
        }

        arrivals.Take();
        return visits.Take();
    }

    private void Branch(Node node, int choice, double weight)
    {
        foreach (var branch in node.Successors is [] ? [] : model.Rules.Payoffs[choice].Branches)
            arrivals.Add(node.Successors[branch], weight * node.Branches[branch]);
    }

    /// <summary>
    /// Leaves about <see cref="Paths"/> weights above 0. Those under c become c with probability w/c, by systematic sampling.
    /// </summary>
    private void Thin(double[] weights, RandomStream random)
    {
        if (weights.Length <= Paths)
            return;
        double[] sorted = [.. weights];
        Array.Sort(sorted);
        var (light, kept) = (Simd.Sum(sorted), 0);
        while (kept < Paths - 1 && sorted[^(kept + 1)] * (Paths - kept) > light)
            light -= sorted[^++kept];
        var threshold = Simd.Sum(sorted.AsSpan(..^kept)) / (Paths - kept);
        var position = threshold * random.NextDouble();
        foreach (ref var weight in weights.AsSpan())
        {
            if (weight >= threshold)
                continue;
            position += weight;
            weight = position >= threshold ? threshold : 0;
            position -= weight;
        }
    }

    /// <summary>Each arrival has its share of the draws, and at least one.</summary>
    private Tally MoveChains(RandomStream random)
    {
        var (from, weights) = arrivals.Take();
        var total = Simd.Sum(weights);
        foreach (var (state, weight) in from.Zip(weights))
        {
            var draws = (int)Math.Ceiling(weight / total * Paths);
            for (var draw = 0; draw < draws; draw++)
            {
                states[state].CopyTo(scratch);
                foreach (var chain in model.Rules.Chains)
                {
                    var (grid, column) = (chain.State.Grid!, chain.State.Index);
                    var row = (chain.Matrix, First: grid.Nearest(scratch[column]) * chain.Size);
                    var uniform = chain == model.Rules.Chains[0] ? (draw + random.NextDouble()) / draws : random.NextDouble();
                    scratch[column] = grid[
                        ChoiceSampler.InverseCdf(chain.Size, uniform, row, static (at, to) => at.Matrix[at.First + to].Value)
                    ];
                }

                moved.Add(Number(scratch), weight / draws);
            }
        }

        return moved;
    }

    private int Number(ReadOnlySpan<double> state)
    {
        var number = states.Add(state);
        if (number < nodes.Count)
            return number;
        nodes.Add(number < MaxStates ? null : throw TooMany());
        return number;
    }

    private Node NodeOf(int state)
    {
        if (nodes[state] is { } known)
            return known;
        var (row, count) = (states[state].ToArray(), model.Rules.Branches.Count);
        transitions.Set(0, row);
        transitions.Run(1);
        double[] Extras(int first, int length) => [.. Enumerable.Range(first, length).Select(extra => transitions.Extra(extra, 0))];
        int Successor(int branch) => transitions.IsPossible(branch, 0) ? Number(transitions.NextState(branch, 0, scratch)) : -1;
        int[] successors = row[^1] == model.LastPeriod ? [] : [.. Enumerable.Range(0, count).Select(Successor)];
        return nodes[state] = new(
            transitions.Extra(0, 0),
            fit.At(row, Extras(1 + count, fit.Formulas.Length)),
            Extras(1, count),
            successors
        );
    }

    /// <summary>
    /// A state's discount, the probabilities of its choices and branches, and where each branch leads before the chains move.
    /// </summary>
    private sealed record Node(double Discount, double[] Choices, double[] Branches, int[] Successors);

    /// <summary>Weights by state, of which few are above 0.</summary>
    private sealed class Tally
    {
        private readonly List<int> met = [];
        private double[] weights = [];

        public bool IsEmpty => met.Count == 0;

        public void Add(int state, double weight)
        {
            if (!(weight > 0))
                return;
            if (weights.Length <= state)
                Array.Resize(ref weights, 2 * state + 2);
            if (weights[state] == 0)
                met.Add(state);
            weights[state] += weight;
        }

        /// <summary>Returns them all, and is left empty.</summary>
        public (int[] States, double[] Weights) Take()
        {
            var (states, taken) = (met.ToArray(), new double[met.Count]);
            for (var k = 0; k < states.Length; k++)
                (taken[k], weights[states[k]]) = (weights[states[k]], 0);
            met.Clear();
            return (states, taken);
        }
    }
}
