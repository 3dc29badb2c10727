using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>Carries derivatives with respect to some formulas' values back to the parameters and inputs, a block at a time.</summary>
internal sealed class ReverseProgram
{
    private readonly Expr[] leaves;
    private readonly double[]?[] seeds;

    /// <summary>Takes the derivatives with respect to parts that are the same in every row the rest of the way, once for a whole block.</summary>
    private readonly ReverseProgram? common;

    public ReverseProgram(Table table, IReadOnlyList<Expr> formulas)
    {
        const Uses Varying = Uses.Parameter | Uses.Input;
        var slopes = Derivatives.Reverse(formulas.Select((formula, index) => (formula, Expr.Seed(index))), Varying, node =>
            table.Rows >= Block.Size && node.Uses == Uses.Parameter
        );
        leaves = [.. slopes.Keys];
        common = leaves.Any(leaf => leaf.Arguments is not [])
            ? new(Table.Scalar, Array.ConvertAll(leaves, leaf => leaf.Arguments is [] ? 0 : leaf))
            : null;
        Program = new(table, [.. slopes.Values], BlockMode.Hoisted);
        seeds = [.. formulas.Select((formula, index) => (formula.Uses & Varying) != 0 ? Program.Buffer(Expr.Seed(index)) : null)];
    }

    public BlockProgram Program { get; }

    /// <summary>Where to put the derivative with respect to a formula; empty if nothing in it varies.</summary>
    public Span<double> Seed(int formula, int count) => seeds[formula] is { } seed ? seed.AsSpan(0, count) : [];

    /// <summary>Sets one row of <see cref="Seed"/>.</summary>
    public void Weigh(int formula, int row, double weight) => seeds[formula]?[row] = weight;

    public void Load(ReadOnlySpan<double> values)
    {
        Program.Load(values);
        common?.Load(values);
    }

    /// <summary>Adds the block's part of the gradient, and writes the derivative with respect to each input.</summary>
    public void Run(Block block, Span<double> gradient, double[][]? inputSlopes = null)
    {
        Program.Run(block);
        foreach (var slopes in inputSlopes ?? [])
            slopes.AsSpan(0, block.Count).Clear();
        for (var i = 0; i < leaves.Length; i++)
        {
            if (leaves[i].Op == Op.Parameter)
                gradient[leaves[i].Index] += Simd.Sum(Program.Output(i, block));
            else if (leaves[i].Op == Op.Input)
                Program.Output(i, block).CopyTo(inputSlopes![leaves[i].Index]);
            else
                common!.Seed(i, 1)[0] = Simd.Sum(Program.Output(i, block));
        }

        common?.Run(new(0, 1), gradient);
    }
}
