using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// Integrates Emax, the choice probabilities and the controls over the shocks at a table's states, piece by piece between the shocks at
/// which the best choice or its segment changes. One instance serves one thread.
/// </summary>
/// <remarks>
/// The scores ε are written as R (z, y), where the reflection R takes the first axis to a <see cref="ThresholdDirection"/>. Then
/// E f(ε) = Σ_n ω_n ∫ f(R (z, y_n)) φ(z) dz, with a <see cref="PiecewiseRule"/> along each line. The lines cross every threshold, so the
/// integral along them is continuous in y, and fixed nodes y_n serve.
/// </remarks>
internal sealed class ShockIntegrator
{
    /// <summary>A choice whose log probability is below this no longer shapes the rule.</summary>
    private const double NegligibleLn = -12;

    /// <summary>A node this far into a tail may have no choice with a value, and is then left out.</summary>
    private const double NegligibleMass = 1e-5;

    /// <summary>The lines that are laid out at once.</summary>
    private const int MaxLines = 4096;

    private static readonly int[] AllLanes = [.. Enumerable.Range(0, Block.Size)];

    private readonly ControlOptimizer[] optimizers;
    private readonly Table states;
    private readonly int[] discreteStates;
    private readonly int shocks;
    private readonly int controls;
    private readonly int hermiteNodes;
    private readonly ControlBlock people;
    private readonly Expr[] leaves;
    private readonly Expr tasteScale;
    private readonly PiecewiseRule rule;

    /// <summary>By choice: the taste scale, and then each control's amount.</summary>
    private readonly BlockProgram[] programs;

    /// <summary>By lane: its row, its node's weight, the log-sum, and the best choice.</summary>
    private readonly int[] rows = new int[Block.Size];
    private readonly double[] masses = new double[Block.Size];
    private readonly double[] logSums = new double[Block.Size];
    private readonly int[] bestChoices = new int[Block.Size];

    /// <summary>By choice and lane.</summary>
    private readonly double[][] probabilities;
    private readonly double[][] starts;
    private readonly int[] selectedLanes = new int[Block.Size];
    private (double[][][] Shares, double[] IsMultimodal) atZeroShock = ([], []);
    private double[] solution = [];
    private ReverseProgram? scaleReverse;

    public ShockIntegrator(SplineProblem problem, ControlOptimizer[] optimizers, Table states, int[] discreteStates)
    {
        var rules = problem.Rules;
        var variables = problem.Variables;
        this.optimizers = optimizers;
        this.states = states;
        this.discreteStates = discreteStates;
        shocks = rules.Shocks.Distribution.Uncertain.Length;
        controls = rules.Controls.Count;
        hermiteNodes = problem.Model.HermiteNodes;
        tasteScale = rules.TasteScale;
        people = new(variables);
        leaves = [.. variables.Columns, .. Enumerable.Range(0, controls).Select(variables.Share)];
        rule = new(residuals: 0, optimizers.Length + controls, Math.Max(1, (double)hermiteNodes / rules.HermiteNodes)) { ScanWidth = 0.5 };
        Expr[] Formulas(int choice) => [.. rules.Controls.Prepend(rules.TasteScale).Select(formula => variables.Of(formula.Given(choice)))];
        programs = [.. optimizers.Select((_, choice) => new BlockProgram(Table.Blank(Block.Size, 0), Formulas(choice), BlockMode.Plain))];
        probabilities = Table.Blank(Block.Size, optimizers.Length).Columns;
        starts = Table.Blank(Block.Size, controls).Columns;
    }

    public void Load(double[] parameters) => Array.ForEach(programs, program => program.Load(parameters));

