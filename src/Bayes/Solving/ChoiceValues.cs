using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// The value of each choice, utility plus discounted expected Emax, on a block of states. The Bellman sweep and the
/// likelihood both stand on this, over different tables.
/// </summary>
internal sealed class ChoiceValues
{
    private static readonly double[] Zeros = new double[Block.Size];
    private readonly StateTable table;
    private readonly int[][] branches;
    private readonly Expr[] formulas;
    private readonly Requirement[] requirements;
    private readonly BlockProgram program;
    private readonly Expr[] inputs;
    private readonly int scale;
    private ReverseProgram? reverse;

    public ChoiceValues(StateTable table, Rules rules)
    {
        this.table = table;
        branches = [.. rules.Payoffs.Select(payoff => payoff.Branches)];
        formulas =
        [
            .. rules.Payoffs.Select(payoff => payoff.Utility),
            .. rules.Branches.Select(branch => rules.Discount * branch.Probability),
            rules.Shocks.Scale,
        ];
        scale = formulas.Length - 1;
        requirements = [.. rules.Requirements.Where(requirement => requirement.Quantity.IsEstimated)];

        // Without taste shocks, an enormous precision makes the logit pick the best choice and share out ties.
        Expr[] precision = [rules.TasteScale.Is(0) ? 1e300 : 1 / rules.TasteScale, rules.Discount];
        program = new(
            table.States,
            [.. formulas, .. precision, .. requirements.Select(requirement => requirement.Quantity)],
            BlockMode.Stored
        );
        Values = [.. branches.Select(_ => new double[Block.Size])];
        inputs = [.. branches.Select((_, choice) => Expr.Input(choice))];
    }

    /// <summary>A block's values for each choice; on the way back, the derivatives with respect to them.</summary>
    public double[][] Values { get; }

    public int Choices => branches.Length;

    /// <summary>Evaluates the formulas at every state. False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        program.Load(parameters);
        foreach (var block in new Blocks(0, table.States.Rows))
        {
            program.Run(block);
            for (var i = 0; i < requirements.Length; i++)
            {
                var holds =
                    requirements[i].Quantity.Uses != Uses.Parameter
                        ? requirements[i].Allows(program.Output(scale + 3 + i, block))
                        : block.Start > 0 || requirements[i].Allows(program.Output(scale + 3 + i));
                if (!holds)
                    return false;
            }
        }

        return true;
    }

    /// <summary>The discount times a branch's probability.</summary>
    public ReadOnlySpan<double> Weight(int branch, Block block) => program.Output(Choices + branch, block);

    public ReadOnlySpan<double> Scale(Block block) => program.Output(scale, block);

    /// <summary>One over the scale.</summary>
    public ReadOnlySpan<double> Precision(Block block) => program.Output(scale + 1, block);

    public ReadOnlySpan<double> Discount(Block block) => program.Output(scale + 2, block);

    public Span<double> Of(int choice, Block block) => Values[choice].AsSpan(0, block.Count);

    /// <summary>Fills <see cref="Values"/>, given expected Emax by slot. Without utility it is the linear part alone.</summary>
    public void Compute(double[] emax, Block block, bool withUtility = true)
    {
        for (var choice = 0; choice < branches.Length; choice++)
        {
            var value = Of(choice, block);
            var start = withUtility ? program.Output(choice, block) : Zeros.AsSpan(0, block.Count);
            if (branches[choice].Length == 0)
                start.CopyTo(value);
            foreach (var branch in branches[choice])
            {
                table.Gather(branch, block, Weight(branch, block), emax, start, value);
                start = value;
            }
        }
    }

    /// <summary>Hands the block's values to a program as its inputs.</summary>
    public void WriteInputs(BlockProgram reader, Block block)
    {
        for (var choice = 0; choice < inputs.Length; choice++)
            Of(choice, block).CopyTo(reader.Buffer(inputs[choice]));
    }

    /// <summary>The transpose of the linear part: adds what is in <see cref="Values"/> to the slots that each choice leads to.</summary>
    public void Scatter(Block block, double[] totals)
    {
        for (var choice = 0; choice < branches.Length; choice++)
        {
            foreach (var branch in branches[choice])
                table.Scatter(branch, block, Weight(branch, block), Of(choice, block), totals);
        }
    }

    /// <summary>Must come before <see cref="Reverse"/>, once for each point.</summary>
    public void LoadReverse(ReadOnlySpan<double> parameters) => (reverse ??= new(table.States, formulas)).Load(parameters);

    /// <summary>Where to put the derivative with respect to the scale; empty if it is fixed.</summary>
    public Span<double> ScaleGradient(Block block) => reverse!.Seed(scale, block.Count);

    /// <summary>Adds to the gradient the effect, with Emax held still, of the derivatives in <see cref="Values"/> and <see cref="ScaleGradient"/>.</summary>
    public void Reverse(double[] emax, Block block, Span<double> gradient)
    {
        for (var choice = 0; choice < branches.Length; choice++)
        {
            Of(choice, block).TryCopyTo(reverse!.Seed(choice, block.Count));
            foreach (var branch in branches[choice])
            {
                if (reverse.Seed(Choices + branch, block.Count) is { IsEmpty: false } seed)
                    table.Gather(branch, block, Of(choice, block), emax, Zeros, seed);
            }
        }

        reverse!.Run(block, gradient);
    }
}
