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
}
