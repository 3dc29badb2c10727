namespace Bayes.Formulas;

/// <summary>Carries derivatives with respect to some formulas' values back to the parameters, a block at a time.</summary>
internal sealed class ReverseProgram
{
    private readonly BlockProgram program;
    private readonly int[] parameters;
    private readonly double[]?[] seeds;

    public ReverseProgram(Table table, IReadOnlyList<Expr> formulas)
    {
        var slopes = Derivatives.Reverse(formulas.Select((formula, index) => (formula, Expr.Seed(index))));
        parameters = [.. slopes.Select(slope => slope.Parameter)];
        program = new(table, [.. slopes.Select(slope => slope.Slope)], BlockMode.Hoisted);
        seeds = [.. formulas.Select((formula, index) => formula.IsEstimated ? program.Seed(index) : null)];
    }

    /// <summary>Where to put the derivative with respect to a formula; empty if no parameter enters it.</summary>
    public Span<double> Seed(int formula, int count) => seeds[formula] is { } seed ? seed.AsSpan(0, count) : [];

    public void Load(ReadOnlySpan<double> values) => program.Load(values);

    /// <summary>Adds the block's part of the gradient.</summary>
    public void Run(Block block, Span<double> gradient)
    {
        program.Run(block);
        for (var i = 0; i < parameters.Length; i++)
            gradient[parameters[i]] += Simd.Sum(program.Output(i, block));
    }
}
