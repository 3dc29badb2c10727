using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Splines;

/// <summary>
/// Emax at a table's states, given next period's splines: the best controls under each choice at each Gauss-Hermite node of
/// the shocks. It keeps them, so that its derivatives need no search. One instance serves one thread.
/// </summary>
/// <remarks>
/// With nodes ε_n of weight ω_n, and the taste scale σ,
/// <code>
/// v_nj(s) = max_u v_j(s, ε_n, u)
/// Emax(s) = Σ_n ω_n σ log Σ_j exp(v_nj(s) / σ)
/// </code>
/// where v_j is choice j's <see cref="ChoiceObjective"/>. With σ = 0 or one choice, the log-sum is a plain maximum. Its derivative
/// in v_nj is P_nj, the probability of choice j at node n. Where the problem <see cref="SplineProblem.IsPiecewise"/>, a
/// <see cref="ShockIntegrator"/> takes the nodes' place.
/// </remarks>
internal sealed class SplineEmaxEvaluator
{
    private static readonly int[] AllLanes = [.. Enumerable.Range(0, Block.Size)];

    private readonly SplineProblem problem;
    private readonly ControlOptimizer[] optimizers;
    private readonly Table states;
    private readonly int[] discreteStates;
    private readonly ControlBlock people;
    private readonly (double[] Scores, double Weight)[] nodes;

    /// <summary>The log-sum at one node, as a formula of the choices' values.</summary>
    private readonly Expr logSum;

    /// <summary>The log-sum, and then each choice's probability.</summary>
    private readonly BlockProgram program;

    /// <summary>By node, choice, quantity and row. The quantities are the choice's value and then its optimal shares.</summary>
    private readonly double[][][][] optima;

    /// <summary>By control and lane: starting points for the searches at the nodes, from the search with every shock at zero.</summary>
    private readonly double[][] starts;
    private readonly double[][] localOptima;

    /// <summary>By choice and lane.</summary>
    private readonly double[][] valueAdjoints;
    private readonly int[] selectedLanes = new int[Block.Size];
    private readonly ShockIntegrator? integrator;
    private readonly Workers<SplineEmaxEvaluator>? workers;
    private ReverseProgram? reverse;
    private AdjointBuffers? blockAdjoints;
    private double[] loaded = [];

    public SplineEmaxEvaluator(SplineProblem problem, ControlOptimizer[] optimizers, Table states, int[] discreteStates)
        : this(problem, optimizers, states, discreteStates, results: null)
    {
        var cost = problem.SweepCost / problem.Grid.Layers.Length;
        workers = new(this, () => new(problem, problem.NewOptimizers(), states, discreteStates, this), other => other.LoadAll(loaded))
        {
            IsShared = integrator is null && cost > Parallelism.MinSharedCost,
        };
    }

    /// <summary>Given another's results, it writes to those, as that one's helper.</summary>
    private SplineEmaxEvaluator(
        SplineProblem problem,
        ControlOptimizer[] optimizers,
        Table states,
        int[] discreteStates,
        SplineEmaxEvaluator? results
    )
    {
        var controls = problem.Model.ControlNames.Count;
        var rules = problem.Rules;
        this.problem = problem;
        this.optimizers = optimizers;
        this.states = states;
        this.discreteStates = discreteStates;
        people = new(problem.Variables);
        integrator = problem.IsPiecewise ? new(problem, optimizers, states, discreteStates) : null;
        nodes = integrator is null ? Quadrature.Normals(rules.Shocks.Distribution.Uncertain.Length, problem.Model.HermiteNodes) : [];
        var formulas = problem.LogSumAndProbabilities();
        logSum = formulas[0];
        program = new(states, formulas, BlockMode.Hoisted);
        optima =
            results?.optima ?? [.. nodes.Select(_ => Array.ConvertAll(optimizers, _ => Table.Blank(states.Rows, 1 + controls).Columns))];
        SharesAtZeroShock = results?.SharesAtZeroShock ?? Array.ConvertAll(optimizers, _ => Table.Blank(states.Rows, controls).Columns);
        Emax = results?.Emax ?? new double[states.Rows];
        IsMultimodal = results?.IsMultimodal ?? new double[states.Rows];
        localOptima = Table.Blank(Block.Size, controls).Columns;
        starts = Table.Blank(Block.Size, controls).Columns;
        valueAdjoints = Table.Blank(Block.Size, optimizers.Length).Columns;
    }

