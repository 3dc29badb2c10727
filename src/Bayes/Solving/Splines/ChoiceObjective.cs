using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// One choice's value as a function of its controls, on a block of people: utility plus discounted Emax where they lead.
/// Formulas give the first and second derivatives of utility and of the moves, and the spline gives those of Emax.
/// </summary>
/// <remarks>
/// <para>
/// Let u be the controls' shares, and U the utility, with the discounted terminal value in the last period. Branch b has the weight
/// w = β p_b, which does not depend on u, and leads to the coordinates z(u) on its successor's spline E. With subscripts d and e for
/// derivatives in z, and k and l for derivatives in u,
/// </para>
/// <code>
/// v    = U    + Σ_b w E(z)
/// v_k  = U_k  + Σ_b w Σ_d E_d ∂z_d/∂u_k
/// v_kl = U_kl + Σ_b w Σ_d (E_d ∂²z_d/∂u_k∂u_l + ∂z_d/∂u_k Σ_e E_de ∂z_e/∂u_l)
/// </code>
/// <para>
/// A jet is a value with its derivatives in the K shares: the value at 0, the gradient at 1 + k, and the Hessian at 1 + K + kK + l.
/// </para>
/// </remarks>
internal sealed class ChoiceObjective
{
    private static readonly Table Rows = Table.Blank(Block.Size, 0);

    private readonly SplineProblem problem;
    private readonly Spline spline;

    /// <summary>Those that can lead to a spline, of which a model of one period has none.</summary>
    private readonly int[] branches;
    private readonly int controls;
    private readonly int dimensions;

    /// <summary>The length of a jet.</summary>
    private readonly int jet;

    /// <summary>
    /// The jet of U and then, for each branch, w and the jet of each z_d. So a branch that starts at some offset has w there, z_d at
    /// offset + 1 + d jet, and ∂z_d/∂u_k at offset + 2 + d jet + k.
    /// </summary>
    private readonly Expr[] formulas;
    private readonly Expr[] leaves;
    private readonly BlockProgram program;
    private readonly Register[] outputs;
    private readonly double[][] inputs;
    private readonly int[] discreteStates = new int[Block.Size];

    /// <summary>For one person and branch: z, the gradient of E, and its Hessian row by row.</summary>
    private readonly double[] scratch;

    /// <summary>The jet of v, by part and person. Only the lower triangle of its Hessian is complete.</summary>
    private readonly double[][] valueJet;

    /// <summary>For one branch, by part and person: w E_d at d, and w E_de at D (1 + d) + e, with D dimensions.</summary>
    private readonly double[][] emaxDerivatives;

    /// <summary>For one branch, d and l, by person: Σ_e w E_de ∂z_e/∂u_l.</summary>
    private readonly double[] hessianProduct = new double[Block.Size];
    private ReverseProgram? reverse;
    private double[] parameters = [];

    public ChoiceObjective(SplineProblem problem, int choice)
    {
        var model = problem.Model;
        var rules = problem.Rules;
        var variables = problem.Variables;
        this.problem = problem;
        spline = problem.Grid.Spline;
        branches = model.LayerCount == 1 ? [] : rules.Payoffs[choice].Branches;
        controls = model.ControlNames.Count;
        dimensions = spline.Dimensions;
        jet = 1 + controls + controls * controls;
        scratch = new double[dimensions * (dimensions + 2)];
        valueJet = Table.Blank(Block.Size, jet).Columns;
        emaxDerivatives = Table.Blank(Block.Size, dimensions * (dimensions + 1)).Columns;
        Expr[] Gradient(Expr formula)
        {
            var derivatives = Derivatives.Reverse([(formula, Expr.One)], Uses.Input);
            return [.. Enumerable.Range(0, controls).Select(control => derivatives.GetValueOrDefault(variables.Share(control), 0))];
        }

        Expr[] Jet(Expr written)
        {
            var formula = variables.Of(written);
            var gradient = Gradient(formula);
            var hessian = Array.ConvertAll(gradient, Gradient);
            var symmetric = hessian.SelectMany((row, i) => row.Select((_, j) => hessian[Math.Max(i, j)][Math.Min(i, j)]));
            return [formula, .. gradient, .. symmetric];
        }

        var period = Expr.Column(model.PeriodColumn);
        var payoff = rules.Payoffs[choice];
        var moves = payoff.Branches.Select(branch => rules.Branches[branch]).ToList();
        var terminalValues = moves.Select(move =>
            Expr.AbsorbingProduct(move.Probability, BranchExpansion.TerminalAfter(model, rules, move))
        );
        var terminalValue = rules.Discount * Expr.Sum(terminalValues);
        var utility = payoff.FullUtility + Expr.If(Expr.Less(period, model.LastPeriod!.Value), 0, terminalValue);
        List<Expr> parts = [.. Jet(Expr.If(payoff.Available, utility, double.NegativeInfinity))];
        foreach (var move in branches.Select(branch => rules.Branches[branch]))
        {
            var coordinates = problem.Grid.Coordinates(state => move.Next[state.Index], period + 1);
            parts.Add(variables.Of(rules.Discount * move.Probability));
            parts.AddRange(coordinates.SelectMany(Jet));
        }

        formulas = [.. parts];
        program = new(Rows, formulas, BlockMode.Plain);
        leaves = [.. variables.Columns, .. Enumerable.Range(0, controls).Select(variables.Share)];
        outputs = program.Registers;
        inputs = Array.ConvertAll(leaves, program.Buffer);
    }

