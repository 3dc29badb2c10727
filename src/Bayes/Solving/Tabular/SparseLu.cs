using System.Runtime.CompilerServices;
using Bayes.Numerics;

namespace Bayes.Solving.Tabular;

/// <summary>Factors Newton's matrix along an <see cref="FactorizationPlan"/>, and solves with it or its transpose.</summary>
internal sealed class SparseLu(TabularBellman bellman, FactorizationPlan plan) : IFactorization
{
    private readonly SparsePattern pattern = plan.Pattern;
    private readonly double[] entries = new double[plan.Pattern.Columns.Length];
    private readonly double[] work = new double[plan.Pattern.Order.Length];
    private readonly double[] cellProbabilities = new double[plan.CellMoves.Length];
    private bool factored;

    /// <summary>At the operator's present probabilities. Held probabilities with fixed transitions are factored only once.</summary>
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
                var multiplier = row[k] *= values[diagonals[k]];
                for (int from = diagonals[k] + 1, end = starts[k + 1]; from < end; from++)
                    row[columns[from]] -= multiplier * values[from];
            }

            // The pivot is stored as its reciprocal, so that solving needs no division.
            row[i] = 1 / row[i];
            for (var at = starts[i]; at < starts[i + 1]; at++)
                values[at] = row[columns[at]];
        }
    }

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
            result[order[i]] = x[i] = sum * values[diagonals[i]];
        }
    }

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
            var known = x[i] *= values[diagonals[i]];
            for (int at = diagonals[i] + 1, end = starts[i + 1]; at < end; at++)
                x[columns[at]] -= values[at] * known;
        }

        for (var i = x.Length - 1; i >= 0; i--)
        {
            var known = result[order[i]] = x[i];
            for (int at = starts[i], end = diagonals[i]; at < end; at++)
                x[columns[at]] -= values[at] * known;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Assemble()
    {
        var problem = bellman.Problem;
        var moves = plan.CellMoves;
        var values = entries;
        var flow = work;
        var layout = problem.Space.Layout;
        Array.Clear(values);
        foreach (var diagonal in pattern.Diagonals)
            values[diagonal] = 1;
        for (var move = 0; move < moves.Length; move++)
        {
            cellProbabilities[move] = 1;
            for (var chain = 0; chain < layout.Strides.Length; chain++)
                cellProbabilities[move] *= bellman.Chains[
                    chain,
                    layout.Level(chain, moves[move].From),
                    layout.Level(chain, moves[move].To)
                ];
        }

        for (var branch = 0; branch < plan.Positions.Length; branch++)
        {
            foreach (var block in problem.Space.Layers[0].Blocks)
                Simd.Multiply(
                    block.Of(bellman.Probabilities[problem.Rules.Branches[branch].Choice]),
                    bellman.Choices.Weight(branch, block),
                    block.Of(flow)
                );

            var positions = plan.Positions[branch];
            if (layout.Width == 1)
            {
                for (var slot = 0; slot < positions.Length; slot++)
                    values[positions[slot]] -= flow[slot];
                continue;
            }

            for (int start = 0, term = 0; start < flow.Length; start += layout.Width)
            {
                for (var move = 0; move < moves.Length; move++)
                    values[positions[term++]] -= cellProbabilities[move] * flow[start + moves[move].To];
            }
        }
    }
}