    public double[] Emax { get; }

    /// <summary>By choice, control and row: the best share with every shock at zero.</summary>
    public double[][][] SharesAtZeroShock { get; }

    /// <summary>1 where some choice has more than one local optimum.</summary>
    public double[] IsMultimodal { get; }

    public bool HasFailedSearch =>
        optimizers.Any(optimizer => optimizer.HasFailed) || workers?.Others.Any(other => other.HasFailedSearch) == true;

    public void Load(double[] parameters)
    {
        loaded = parameters;
        workers?.Invalidate();
        integrator?.Load(parameters);
        program.Load(parameters);
        reverse?.Load(parameters);
    }

    /// <summary>As for a block, in all of a layer's.</summary>
    public void Evaluate(Layer rows, double[] solution, int? warmStartOffset) =>
        workers!.For(rows.BlockCount, (k, worker) => worker.Evaluate(rows.BlockAt(k), solution, warmStartOffset));

    /// <summary>As for a block, in all of a layer's. Of the solution, they read only the entries in a range.</summary>
    public void Reverse(Layer rows, double[] solution, double[] emaxAdjoint, AdjointBuffers adjoints, Range read) =>
        workers!.For(
            rows.BlockCount,
            (k, worker) =>
            {
                worker.blockAdjoints ??= problem.NewAdjointBuffers(new double[solution.Length]);
                worker.Reverse(rows.BlockAt(k), loaded, solution, emaxAdjoint, worker.blockAdjoints);
            },
            inOrder: (_, worker) => worker.blockAdjoints!.MoveTo(adjoints, read)
        );

    /// <summary>Finds the optimal controls, and <see cref="Emax"/>, in a block of rows.</summary>
    /// <param name="block">The rows.</param>
    /// <param name="solution">Holds next period's splines.</param>
    /// <param name="warmStartOffset">
    /// The offset from these rows to similar ones already solved, whose shares start the searches. It is 0 if there are none, and
    /// null if the solution holds the rows' own period.
    /// </param>
    public void Evaluate(Block block, double[] solution, int? warmStartOffset)
    {
        block.Of(IsMultimodal).Clear();
        for (var choice = 0; choice < optimizers.Length; choice++)
        {
            OptimizeAtZeroShock(choice, block, solution, warmStartOffset);
            for (var node = 0; node < nodes.Length; node++)
                OptimizeAtNode(choice, node, block, solution);
        }

        block.Of(Emax).Clear();
        for (var node = 0; node < nodes.Length; node++)
        {
            RunAtNode(node, block);
            Simd.AddMultiple(nodes[node].Weight, program.Output(0, block), block.Of(Emax));
        }

        integrator?.Add(block, solution, (SharesAtZeroShock, IsMultimodal), [Emax]);
    }

    /// <summary>By row, as last evaluated: Emax, each choice's probability, and then each control's mean.</summary>
    /// <remarks>
    /// The last are E P_j and E Σ_j P_j c_j, where c_j is the control's optimal amount in its own units. They can jump with the shocks
    /// where Emax only bends, so the nodes of Emax serve only for a sole choice without kinks.
    /// </remarks>
    public double[][] Means(double[] parameters, double[] solution)
    {
        if (problem.Rules.Shocks.Distribution.Uncertain is [] || (optimizers.Length == 1 && !problem.HasSegments))
            return [Emax, .. MeansAtNodes(parameters)];
        var totals = Table.Blank(states.Rows, 1 + optimizers.Length + starts.Length).Columns;
        var meansIntegrator = integrator ?? new(problem, optimizers, states, discreteStates);
        meansIntegrator.Load(parameters);
        foreach (var block in new Blocks(0, states.Rows))
            meansIntegrator.Add(block, solution, (SharesAtZeroShock, IsMultimodal), totals);
        return totals;
    }