    /// <summary>Adds the integrals at a block of rows.</summary>
    /// <param name="block">The rows.</param>
    /// <param name="next">Holds next period's splines.</param>
    /// <param name="warmStart">What a <see cref="SplineEmaxEvaluator"/> found at these rows with every shock at zero.</param>
    /// <param name="totals">By quantity and row: Emax alone, or followed by each choice's probability and each control's mean.</param>
    public void Add(Block block, double[] next, (double[][][] Shares, double[] IsMultimodal) warmStart, double[][] totals)
    {
        solution = next;
        atZeroShock = warmStart;
        VisitNodes(block, forMeans: totals.Length > 1, count =>
        {
            for (var lane = 0; lane < count; lane++)
            {
                if (masses[lane] > 0)
                    Accumulate(lane, masses[lane], totals);
            }
        });
    }

    /// <summary>Carries the adjoint of a block's Emax back to the parameters and to next period's splines.</summary>
    /// <remarks>
    /// The log-sum S is continuous in the shocks, so the moving ends of the pieces add nothing. With a = ω ∂L/∂Emax at a node of weight ω,
    /// ∂L/∂v_j = a P_j and ∂L/∂σ = -a Σ_j P_j log P_j. The warm start is that of the last <see cref="Add"/>.
    /// </remarks>
    public void Reverse(Block block, double[] parameters, double[] next, double[] emaxAdjoint, AdjointBuffers adjoints)
    {
        solution = next;
        scaleReverse ??= new(states, [tasteScale]);
        scaleReverse.Load(parameters);
        var scaleAdjoints = new double[block.Count];
        var valueAdjoints = new double[Block.Size];
        VisitNodes(block, forMeans: false, count =>
        {
            foreach (var (optimizer, probability) in optimizers.Zip(probabilities))
            {
                var selected = 0;
                for (var lane = 0; lane < count; lane++)
                {
                    valueAdjoints[lane] = masses[lane] * emaxAdjoint[rows[lane]] * probability[lane];
                    if (valueAdjoints[lane] == 0)
                        continue;
                    selectedLanes[selected++] = lane;
                    scaleAdjoints[rows[lane] - block.Start] -= valueAdjoints[lane] * Math.Log(probability[lane]);
                }

                optimizer.Reverse(people, selectedLanes.AsSpan(0, selected), solution, valueAdjoints, shareAdjoints: null, adjoints);
            }
        });
        scaleAdjoints.AsSpan().TryCopyTo(scaleReverse.Seed(0, block.Count));
        scaleReverse.Run(block, adjoints.Gradient);
    }

    /// <summary>Decides at every node of some rows, a block of nodes at a time, and says how many lanes each block fills.</summary>
    private void VisitNodes(Block block, bool forMeans, Action<int> visit)
    {
        var lines = Lines(forMeans);
        var rowsAtOnce = Math.Max(1, MaxLines / lines.Length);
        for (var first = 0; first < block.Count; first += rowsAtOnce)
            VisitLines(lines, new(block.Start + first, Math.Min(rowsAtOnce, block.Count - first)), visit);
    }

    /// <summary>The nodes y. Thresholds that meet leave kinks in y, on which evenly spread nodes do best.</summary>
    private (double[] Scores, double Weight)[] Lines(bool forMeans)
    {
        if (shocks == 1 || !forMeans)
            return Quadrature.Normals(shocks - 1, hermiteNodes + (shocks == 2 ? 4 : 0));
        if (optimizers.Length <= 2 && shocks <= 3)
            return Quadrature.Normals(shocks - 1, hermiteNodes + (shocks == 2 ? 12 : 4));
        if (shocks == 2)
        {
            var (weights, points) = Quadrature.Grid(32 * hermiteNodes, halfWidth: 5);
            return [.. weights.Select((weight, node) => (new[] { points[0][node] }, weight))];
        }

        var spread = Quadrature.Gaussian(shocks - 1, 1024 * ((hermiteNodes + 2) / 3)).Columns;
        return [.. spread[0].Select((weight, node) => (Array.ConvertAll(spread[2..], column => column[node]), weight))];
    }

