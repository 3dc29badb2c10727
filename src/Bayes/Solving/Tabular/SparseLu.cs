using System.Runtime.CompilerServices;
using Bayes.Numerics;

namespace Bayes.Solving.Tabular;

/// <summary>Factors Newton's matrix along a <see cref="FactorizationPlan"/>, and solves with it or its transpose.</summary>
/// <remarks>
/// <para>
/// In the notation of <see cref="TabularBellman"/>, the matrix is A = I - Q M. It leaves out R, which would fill in the reference rows'
/// columns: Newton's step has its levels removed afterwards, and the adjoint's source is orthogonal to them.
/// </para>
/// <para>
/// With rows and columns in the pattern's order, A = L U by Gaussian elimination, a row at a time and without pivoting. L has a unit
/// diagonal. A row of <see cref="entries"/> holds L's part, the reciprocal of U's diagonal entry, and then the rest of U's part.
/// </para>
/// </remarks>
internal sealed class SparseLu(TabularBellman bellman, FactorizationPlan plan) : IFactorization
{
    private readonly SparsePattern pattern = plan.Pattern;
    private readonly double[] entries = new double[plan.Pattern.Columns.Length];
    private readonly double[] work = new double[plan.Pattern.Order.Length];
    private readonly double[] cellProbabilities = new double[plan.CellMoves.Length];
    private bool factored;

    /// <summary>At the operator's present probabilities. Fixed probabilities with fixed transitions are factored only once.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Factor()
    {
        if (factored && bellman.IsLinear && bellman.Problem.Rules.HasFixedTransitions)
            return;
        factored = true;
        Assemble();
        var starts = pattern.Starts;
        var columns = pattern.Columns;
        var diagonals = pattern.Diagonals;
        var values = entries;
        var row = work;
        for (var i = 0; i < diagonals.Length; i++)
        {
            for (var at = starts[i]; at < starts[i + 1]; at++)
                row[columns[at]] = values[at];
            for (var at = starts[i]; at < diagonals[i]; at++)
            {
                var k = columns[at];
                var multiplier = row[k] * values[diagonals[k]];
                row[k] = multiplier;
                for (int from = diagonals[k] + 1, end = starts[k + 1]; from < end; from++)
                    row[columns[from]] -= multiplier * values[from];
            }

            // The pivot is stored as its reciprocal, so that solving needs no division.
            row[i] = 1 / row[i];
            for (var at = starts[i]; at < starts[i + 1]; at++)
                values[at] = row[columns[at]];
        }
    }

    /// <summary>Solves L y = source forwards, and then U x = y backwards.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Solve(double[] source, double[] result)
    {
        var starts = pattern.Starts;
        var columns = pattern.Columns;
        var diagonals = pattern.Diagonals;
        var order = pattern.Order;
        var values = entries;
        var x = work;
        for (var i = 0; i < x.Length; i++)
        {
            var sum = source[order[i]];
            for (int at = starts[i], end = diagonals[i]; at < end; at++)
                sum -= values[at] * x[columns[at]];
            x[i] = sum;
        }

        for (var i = x.Length - 1; i >= 0; i--)
        {
            var sum = x[i];
            for (int at = starts[i + 1] - 1, end = diagonals[i]; at > end; at--)
                sum -= values[at] * x[columns[at]];
            var solved = sum * values[diagonals[i]];
            x[i] = solved;
            result[order[i]] = solved;
        }
    }

    /// <summary>Solves U'y = source forwards, and then L'x = y backwards.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void SolveTransposed(double[] source, double[] result)
    {
        var starts = pattern.Starts;
        var columns = pattern.Columns;
        var diagonals = pattern.Diagonals;
        var order = pattern.Order;
        var values = entries;
        var x = work;
        for (var i = 0; i < x.Length; i++)
            x[i] = source[order[i]];
        for (var i = 0; i < x.Length; i++)
        {
            var solved = x[i] * values[diagonals[i]];
            x[i] = solved;
            for (int at = diagonals[i] + 1, end = starts[i + 1]; at < end; at++)
                x[columns[at]] -= values[at] * solved;
        }

        for (var i = x.Length - 1; i >= 0; i--)
        {
            var solved = x[i];
            result[order[i]] = solved;
            for (int at = starts[i], end = diagonals[i]; at < end; at++)
                x[columns[at]] -= values[at] * solved;
        }
    }

    /// <summary>Writes A into <see cref="entries"/>.</summary>
    /// <remarks>
    /// From the identity, each branch b of choice j, each row r and each move of the chains from cell c to cell d subtracts
    /// Q(c, d) Pⱼ(s) w_b(s) at the matrix's row (r, c) and column n_b(s), where s is the slot (r, d).
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Assemble()
    {
        var problem = bellman.Problem;
        var moves = plan.CellMoves;
        var values = entries;
        var branchWeights = work;
        var layout = problem.Space.Layout;
        Array.Clear(values);
        foreach (var diagonal in pattern.Diagonals)
            values[diagonal] = 1;
        for (var move = 0; move < moves.Length; move++)
        {
            cellProbabilities[move] = 1;
            for (var chain = 0; chain < layout.Strides.Length; chain++)
            {
                var from = layout.Level(chain, moves[move].From);
                var to = layout.Level(chain, moves[move].To);
                cellProbabilities[move] *= bellman.Chains[chain, from, to];
            }
        }

        for (var branch = 0; branch < plan.Positions.Length; branch++)
        {
            var probabilities = bellman.Probabilities[problem.Rules.Branches[branch].Choice];
            foreach (var block in problem.Space.Layers[0].Blocks)
                Simd.Multiply(block.Of(probabilities), bellman.Choices.Weight(branch, block), block.Of(branchWeights));

            var positions = plan.Positions[branch];
            if (layout.Width == 1)
            {
                for (var slot = 0; slot < positions.Length; slot++)
                    values[positions[slot]] -= branchWeights[slot];
                continue;
            }

            for (int start = 0, term = 0; start < branchWeights.Length; start += layout.Width)
            {
                for (var move = 0; move < moves.Length; move++)
                    values[positions[term++]] -= cellProbabilities[move] * branchWeights[start + moves[move].To];
            }
        }
    }
}
