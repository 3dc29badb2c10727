using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>Computes one table of terms, and carries their adjoints back to the parameters and to Emax.</summary>
/// <remarks>
/// Each row of the table is a term ℓ(θ, v), where v(θ, V) is the choices' values at its state and V is Emax by slot. Terms for
/// moves and for initial states do not read v.
/// </remarks>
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

    /// <summary>Writes the terms that read Emax.</summary>
    public void Compute(double[] emax, double[] terms)
    {
        if (choices is null)
            return;
        foreach (var block in Blocks)
        {
            choices.Compute(emax, block);
            choices.WriteInputs(program, block);
            Store(block, terms);
        }
    }

    /// <summary>Adds the derivatives of the weighted sum of the terms in the parameters and in Emax.</summary>
    /// <remarks>
    /// For L = Σ w ℓ, each row has the adjoint λ = w ∂ℓ/∂v. Then <paramref name="gradient"/> gains Σ (w ∂ℓ/∂θ + λ'∂v/∂θ), with V
    /// fixed, and <paramref name="emaxGradient"/> gains Σ λ'∂v/∂V. <paramref name="weights"/> is w, by the term's number.
    /// </remarks>
    public void Reverse(ReadOnlySpan<double> parameters, double[] emax, double[] weights, Span<double> gradient, double[] emaxGradient)
    {
        if (choices is null && !table.Formula.IsEstimated)
            return;
        reverse ??= new(table.Rows.States, [table.Formula]);
        reverse.Load(parameters);
        choices?.LoadReverse(parameters);
        foreach (var block in Blocks)
        {
            var seed = reverse.Seed(0, block.Count);
            for (var i = 0; i < seed.Length; i++)
                seed[i] = weights[table.Terms[block.Start + i]];
            if (choices is null)
            {
                reverse.Run(block, gradient);
                continue;
            }

            choices.Compute(emax, block);
            choices.WriteInputs(reverse.Program, block);
            reverse.Run(block, gradient, choices.Values);
            choices.ScaleGradient(block).Clear();
            choices.Reverse(emax, block, gradient);
            choices.Scatter(block, emaxGradient);
        }
    }

    private void Store(Block block, double[] terms)
    {
        program.Run(block);
        var values = program.Output(0, block);
        var indices = block.Of(table.Terms);
        for (var i = 0; i < indices.Length; i++)
            terms[indices[i]] = values[i];
    }
}