    private void VisitLines((double[] Scores, double Weight)[] lines, Block block, Action<int> visit)
    {
        var mirrors = Mirrors(block);

        // R = I - 2 m m', for a row's unit vector m or for m = 0.
        void Place(int lane, int integral, double score)
        {
            var (row, line) = Math.DivRem(integral, lines.Length);
            rows[lane] = block.Start + row;
            var projection = mirrors[row][0] * score;
            for (var k = 1; k < shocks; k++)
                projection += mirrors[row][k] * lines[line].Scores[k - 1];
            for (var k = 0; k < shocks; k++)
                Scores(k)[lane] = (k == 0 ? score : lines[line].Scores[k - 1]) - 2 * projection * mirrors[row][k];
        }

        rule.Build(block.Count * lines.Length, probes =>
        {
            for (var lane = 0; lane < probes.Count; lane++)
                Place(lane, probes.Integrals[lane], probes.Scores[lane]);
            Decide(probes.Count);
            for (var lane = 0; lane < probes.Count; lane++)
                Describe(lane, probes);
        });

        // Each line's weights are scaled to sum to 1, so that the probabilities do, and a constant in utility passes exactly into Emax.
        var lineMasses = new double[block.Count * lines.Length];
        foreach (var node in rule.Nodes)
            lineMasses[node.Integral] += node.Weight;
        foreach (var nodes in new Blocks(0, rule.Nodes.Count))
        {
            for (var lane = 0; lane < nodes.Count; lane++)
                Place(lane, rule.Nodes[nodes.Start + lane].Integral, rule.Nodes[nodes.Start + lane].Score);
            Decide(nodes.Count);
            for (var lane = 0; lane < nodes.Count; lane++)
            {
                var (integral, _, weight, _) = rule.Nodes[nodes.Start + lane];
                var mass = weight / lineMasses[integral] * lines[integral % lines.Length].Weight;
                masses[lane] = double.IsFinite(logSums[lane]) || mass > NegligibleMass ? mass : 0;
            }

            visit(nodes.Count);
        }
    }

    /// <summary>By row: m, from the choices' values and their central differences in the scores.</summary>
    private double[][] Mirrors(Block block)
    {
        var mirrors = Table.Blank(shocks, block.Count).Columns;
        if (shocks == 1 || optimizers.Length == 1)
            return mirrors;
        double[][] ValuesAt(int shock, double score)
        {
            for (var k = 0; k < shocks; k++)
                Array.Fill(Scores(k), k == shock ? score : 0);
            Decide(block.Count);
            return Array.ConvertAll(optimizers, optimizer => optimizer.Values[..block.Count]);
        }

        for (var lane = 0; lane < block.Count; lane++)
            rows[lane] = block.Start + lane;
        var middle = ValuesAt(0, 0);
        var sides = Enumerable.Range(0, shocks).Select(k => (Below: ValuesAt(k, -1), Above: ValuesAt(k, 1))).ToArray();
        for (var lane = 0; lane < block.Count; lane++)
        {
            var values = Array.ConvertAll(middle, choice => choice[lane]);
            double[] Gradient(int choice) => Array.ConvertAll(sides, side => (side.Above[choice][lane] - side.Below[choice][lane]) / 2);
            mirrors[lane] = ThresholdDirection.Mirror(values, [.. values.Select((_, choice) => Gradient(choice))]);
        }

        return mirrors;
    }

    private double[] Scores(int shock) => people.Columns[states.Columns.Length + shock];

    /// <summary>Finds each choice's controls, value and probability in the first so many lanes, at their rows and scores.</summary>
    private void Decide(int count)
    {
        for (var lane = 0; lane < count; lane++)
        {
            people.DiscreteStates[lane] = discreteStates[rows[lane]];
            for (var column = 0; column < states.Columns.Length; column++)
                people.Columns[column][lane] = states.Columns[column][rows[lane]];
        }

        for (var choice = 0; choice < optimizers.Length; choice++)
        {
            Optimize(choice, count);
            foreach (var (leaf, values) in leaves.Zip(people.Columns.Concat(optimizers[choice].Shares)))
                values.CopyTo(programs[choice].Buffer(leaf), 0);
            programs[choice].Run(new(0, count));
        }

        for (var lane = 0; lane < count; lane++)
            Choose(lane);
    }

