using Bayes.Formulas;

namespace Bayes.Likelihoods;

/// <summary>The sum of a formula over a table's rows, and its gradient.</summary>
internal sealed class FormulaSum(Table table, Expr formula)
{
    private readonly BlockProgram program = new(table, [formula], BlockMode.Hoisted);
    private ReverseProgram? reverse;

    public double Value(ReadOnlySpan<double> parameters)
    {
        program.Load(parameters);
        var sum = 0.0;
        foreach (var block in new Blocks(0, table.Rows))
        {
            program.Run(block);
            sum += Simd.Sum(program.Output(0, block));
        }

        return sum;
    }

    public void AddGradient(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        (reverse ??= new(table, [formula])).Load(parameters);
        foreach (var block in new Blocks(0, table.Rows))
        {
            reverse.Seed(0, block.Count).Fill(1);
            reverse.Run(block, gradient);
        }
    }
}