    /// <remarks>These are Σ_n ω_n P_nj and Σ_n ω_n Σ_j P_nj c_nj, where c_nj is the control's optimal amount in its own units.</remarks>
    private double[][] MeansAtNodes(double[] parameters)
    {
        var means = Table.Blank(states.Rows, optimizers.Length + starts.Length).Columns;
        var distribution = problem.Rules.Shocks.Distribution;
        var firstShareColumn = problem.Model.PeriodColumn + 1;
        foreach (var (node, (scores, weight)) in nodes.Index())
        {
            var shocks = distribution.Draw(distribution.Uncertain, k => scores[k]);
            Expr AtNode(Expr formula) =>
                formula.Replace(Op.Shock, shock => shocks[shock]).Replace(Op.Control, k => Expr.Column(firstShareColumn + k));
            for (var choice = 0; choice < optimizers.Length; choice++)
            {
                var table = new Table(states.Rows, [.. states.Columns, .. optima[node][choice][1..]]);
                var controls = problem.Rules.Controls.Select(control => AtNode(control.Given(choice)));
                var amounts = controls.Select(control => table.Evaluate(weight * control, parameters)).ToList();
                foreach (var block in new Blocks(0, states.Rows))
                {
                    RunAtNode(node, block);
                    var probability = program.Output(1 + choice, block);
                    Simd.AddMultiple(weight, probability, block.Of(means[choice]));
                    for (var k = 0; k < amounts.Count; k++)
                    {
                        var mean = block.Of(means[optimizers.Length + k]);
                        Simd.AbsorbingMultiplyAdd(probability, block.Of(amounts[k]), mean, mean);
                    }
                }
            }
        }

        return means;
    }

    /// <summary>With one shock, as last evaluated: the largest slope of a probability between neighbouring nodes.</summary>
    public double SteepestProbability()
    {
        var steepest = 0.0;
        var previous = Table.Blank(Block.Size, optimizers.Length).Columns;
        foreach (var block in new Blocks(0, states.Rows))
        {
            for (var node = 0; node < nodes.Length; node++)
            {
                RunAtNode(node, block);
                var gap = node == 0 ? double.PositiveInfinity : nodes[node].Scores[0] - nodes[node - 1].Scores[0];
                for (var choice = 0; choice < optimizers.Length; choice++)
                {
                    var probabilities = program.Output(1 + choice, block);
                    for (var lane = 0; lane < block.Count; lane++)
                        steepest = Math.Max(steepest, Math.Abs((probabilities[lane] - previous[choice][lane]) / gap));
                    probabilities.CopyTo(previous[choice]);
                }
            }
        }

        return steepest;
    }

    /// <summary>Carries the adjoint of a block's Emax back to the parameters and to next period's splines.</summary>
    /// <remarks>
    /// <paramref name="emaxAdjoint"/> is ∂L/∂Emax, by row of the table. Then ∂L/∂v_nj = (∂L/∂Emax) ω_n P_nj, and by the envelope
    /// theorem v_nj is differentiated with its optimal controls fixed. The log-sum's own derivative in σ also goes to the parameters.
    /// </remarks>
    private void Reverse(Block block, double[] parameters, double[] solution, double[] emaxAdjoint, AdjointBuffers adjoints)
    {
        integrator?.Reverse(block, parameters, solution, emaxAdjoint, adjoints);
        if (reverse is null)
        {
            reverse = new(states, [logSum]);
            reverse.Load(parameters);
        }

        for (var node = 0; node < nodes.Length; node++)
        {
            TensorPrimitives.Multiply(block.Of(emaxAdjoint), nodes[node].Weight, reverse.Seed(0, block.Count));
            SupplyValues(reverse.Program, node, block);
            reverse.Run(block, adjoints.Gradient, valueAdjoints);
            Gather(block, nodes[node].Scores);
            foreach (var (choice, optimizer) in optimizers.Index())
            {
                var count = 0;
                for (var lane = 0; lane < block.Count; lane++)
                {
                    selectedLanes[count] = lane;
                    count += valueAdjoints[choice][lane] == 0 ? 0 : 1;
                }

                for (var k = 0; k < starts.Length; k++)
                    block.Of(optima[node][choice][1 + k]).CopyTo(optimizer.Shares[k]);
                optimizer.Reverse(people, selectedLanes.AsSpan(0, count), solution, valueAdjoints[choice], shareAdjoints: null, adjoints);
            }
        }
    }