    private void Optimize(int choice, int count)
    {
        var optimizer = optimizers[choice];
        var lanes = AllLanes.AsSpan(0, count);
        for (var k = 0; k < controls; k++)
        {
            foreach (var lane in lanes)
                starts[k][lane] = atZeroShock.Shares[choice][k][rows[lane]];
        }

        optimizer.Reset(lanes);
        optimizer.MaximizeFrom(starts, people, lanes, solution);
        var doubtful = 0;
        foreach (var lane in lanes)
        {
            selectedLanes[doubtful] = lane;
            doubtful += atZeroShock.IsMultimodal[rows[lane]] > 0 || double.IsNegativeInfinity(optimizer.Values[lane]) ? 1 : 0;
        }

        if (doubtful > 0 && controls > 0)
            optimizer.MaximizeFromSeveralStarts(people, selectedLanes.AsSpan(0, doubtful), solution);
    }

    /// <summary>The logit of the values. With no tastes the best choices share the probability evenly.</summary>
    private void Choose(int lane)
    {
        var best = 0;
        for (var choice = 1; choice < optimizers.Length; choice++)
            best = optimizers[choice].Values[lane] > optimizers[best].Values[lane] ? choice : best;
        var scale = programs[0].Output(0, lane);
        var sum = 0.0;
        for (var choice = 0; choice < optimizers.Length; choice++)
        {
            var gap = optimizers[choice].Values[lane] - optimizers[best].Values[lane];
            probabilities[choice][lane] = gap < 0 ? Math.Exp(gap / scale) : 1;
            sum += probabilities[choice][lane];
        }

        foreach (var probability in probabilities)
            probability[lane] /= sum;
        bestChoices[lane] = best;
        logSums[lane] = optimizers[best].Values[lane] + scale * Math.Log(sum);
    }

    /// <summary>The second best choice, or the best if it is the only one.</summary>
    private int RunnerUp(int lane)
    {
        var best = bestChoices[lane];
        var second = best;
        for (var choice = 0; choice < optimizers.Length; choice++)
        {
            if (choice != best && (second == best || optimizers[choice].Values[lane] > optimizers[second].Values[lane]))
                second = choice;
        }

        return second;
    }

    /// <summary>The coordinates are the choices' log probabilities, and the best choice's shares.</summary>
    private void Describe(int lane, ProbeBlock probes)
    {
        var best = optimizers[bestChoices[lane]];
        var lead = optimizers.Length == 1 ? double.PositiveInfinity : best.Values[lane] - optimizers[RunnerUp(lane)].Values[lane];
        var regime = bestChoices[lane];
        for (var choice = 0; choice < optimizers.Length; choice++)
        {
            var probabilityLn = Math.Max(Math.Log(probabilities[choice][lane]), NegligibleLn);
            probes.Coordinates[choice][lane] = probabilityLn;
            regime = unchecked(8191 * regime + (probabilityLn > NegligibleLn ? optimizers[choice].Regime(lane) : 0));
        }

        for (var k = 0; k < controls; k++)
            probes.Coordinates[optimizers.Length + k][lane] = best.Shares[k][lane];
        probes.Regimes[lane] = regime;
        probes.Margins[lane] = Math.Min(lead, best.Margin(lane));
    }

    private void Accumulate(int lane, double weight, double[][] totals)
    {
        var row = rows[lane];
        totals[0][row] += weight * logSums[lane];
        for (var choice = 0; choice < optimizers.Length && totals.Length > 1; choice++)
        {
            var mass = weight * probabilities[choice][lane];
            totals[1 + choice][row] += mass;
            for (var k = 0; k < controls && mass > 0; k++)
                totals[1 + optimizers.Length + k][row] += mass * programs[choice].Output(1 + k, lane);
        }
    }
}
