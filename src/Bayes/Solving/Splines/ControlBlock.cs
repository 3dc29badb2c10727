using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>A block of people whose controls are to be chosen.</summary>
/// <param name="Columns">As <see cref="SplineVariables.Columns"/>, by lane.</param>
/// <param name="DiscreteStates">Each one's discrete state, as <see cref="SplineGrid"/> numbers them.</param>
internal sealed record ControlBlock(double[][] Columns, int[] DiscreteStates)
{
    public ControlBlock(SplineVariables variables)
        : this(Table.Blank(Block.Size, variables.Columns.Length).Columns, new int[Block.Size]) { }

    /// <summary>Takes the states of some rows, and one node's scores, or zeros if those are null.</summary>
    public void Fill(Table states, Block block, double[]? scores)
    {
        for (var column = 0; column < Columns.Length; column++)
        {
            if (column < states.Columns.Length)
                block.Of(states.Columns[column]).CopyTo(Columns[column]);
            else
                Array.Fill(Columns[column], scores?[column - states.Columns.Length] ?? 0);
        }
    }
}
