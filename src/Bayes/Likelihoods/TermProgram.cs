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
internal sealed class TermProgram
{
    private readonly TermTable table;
    private readonly ChoiceValues? choices;
    private readonly BlockProgram program;

    /// <summary>Null unless the terms are worth sharing among threads.</summary>
    private readonly Workers<TermProgram>? workers;
    private ReverseProgram? reverse;
    private double[] loaded = [];

    /// <summary>One block's part of the gradient.</summary>
    private double[] blockGradient = [];

    public TermProgram(TermTable table, Rules rules)
        : this(table, table.Choice < 0 ? null : new ChoiceValues(table.Rows, rules))
    {
        var cost = table.Terms.Length * EmaxEvaluator.CostOfState(rules);
        if (choices is not null && rules.Shocks.Nodes > 0 && cost > Parallelism.MinSharedCost)
            workers = new(this, () => new(table, choices.NewView()), other => other.program.Load(loaded));
    }

    private TermProgram(TermTable table, ChoiceValues? choices)
    {
        this.table = table;
        this.choices = choices;
        program = new(table.Rows.States, [table.Formula], BlockMode.Hoisted);
    }

    private Blocks Blocks => new(0, table.Terms.Length);

    /// <summary>Terms that do not read Emax are finished here. False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters, double[] terms)
    {
        program.Load(parameters);
        if (workers is not null)
        {
            loaded = parameters.ToArray();
            workers.Invalidate();
        }

        if (choices is not null)
            return choices.Load(parameters);
        foreach (var block in Blocks)
            Store(block, terms);
        return true;
    }

    /// <summary>Writes the terms that read Emax.</summary>
    public void Compute(double[] emax, double[] terms)
    {
        if (workers is not null)
        {
            ComputeShared(emax, terms);
        }
        else if (choices is not null)
        {
            foreach (var block in Blocks)
                Compute(block, emax, terms);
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
        if (workers is not null)
        {
            ReverseShared(emax, weights, gradient, emaxGradient);
            return;
        }

        LoadReverse(parameters);
        foreach (var block in Blocks)
        {
            Reverse(block, emax, weights, gradient);
            choices?.Scatter(block, emaxGradient);
        }
    }

    private void Compute(Block block, double[] emax, double[] terms)
    {
        choices!.Compute(emax, block);
        choices.WriteInputs(program, block);
        Store(block, terms);
    }

    private void ComputeShared(double[] emax, double[] terms)
    {
        var blocks = Block.Shares(0, table.Terms.Length);
        workers!.For(blocks.Length, (k, worker) => worker.Compute(blocks[k], emax, terms));
    }

    private void LoadReverse(ReadOnlySpan<double> parameters)
    {
        reverse ??= new(table.Rows.States, [table.Formula]);
        reverse.Load(parameters);
        choices?.LoadReverse(parameters);
    }

    /// <summary>Adds to the gradient, and leaves λ in the choices' values.</summary>
    private void Reverse(Block block, double[] emax, double[] weights, Span<double> gradient)
    {
        var seed = reverse!.Seed(0, block.Count);
        for (var i = 0; i < seed.Length; i++)
            seed[i] = weights[table.Terms[block.Start + i]];
        if (choices is null)
        {
            reverse.Run(block, gradient);
            return;
        }

        choices.Compute(emax, block);
        choices.WriteInputs(reverse.Program, block);
        reverse.Run(block, gradient, choices.Values);
        choices.ScaleGradient(block).Clear();
        choices.Reverse(emax, block, gradient);
    }

    private void ReverseShared(double[] emax, double[] weights, Span<double> gradient, double[] emaxGradient)
    {
        var blocks = Block.Shares(0, table.Terms.Length);
        var total = new double[gradient.Length];
        workers!.For(
            blocks.Length,
            (k, worker) =>
            {
                worker.blockGradient = new double[total.Length];
                worker.LoadReverse(loaded);
                worker.Reverse(blocks[k], emax, weights, worker.blockGradient);
            },
            inOrder: (k, worker) =>
            {
                Simd.Add(total, worker.blockGradient, total);
                worker.choices!.Scatter(blocks[k], emaxGradient);
            }
        );
        Simd.Add(gradient, total, gradient);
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
