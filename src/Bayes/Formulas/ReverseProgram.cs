using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>Carries the adjoints of some formulas' values back to the parameters and inputs, a block at a time.</summary>
/// <remarks>
/// The seed of formula fₖ in row r is sₖᵣ = ∂L/∂fₖᵣ. The gradient gains Σᵣ Σₖ sₖᵣ ∂fₖᵣ/∂θ, and input j has the adjoint
/// Σₖ sₖᵣ ∂fₖᵣ/∂vⱼᵣ in row r. Input adjoints are by input, and then by row within the block.
/// </remarks>
internal sealed class ReverseProgram
{
    private const int MinRowsToHoist = 32;

    private readonly Expr[] leaves;
    private readonly double[]?[] seeds;

    /// <summary>Carries the adjoints of parts that are the same in every row on to the parameters, once for a whole block.</summary>
    private readonly ReverseProgram? scalarProgram;

    public ReverseProgram(Table table, IReadOnlyList<Expr> formulas)
    {
        const Uses Varying = Uses.Parameter | Uses.Input;
        var seeded = formulas.Select((formula, index) => (formula, Expr.Seed(index)));
        bool IsScalarLeaf(Expr node) => table.Rows >= MinRowsToHoist && node.Uses == Uses.Parameter;
        var adjoints = Derivatives.Reverse(seeded, Varying, IsScalarLeaf);
        leaves = [.. adjoints.Keys];
        if (leaves.Any(leaf => leaf.Arguments is not []))
            scalarProgram = new(Table.Scalar, Array.ConvertAll(leaves, leaf => leaf.Arguments is [] ? 0 : leaf));
        Program = new(table, [.. adjoints.Values], BlockMode.Hoisted);
        seeds = [.. formulas.Select((formula, index) => (formula.Uses & Varying) != 0 ? Program.Buffer(Expr.Seed(index)) : null)];
    }

    public BlockProgram Program { get; }

    /// <summary>Where to put the adjoint of a formula; empty if nothing in it varies.</summary>
    public Span<double> Seed(int formula, int count) => seeds[formula] is { } seed ? seed.AsSpan(0, count) : [];

    /// <summary>Sets one row of <see cref="Seed"/>.</summary>
    public void SetSeed(int formula, int row, double adjoint) => seeds[formula]?[row] = adjoint;

    public void Load(ReadOnlySpan<double> parameters)
    {
        Program.Load(parameters);
        scalarProgram?.Load(parameters);
    }

    /// <summary>Adds the block's part of the gradient, and writes the adjoint of each input.</summary>
    public void Run(Block block, Span<double> gradient, double[][]? inputAdjoints = null)
    {
        Program.Run(block);
        foreach (var adjoints in inputAdjoints ?? [])
            adjoints.AsSpan(0, block.Count).Clear();
        for (var i = 0; i < leaves.Length; i++)
        {
            if (leaves[i].Op == Op.Parameter)
                gradient[leaves[i].Index] += Simd.Sum(Program.Output(i, block));
            else if (leaves[i].Op == Op.Input)
                Program.Output(i, block).CopyTo(inputAdjoints![leaves[i].Index]);
            else
                scalarProgram!.Seed(i, 1)[0] = Simd.Sum(Program.Output(i, block));
        }

        scalarProgram?.Run(new(0, 1), gradient);
    }
}
