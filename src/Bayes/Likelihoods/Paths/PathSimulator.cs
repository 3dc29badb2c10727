using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Solving.Splines;
using Bayes.States;

namespace Bayes.Likelihoods.Paths;

/// <summary>
/// Simulates every path through the observed choices, with the optimal controls at its own shocks, and carries the adjoints of
/// its results back to the parameters and the solution. One instance serves one thread.
/// </summary>
/// <remarks>
/// A path's discrete states, choices d_t and draws are fixed. Its continuous states x start at x_0(θ), and at depth t
/// <code>
/// v_tj    = max_u v_j(x_t, u), attained at u_tj, for each choice j
/// r_t     = r(x_t, u_td, v_t), with d = d_t
/// x_{t+1} = f(x_t, u_td)
/// </code>
/// where v_j is a <see cref="ChoiceObjective"/>, f is the transition of the branch taken, and r is <see cref="Results"/>. With σ the
/// taste scale, choice j has the log probability v_tj / σ - log Σ_k exp(v_tk / σ). The inputs of the step's formulas are x, the
/// shares u_td, the scores, and then the values v_t.
/// </remarks>
internal sealed class PathSimulator
{
    /// <summary>A block that is shared has its own adjoint of the whole solution to add up, so it must cost far more than that.</summary>
    private const int SharedCostPerEntry = 5;

    private static readonly int[] AllLanes = [.. Enumerable.Range(0, Block.Size)];

    private readonly SplineProblem problem;
    private readonly Table starts;
    private readonly ControlBlock[] stages;
    private readonly ControlOptimizer[] optimizers;
    private readonly ControlBlock people;
    private readonly int[] continuous;
    private readonly int controls;
    private readonly int inputs;
    private readonly Expr[] leaves;

    /// <summary>The log weight of the start, then the first continuous states.</summary>
    private readonly Expr[] startFormulas;
    private readonly BlockProgram start;

    /// <summary>The results, then the next continuous states.</summary>
    private readonly Expr[] stepFormulas;
    private readonly BlockProgram step;

    /// <summary>By depth, continuous state and path.</summary>
    private readonly double[][][] states;

    /// <summary>By choice, depth, quantity and path. The quantities are the choice's value and then its optimal shares.</summary>
    private readonly double[][][][] optima;
    private readonly int[] activeLanes = new int[Block.Size];
    private readonly double[] choiceShares = new double[Block.Size];

    /// <summary>Null unless the paths are worth sharing among threads.</summary>
    private readonly Workers<PathSimulator>? workers;
    private (ReverseProgram Start, ReverseProgram Step)? reverse;
    private AdjointBuffers? blockAdjoints;
    private double[] loaded = [];

    public PathSimulator(PathLikelihoodData data)
        : this(data, data.Starts, data.Stages) { }

    /// <summary>Simulates other paths than the data's own, laid out in the same way. Their scores may change between runs.</summary>
    public PathSimulator(PathLikelihoodData data, Table starts, ControlBlock[] stages)
        : this(data, starts, stages, results: null)
    {
        var minCost = SharedCostPerEntry * data.Problem.Size * Paths.BlockCount + Parallelism.MinSharedCost;
        if (Paths.BlockCount > 1 && data.Cost > minCost)
            workers = new(this, () => new(data, starts, stages, this), other => other.Load(loaded));
    }

    /// <summary>Given another's results, it writes to those, as that one's helper.</summary>
    private PathSimulator(PathLikelihoodData data, Table starts, ControlBlock[] stages, PathSimulator? results)
    {
        problem = data.Problem;
        var model = problem.Model;
        var variables = problem.Variables;
        this.starts = starts;
        this.stages = stages;
        optimizers = problem.NewOptimizers();
        people = new(variables);
        controls = model.ControlNames.Count;
        inputs = variables.Inputs;
        continuous = Array.ConvertAll(problem.Grid.Continuous, state => state.Index);
        leaves =
        [
            .. variables.Columns,
            variables.Extra(0),
            variables.Extra(1),
            .. Enumerable.Range(0, variables.Scores - variables.Shocks).Select(variables.EventScore),
        ];

        startFormulas = PathFormulas.Start(data);
        start = new(starts, startFormulas, BlockMode.Hoisted);
        stepFormulas = PathFormulas.Step(data);
        step = new(Table.Blank(Block.Size, 0), stepFormulas, BlockMode.Plain);
        double[][][] ByDepth(int columns) => Array.ConvertAll(stages, stage => Table.Blank(stage.DiscreteStates.Length, columns).Columns);
        states = results?.states ?? ByDepth(continuous.Length);
        Results = results?.Results ?? ByDepth(stepFormulas.Length - continuous.Length);
        StartsLn = results?.StartsLn ?? new double[starts.Rows];
        ScoreAdjoints = results?.ScoreAdjoints;
        optima = results?.optima ?? [.. optimizers.Select(_ => ByDepth(1 + controls))];
    }