    /// <summary>The number of formulas for each branch.</summary>
    private int BranchStride => 1 + dimensions * jet;

    public void Load(double[] values)
    {
        parameters = values;
        program.Load(values);
    }

    /// <summary>Evaluates the jet in some lanes of a block, which are from then on known by their order in that list.</summary>
    /// <param name="people">The block.</param>
    /// <param name="lanes">The lanes to evaluate.</param>
    /// <param name="shares">By control and lane.</param>
    /// <param name="solution">Holds next period's splines; null if <see cref="At"/> is not needed.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Run(ControlBlock people, ReadOnlySpan<int> lanes, double[][] shares, double[]? solution)
    {
        for (var leaf = 0; leaf < inputs.Length; leaf++)
        {
            var from = leaf < people.Columns.Length ? people.Columns[leaf] : shares[leaf - people.Columns.Length];
            var to = inputs[leaf];
            for (var i = 0; i < lanes.Length; i++)
                to[i] = from[lanes[i]];
        }

        for (var i = 0; i < lanes.Length; i++)
            discreteStates[i] = people.DiscreteStates[lanes[i]];
        var block = new Block(0, lanes.Length);
        program.Run(block);
        if (solution is null)
            return;
        for (var part = 0; part < jet; part++)
            outputs[part].In(block).CopyTo(valueJet[part]);
        for (var branch = 0; branch < branches.Length; branch++)
            AddContinuation(block, branch, jet + branch * BranchStride, solution);
    }

    /// <summary>One person's value, with its gradient and the lower triangle of its Hessian in the controls' shares.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double At(int i, Span<double> gradient, Span<double> hessian)
    {
        for (var k = 0; k < controls; k++)
        {
            gradient[k] = valueJet[1 + k][i];
            for (var l = k * controls; l <= k * controls + k; l++)
                hessian[l] = valueJet[1 + controls + l][i];
        }

        return valueJet[0][i];
    }

    /// <summary><see cref="At"/> where there is a single control.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public (double Value, double Gradient, double Hessian) ScalarAt(int i) => (valueJet[0][i], valueJet[1][i], valueJet[2][i]);

