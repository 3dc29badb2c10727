using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>Computes one table of terms, and carries weights on them back to the parameters and to Emax.</summary>
internal sealed class TermProgram(TermTable table, Rules rules)
{
    private readonly ChoiceValues? choices = table.Choice < 0 ? null : new(table.Rows, rules);
    private readonly BlockProgram program = new(table.Rows.States, [table.Formula], BlockMode.Hoisted);
    private ReverseProgram? reverse;

    private Blocks Blocks => new(0, table.Terms.Length);

    /// <summary>Terms that do not read Emax are finished here. False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters, double[] terms)
    {
        program.Load(parameters);
        if (choices is not null)
            return choices.Load(parameters);
        foreach (var block in Blocks)
            Store(block, terms);
        return true;
    }

    public void Compute(double[] emax, double[] terms)
    {
        foreach (var block in choices is null ? default : Blocks)
        {
            choices!.Compute(emax, block);
            choices.Supply(program, block);
            Store(block, terms);
        }
    }

    public void Reverse(ReadOnlySpan<double> parameters, double[] emax, double[] weights, Span<double> gradient, double[] solutionGradient)
    {
        if (choices is null && !table.Formula.IsEstimated)
            return;
        (reverse ??= new(table.Rows.States, [table.Formula])).Load(parameters);
        choices?.LoadReverse(parameters);
        foreach (var block in Blocks)
        {
            var seed = reverse.Seed(0, block.Count);
            for (var i = 0; i < seed.Length; i++)
                seed[i] = weights[table.Terms[block.Start + i]];
            choices?.Compute(emax, block);
            choices?.Supply(reverse.Program, block);
            reverse.Run(block, gradient, choices?.Values);
            choices?.ScaleGradient(block).Clear();
            choices?.Reverse(emax, block, gradient);
            choices?.Scatter(block, solutionGradient);
        }
    }

    private void Store(Block block, double[] terms)
    {
        program.Run(block);
        var values = program.Output(0, block);
        var places = block.Of(table.Terms);
        for (var i = 0; i < places.Length; i++)
            terms[places[i]] = values[i];
    }
}