    /// <summary>By choice. They hold the optima of the block last run.</summary>
    public IReadOnlyList<ControlOptimizer> Optimizers => optimizers;

    /// <summary>By path of one period, with a single control: a share near the optimum of the choice made, or NaN.</summary>
    public double[]? KnownShares { get; init; }

    /// <summary>If given, where <see cref="Reverse"/> writes dL/dε, laid out as <see cref="PathDraws.Scores"/> are.</summary>
    public double[][]? ScoreAdjoints { get; init; }

    /// <summary>By path: the log weight of its hidden type.</summary>
    public double[] StartsLn { get; }

    /// <summary>
    /// By depth, quantity and path: the log probability of the choice and the move; each outcome's true value and one over its
    /// error's sd, which is 0 where it is not recorded; and, if there are several, each choice's log probability.
    /// </summary>
    public double[][][] Results { get; }

    /// <summary>By path, as last simulated.</summary>
    public Table FirstStates => new(StartsLn.Length, [.. starts.Columns.Select((given, column) => Simulated(0, column) ?? given)]);

    private Layer Paths => new(0, StartsLn.Length);

    public void Load(ReadOnlySpan<double> parameters)
    {
        workers?.Invalidate();
        loaded = parameters.ToArray();
        start.Load(loaded);
        step.Load(loaded);
        foreach (var optimizer in optimizers)
            optimizer.Load(loaded);
    }

    /// <summary>Simulates the paths.</summary>
    /// <param name="solution">Holds the splines.</param>
    /// <param name="onKnownSegments">Whether a search from one of the <see cref="KnownShares"/> keeps to that share's segment.</param>
    public void Run(double[] solution, bool onKnownSegments = false)
    {
        if (workers is not null)
        {
            workers.For(Paths.BlockCount, (k, worker) => worker.RunBlock(Paths.BlockAt(k), solution, onKnownSegments));
            return;
        }

        foreach (var paths in Paths.Blocks)
            RunBlock(paths, solution, onKnownSegments);
    }

    /// <summary>Adds the derivatives of a function L of the results in the parameters and in the solution.</summary>
    /// <remarks>
    /// Let ρ_t = ∂L/∂r_t, and let the costate λ_t = dL/dx_t be 0 after a path's last period. From that period back, the derivatives
    /// of H_t = ρ_t'r + λ_{t+1}'f go to θ, x_t, u_td and v_t. <see cref="ControlOptimizer.Reverse"/> carries the last two on to θ, x_t
    /// and the splines, so that
    /// <code>
    /// λ_t = ∂H_t/∂x + (∂H_t/∂u) du_td/dx + Σ_j (∂H_t/∂v_j) dv_tj/dx
    /// </code>
    /// Last, λ_0 goes to θ through x_0, and the first entry of ρ_0 goes to θ through the start's log weight.
    /// </remarks>
    /// <param name="solution">The one last run on.</param>
    /// <param name="resultAdjoints">
    /// ρ, laid out like <see cref="Results"/> without the choices' log probabilities. The first is also the adjoint of the start.
    /// </param>
    /// <param name="adjoints">What is added to.</param>
    /// <param name="firstValueAdjoints">By path: any direct derivative of L in the value of the first choice made.</param>
    public void Reverse(double[] solution, double[][][] resultAdjoints, AdjointBuffers adjoints, double[]? firstValueAdjoints = null)
    {
        if (workers is null)
        {
            foreach (var paths in Paths.Blocks)
                ReverseBlock(paths, solution, resultAdjoints, adjoints, firstValueAdjoints);
            return;
        }

        workers.For(
            Paths.BlockCount,
            (k, worker) =>
            {
                worker.blockAdjoints ??= problem.NewAdjointBuffers(new double[solution.Length]);
                worker.ReverseBlock(Paths.BlockAt(k), solution, resultAdjoints, worker.blockAdjoints, firstValueAdjoints);
            },
            inOrder: (_, worker) => worker.blockAdjoints!.MoveTo(adjoints, ..)
        );
    }

