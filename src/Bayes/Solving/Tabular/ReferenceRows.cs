using System.Runtime.CompilerServices;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>
/// Keeps Emax relative to one row of each group of rows that communicate. What is removed is the part that converges
/// only at the rate of the discount, and that no choice depends on.
/// </summary>
/// <remarks>
/// With rows and cells as in <see cref="StateLayout"/>, and ρ(r) the first row of r's group,
/// <code>
/// (R x)(r, c) = x(r, c) - x(ρ(r), c)
/// </code>
/// R removes the levels: vectors that depend on the group and the cell alone. The Bellman operator turns a change of level into a change
/// of level, so the fixed point of R T is R V. Iterating on it is relative value iteration.
/// </remarks>
internal sealed class ReferenceRows
{
    /// <summary>ρ, by row. While the groups are being found, it is the forest of a union-find.</summary>
    private readonly int[] references;
    private readonly int width;

    public ReferenceRows(StateTable table, int width)
    {
        this.width = width;
        references = [.. Enumerable.Range(0, table.States.Rows / width)];
        foreach (var successors in table.Successors)
        {
            for (var slot = 0; slot < successors.Length; slot++)
            {
                var from = Root(slot / width);
                var to = Root(successors[slot] / width);
                references[Math.Max(from, to)] = Math.Min(from, to);
            }
        }

        for (var row = 0; row < references.Length; row++)
            references[row] = Root(row);
    }

    public bool IsReference(int row) => references[row] == row;

    /// <summary>Subtracts from each row its reference, which comes first in its group and so is zeroed last.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Remove(double[] values)
    {
        for (var row = references.Length - 1; row >= 0; row--)
        {
            if (width == 1)
                values[row] -= values[references[row]];
            else
                Simd.Subtract(Row(values, row), Row(values, references[row]), Row(values, row));
        }
    }

    /// <summary>The transpose of <see cref="Remove"/>.</summary>
    /// <remarks>A reference row becomes minus the sum of its group's other rows, which stay as they are.</remarks>
    public void RemoveTransposed(double[] adjoint)
    {
        for (var row = 0; row < references.Length; row++)
            Simd.Subtract(Row(adjoint, references[row]), Row(adjoint, row), Row(adjoint, references[row]));
    }

    private Span<double> Row(double[] values, int row) => values.AsSpan(row * width, width);

    private int Root(int row)
    {
        while (references[row] != row)
        {
            // Path halving.
            references[row] = references[references[row]];
            row = references[row];
        }

        return row;
    }
}