    /// <summary>
    /// Differentiates S = a v + Σ_k λ_k v_k for the people last run, with the shares fixed. The first part is the envelope theorem,
    /// and the second carries a change in the first-order conditions.
    /// </summary>
    /// <remarks>
    /// With the direction t_d = Σ_k λ_k ∂z_d/∂u_k, and the spline written as E(z) = c'B(z), each branch has
    /// <code>
    /// ∂S/∂w           = a E + Σ_d E_d t_d
    /// ∂S/∂z_d         = w (a E_d + Σ_e E_de t_e)
    /// ∂S/∂(∂z_d/∂u_k) = w E_d λ_k
    /// ∂S/∂c           = w (a B + Σ_d t_d ∂B/∂z_d)
    /// </code>
    /// The last is added to the solution's adjoint. The others, with ∂S/∂U = a and ∂S/∂U_k = λ_k, seed the formulas' reverse pass.
    /// </remarks>
    /// <param name="count">How many were run.</param>
    /// <param name="solution">Holds next period's splines.</param>
    /// <param name="valueAdjoints">a, by person.</param>
    /// <param name="gradientAdjoints">λ, by control and person.</param>
    /// <param name="adjoints">What is added to; the derivatives in the inputs are written, by person.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(int count, double[] solution, double[] valueAdjoints, double[][] gradientAdjoints, AdjointBuffers adjoints)
    {
        // Hessians have no adjoint, and leaving them out saves a third derivative.
        reverse ??= new(Rows, [.. formulas.Select((formula, index) => IsHessianEntry(index) ? 0 : formula)]);
        reverse.Load(parameters);
        foreach (var (leaf, values) in leaves.Zip(inputs))
            values.CopyTo(reverse.Program.Buffer(leaf), 0);
        for (var formula = 0; formula < formulas.Length; formula++)
            reverse.Seed(formula, count).Clear();
        var coordinates = scratch.AsSpan(0, dimensions);
        var emaxGradient = scratch.AsSpan(dimensions);
        var emaxHessian = scratch.AsSpan(2 * dimensions);
        Span<double> direction = stackalloc double[dimensions];
        for (var i = 0; i < count; i++)
        {
            var valueAdjoint = valueAdjoints[i];
            reverse.SetSeed(0, i, valueAdjoint);
            for (var k = 0; k < controls; k++)
                reverse.SetSeed(1 + k, i, gradientAdjoints[k][i]);
            for (var branch = 0; branch < branches.Length; branch++)
            {
                var offset = jet + branch * BranchStride;
                var successor = LocateSuccessor(i, branch, offset);
                if (successor < 0)
                    continue;
                var weight = Output(offset, i);
                var emax = spline.Evaluate(problem.Grid.Emax(solution, successor), coordinates, emaxGradient, emaxHessian);
                var weightAdjoint = valueAdjoint * emax;
                direction.Clear();
                for (var d = 0; d < dimensions; d++)
                {
                    for (var k = 0; k < controls; k++)
                    {
                        var derivative = offset + 2 + d * jet + k;
                        var multiplier = gradientAdjoints[k][i];
                        direction[d] += multiplier == 0 ? 0 : multiplier * Output(derivative, i);
                        reverse.SetSeed(derivative, i, weight * emaxGradient[d] * multiplier);
                    }

                    weightAdjoint += emaxGradient[d] * direction[d];

                    // From here on the direction is w t.
                    direction[d] *= weight;
                }

                reverse.SetSeed(offset, i, weightAdjoint);
                for (var d = 0; d < dimensions; d++)
                {
                    var curvature = Cholesky.Dot(direction, emaxHessian[(d * dimensions)..]);
                    reverse.SetSeed(offset + 1 + d * jet, i, weight * valueAdjoint * emaxGradient[d] + curvature);
                }

                spline.Reverse(coordinates, weight * valueAdjoint, direction, problem.Grid.Emax(adjoints.Solution, successor));
            }
        }

        reverse.Run(new(0, count), adjoints.Gradient, adjoints.Inputs);
    }

    private bool IsHessianEntry(int formula)
    {
        // A branch's weight is in no jet, and comes out as no more than 0.
        var part = formula < jet ? formula : ((formula - jet) % BranchStride - 1) % jet;
        return part > controls;
    }

    /// <summary>Adds one branch to the jet. The spline is read a person at a time, and the chain rule then runs on the block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddContinuation(Block block, int branch, int offset, double[] solution)
    {
        var coordinates = scratch.AsSpan(0, dimensions);
        var derivatives = scratch.AsSpan(dimensions);
        for (var i = 0; i < block.Count; i++)
        {
            var successor = LocateSuccessor(i, branch, offset);
            var weight = Output(offset, i);
            if (successor >= 0)
            {
                var emax = spline.Evaluate(problem.Grid.Emax(solution, successor), coordinates, derivatives, derivatives[dimensions..]);
                valueJet[0][i] += weight * emax;
            }

            for (var part = 0; part < derivatives.Length; part++)
                emaxDerivatives[part][i] = successor < 0 ? 0 : weight * derivatives[part];
        }

        Span<double> CoordinateJet(int d, int part) => outputs[offset + 1 + d * jet + part].In(block);
        void AddProduct(ReadOnlySpan<double> weights, ReadOnlySpan<double> amounts, double[] sum) =>
            Simd.AbsorbingMultiplyAdd(weights, amounts, sum, block.Of(sum));
        for (var d = 0; d < dimensions; d++)
        {
            for (var l = 0; l < controls; l++)
            {
                AddProduct(emaxDerivatives[d], CoordinateJet(d, 1 + l), valueJet[1 + l]);
                Array.Clear(hessianProduct, 0, block.Count);
                for (var e = 0; e < dimensions; e++)
                    AddProduct(emaxDerivatives[dimensions * (1 + d) + e], CoordinateJet(e, 1 + l), hessianProduct);
                for (var k = l; k < controls; k++)
                {
                    var part = 1 + controls + k * controls + l;
                    AddProduct(emaxDerivatives[d], CoordinateJet(d, part), valueJet[part]);
                    AddProduct(hessianProduct, CoordinateJet(d, 1 + k), valueJet[part]);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Output(int formula, int i) => outputs[formula].Values[outputs[formula].Offset + i];

    /// <summary>The discrete state that a branch leads to, with the coordinates there in the scratch; -1 if nothing follows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int LocateSuccessor(int i, int branch, int offset)
    {
        for (var d = 0; d < dimensions; d++)
            scratch[d] = Output(offset + 1 + d * jet, i);
        return Output(offset, i) == 0 ? -1 : problem.Successors[branches[branch]][discreteStates[i]];
    }
}