    private void LoadAll(double[] parameters)
    {
        Load(parameters);
        Array.ForEach(optimizers, optimizer => optimizer.Load(parameters));
    }

    /// <summary>The global search, whose optima start the local searches at the nodes.</summary>
    private void OptimizeAtZeroShock(int choice, Block block, double[] solution, int? warmStartOffset)
    {
        var optimizer = optimizers[choice];
        var lanes = AllLanes.AsSpan(0, block.Count);
        var solved = new Block(block.Start + (warmStartOffset ?? 0), block.Count);
        Gather(block, scores: null);
        optimizer.Reset(lanes);
        if (warmStartOffset is null)
        {
            optimizer.MaximizeFromSolution(people, lanes, solution);
        }
        else if (warmStartOffset > 0 && Simd.Sum(solved.Of(IsMultimodal)) == 0)
        {
            for (var k = 0; k < starts.Length; k++)
                solved.Of(SharesAtZeroShock[choice][k]).CopyTo(starts[k]);
            optimizer.MaximizeWithSpotChecks(starts, people, lanes, solution);
        }
        else
        {
            optimizer.MaximizeFromSeveralStarts(people, lanes, solution);
        }

        for (var k = 0; k < starts.Length; k++)
        {
            optimizer.Shares[k].CopyTo(starts[k], 0);
            optimizer.LocalOptima[k].CopyTo(localOptima[k], 0);
            starts[k].AsSpan(0, block.Count).CopyTo(block.Of(SharesAtZeroShock[choice][k]));
        }

        if (localOptima is [])
            return;
        foreach (var lane in lanes)
        {
            if (!double.IsNaN(localOptima[0][lane]))
                IsMultimodal[block.Start + lane] = 1;
        }
    }

    private void OptimizeAtNode(int choice, int node, Block block, double[] solution)
    {
        var optimizer = optimizers[choice];
        var lanes = AllLanes.AsSpan(0, block.Count);
        Gather(block, nodes[node].Scores);
        optimizer.Reset(lanes);
        optimizer.MaximizeFrom(starts, people, lanes, solution);
        if (localOptima is not [])
            optimizer.MaximizeFrom(localOptima, people, lanes, solution);

        // A shock can move the bounds so far that the start has no value.
        var failed = 0;
        foreach (var lane in lanes)
        {
            selectedLanes[failed] = lane;
            failed += double.IsNegativeInfinity(optimizer.Values[lane]) ? 1 : 0;
        }

        if (failed > 0)
            optimizer.MaximizeFromSeveralStarts(people, selectedLanes.AsSpan(0, failed), solution);
        optimizer.CopyOptimaTo(optima[node][choice], block);
    }

    private void SupplyValues(BlockProgram target, int node, Block block)
    {
        for (var choice = 0; choice < optimizers.Length; choice++)
            block.Of(optima[node][choice][0]).CopyTo(target.Buffer(Expr.Input(choice)));
    }

    private void RunAtNode(int node, Block block)
    {
        SupplyValues(program, node, block);
        program.Run(block);
    }

    /// <summary>Fills the block of people with some rows' states and one node's scores, or zeros if those are null.</summary>
    private void Gather(Block block, double[]? scores)
    {
        block.Of(discreteStates).CopyTo(people.DiscreteStates);
        people.Fill(states, block, scores);
    }
}
