using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>The distinct distributions of one choice's branches. Threads may share it unless they are estimated.</summary>
internal sealed class BranchDistributions
{
    private readonly Table examples;
    private readonly Expr[] formulas;
    private readonly Requirement[] requirements;
    private readonly BlockProgram program;
    private ReverseProgram? reverse;

    /// <param name="moves">The choice's moves.</param>
    /// <param name="examples">A state for each distribution.</param>
    public BranchDistributions(MoveClasses.OfChoice moves, Table examples)
    {
        this.examples = examples;
        formulas = moves.Probabilities;
        requirements = [.. moves.Requirements.Where(requirement => requirement.Quantity.IsEstimated)];
        program = new(examples, [.. formulas, .. requirements.Select(requirement => requirement.Quantity)], BlockMode.Plain);
        var isEstimated = IsEstimated(moves);
        Probabilities = Table.Blank(formulas.Length, examples.Rows).Columns;
        Tails = Table.Blank(formulas.Length + 1, examples.Rows).Columns;
        Adjoints = isEstimated ? Table.Blank(formulas.Length, examples.Rows).Columns : null;
        if (!isEstimated)
            Evaluate([]);
    }

    /// <summary>p_b, by distribution and branch.</summary>
    public double[][] Probabilities { get; }

    /// <summary>Σ_{a ≥ b} p_a, by distribution and branch, with a 0 at the end.</summary>
    public double[][] Tails { get; }

    /// <summary>Where ∂L/∂p_b is gathered for <see cref="Reverse"/>; null unless the probabilities are estimated.</summary>
    public double[][]? Adjoints { get; }

    public static bool IsEstimated(MoveClasses.OfChoice moves) =>
        moves.Probabilities.Any(formula => formula.IsEstimated) || moves.Requirements.Any(rule => rule.Quantity.IsEstimated);

    /// <summary>False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters) => Adjoints is null || Evaluate(parameters);

    /// <summary>Adds Σ ∂L/∂p_b ∂p_b/∂θ to the gradient, and clears <see cref="Adjoints"/>.</summary>
    public void Reverse(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        if (Adjoints is null)
            return;
        reverse ??= new(examples, formulas);
        reverse.Load(parameters);
        foreach (var block in new Blocks(0, examples.Rows))
        {
            for (var lane = 0; lane < block.Count; lane++)
            {
                var adjoints = Adjoints[block.Start + lane];
                for (var branch = 0; branch < adjoints.Length; branch++)
                    reverse.SetSeed(branch, lane, adjoints[branch]);
                Array.Clear(adjoints);
            }

            reverse.Run(block, gradient);
        }
    }

    private bool Evaluate(ReadOnlySpan<double> parameters)
    {
        program.Load(parameters);
        foreach (var block in new Blocks(0, examples.Rows))
        {
            program.Run(block);
            for (var i = 0; i < requirements.Length; i++)
            {
                if (!requirements[i].Allows(program.Output(formulas.Length + i, block)))
                    return false;
            }

            for (var branch = formulas.Length - 1; branch >= 0; branch--)
            {
                var values = program.Output(branch, block);
                for (int lane = 0, row = block.Start; lane < values.Length; lane++, row++)
                {
                    Probabilities[row][branch] = values[lane];
                    Tails[row][branch] = Tails[row][branch + 1] + values[lane];
                }
            }
        }

        return true;
    }
}