    private void RunBlock(Block paths, double[] solution, bool onKnownSegments)
    {
        SupplyFirstScores(start, paths);
        start.Run(paths);
        start.Output(0, paths).CopyTo(paths.Of(StartsLn));
        for (var d = 0; d < continuous.Length; d++)
            start.Output(1 + d, paths).CopyTo(paths.Of(states[0][d]));
        for (var depth = 0; depth < states.Length; depth++)
        {
            var block = Surviving(paths, depth);
            if (block.Count <= 0)
                break;
            Optimize(depth, block, solution, onKnownSegments);
            Step(depth, block, Surviving(paths, depth + 1));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ReverseBlock(
        Block paths,
        double[] solution,
        double[][][] resultAdjoints,
        AdjointBuffers adjoints,
        double[]? firstValueAdjoints
    )
    {
        reverse ??= (new(starts, startFormulas), new(Table.Blank(Block.Size, 0), stepFormulas));
        var (startReverse, stepReverse) = reverse.Value;
        startReverse.Load(loaded);
        stepReverse.Load(loaded);

        var firstScore = problem.Variables.FirstScore;

        // By input and lane. Those of the continuous states carry the costate from one depth to the one before.
        var inputAdjoints = Table.Blank(Block.Size, inputs + optimizers.Length).Columns;
        var shareAdjoints = Table.Blank(Block.Size, controls).Columns;
        for (var depth = states.Length - 1; depth >= 0; depth--)
        {
            var block = Surviving(paths, depth);
            if (block.Count <= 0)
                continue;

            // A formula in which nothing varies has an empty seed, so its copy fails, harmlessly.
            for (var result = 0; result < resultAdjoints[depth].Length; result++)
                block.Of(resultAdjoints[depth][result]).TryCopyTo(stepReverse.Seed(result, block.Count));
            for (var d = 0; d < continuous.Length; d++)
                inputAdjoints[d].AsSpan(0, block.Count).TryCopyTo(stepReverse.Seed(Results[depth].Length + d, block.Count));
            Gather(depth, block);
            Supply(stepReverse.Program, depth, block);
            stepReverse.Run(new(0, block.Count), adjoints.Gradient, inputAdjoints);
            if (depth == 0 && firstValueAdjoints is not null)
            {
                for (var lane = 0; lane < block.Count; lane++)
                    inputAdjoints[inputs + ChoiceAt(0, block.Start + lane)][lane] += firstValueAdjoints[block.Start + lane];
            }

            for (var choice = 0; choice < optimizers.Length; choice++)
            {
                var count = SelectActiveLanes(choice, depth, block, inputAdjoints, shareAdjoints);
                var optimizer = optimizers[choice];
                for (var k = 0; k < controls; k++)
                    block.Of(optima[choice][depth][1 + k]).CopyTo(optimizer.Shares[k]);
                var valueAdjoints = inputAdjoints[inputs + choice];
                optimizer.Reverse(people, activeLanes.AsSpan(0, count), solution, valueAdjoints, shareAdjoints, adjoints);
                for (var input = 0; input < inputs; input++)
                {
                    var isShare = input >= continuous.Length && input < firstScore;
                    for (var i = 0; i < count && !isShare; i++)
                        inputAdjoints[input][activeLanes[i]] += adjoints.Inputs[input][i];
                }
            }

            WriteScoreAdjoints(inputAdjoints.AsSpan(firstScore..inputs), continuous.Length + depth * (inputs - firstScore), block);
        }

        paths.Of(resultAdjoints[0][0]).TryCopyTo(startReverse.Seed(0, paths.Count));
        for (var d = 0; d < continuous.Length; d++)
            inputAdjoints[d].AsSpan(0, paths.Count).TryCopyTo(startReverse.Seed(1 + d, paths.Count));
        SupplyFirstScores(startReverse.Program, paths);
        startReverse.Run(paths, adjoints.Gradient, inputAdjoints);
        WriteScoreAdjoints(inputAdjoints.AsSpan(0, continuous.Length), 0, paths);
    }

    private void SupplyFirstScores(BlockProgram program, Block paths)
    {
        for (var d = 0; d < continuous.Length; d++)
            paths.Of(starts.Columns[^(continuous.Length - d)]).CopyTo(program.Buffer(Expr.Input(d)));
    }

    private void WriteScoreAdjoints(ReadOnlySpan<double[]> byLane, int firstDimension, Block paths)
    {
        for (var k = 0; k < byLane.Length && ScoreAdjoints is not null; k++)
            byLane[k].AsSpan(0, paths.Count).CopyTo(paths.Of(ScoreAdjoints[firstDimension + k]));
    }

    /// <summary>Finds every choice's value and optimal shares.</summary>
    private void Optimize(int depth, Block block, double[] solution, bool onKnownSegments)
    {
        Gather(depth, block);
        foreach (var (choice, optimizer) in optimizers.Index())
        {
            for (var lane = 0; lane < block.Count && KnownShares is not null; lane++)
                choiceShares[lane] = ChoiceAt(depth, block.Start + lane) == choice ? KnownShares[block.Start + lane] : double.NaN;
            var known = KnownShares is null ? null : choiceShares;
            optimizer.MaximizeFromSolution(people, AllLanes.AsSpan(0, block.Count), solution, known, onKnownSegments);
            optimizer.CopyOptimaTo(optima[choice][depth], block);
        }
    }

    /// <summary>Writes a depth's results, and the next states of the paths that go on.</summary>
    private void Step(int depth, Block block, Block next)
    {
        var lanes = new Block(0, block.Count);
        Supply(step, depth, block);
        step.Run(lanes);
        for (var result = 0; result < Results[depth].Length; result++)
            step.Output(result, lanes).CopyTo(block.Of(Results[depth][result]));
        if (next.Count <= 0)
            return;
        for (var d = 0; d < continuous.Length; d++)
            step.Output(Results[depth].Length + d, lanes)[..next.Count].CopyTo(next.Of(states[depth + 1][d]));
    }

    /// <summary>
    /// Writes the adjoints of a choice's shares, which are 0 where it was not made. Lists the lanes in which they or the adjoint of
    /// its value are not all 0, and returns how many there are.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int SelectActiveLanes(int choice, int depth, Block block, double[][] inputAdjoints, double[][] shareAdjoints)
    {
        var count = 0;
        for (var lane = 0; lane < block.Count; lane++)
        {
            var made = ChoiceAt(depth, block.Start + lane) == choice;
            var isActive = inputAdjoints[inputs + choice][lane] != 0;
            for (var k = 0; k < controls; k++)
            {
                var adjoint = made ? inputAdjoints[continuous.Length + k][lane] : 0;
                shareAdjoints[k][lane] = adjoint;
                isActive |= adjoint != 0;
            }

            activeLanes[count] = lane;
            count += isActive ? 1 : 0;
        }

        return count;
    }

    /// <summary>Those of a block's paths that last to a depth, which are its first so many. With none, the count may be negative.</summary>
    private Block Surviving(Block paths, int depth) =>
        new(paths.Start, depth < states.Length ? Math.Min(paths.Count, stages[depth].DiscreteStates.Length - paths.Start) : 0);

    private int ChoiceAt(int depth, int path) => (int)stages[depth].Columns[people.Columns.Length][path];

    /// <summary>By path; null unless the column is a continuous state.</summary>
    private double[]? Simulated(int depth, int column)
    {
        var d = Array.IndexOf(continuous, column);
        return d >= 0 ? states[depth][d] : null;
    }

    private double[] Column(int depth, int column) => Simulated(depth, column) ?? stages[depth].Columns[column];

    private void Gather(int depth, Block block)
    {
        block.Of(stages[depth].DiscreteStates).CopyTo(people.DiscreteStates);
        for (var column = 0; column < people.Columns.Length; column++)
            block.Of(Column(depth, column)).CopyTo(people.Columns[column]);
    }

    /// <summary>Hands a program the states and draws, the shares of the choice made, and every choice's value.</summary>
    private void Supply(BlockProgram program, int depth, Block block)
    {
        for (var column = 0; column < leaves.Length; column++)
            block.Of(Column(depth, column)).CopyTo(program.Buffer(leaves[column]));
        for (var choice = 0; choice < optimizers.Length; choice++)
            block.Of(optima[choice][depth][0]).CopyTo(program.Buffer(Expr.Input(inputs + choice)));
        for (var k = 0; k < controls; k++)
        {
            var shares = program.Buffer(Expr.Input(continuous.Length + k));
            for (var lane = 0; lane < block.Count; lane++)
                shares[lane] = optima[ChoiceAt(depth, block.Start + lane)][depth][1 + k][block.Start + lane];
        }
    }
}
