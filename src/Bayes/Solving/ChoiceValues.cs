using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// The value of each choice, utility plus discounted continuation value, on a block of states. The Bellman sweep and the likelihood both
/// use this, over different tables.
/// </summary>
/// <remarks>
/// Choice j has branches b. From state s, each has the probability f_b(s) and leads to the entry n_b(s) of the continuation values W.
/// <code>
/// w_b(s) = β(s) f_b(s)
/// vⱼ(s)  = uⱼ(s) + Σ_b w_b(s) W(n_b(s))
/// </code>
/// In matrices, vⱼ = uⱼ + Fⱼ W. A choice that stops the problem has no branches.
/// </remarks>
internal sealed class ChoiceValues
{
    private static readonly double[] Zeros = new double[Block.Size];
    private readonly StateTable table;

    /// <summary>By choice.</summary>
    private readonly int[][] branches;

    /// <summary>What is differentiated: each choice's uⱼ, each branch's w_b, each nest's scale, and the scale σ.</summary>
    private readonly Expr[] formulas;
    private readonly Requirement[] requirements;

    /// <summary>Its outputs are the <see cref="formulas"/>, the precision, the discount, and each requirement's quantity.</summary>
    private readonly BlockProgram program;
    private readonly Expr[] inputs;
    private readonly int firstNestOutput;
    private readonly int scaleOutput;
    private ReverseProgram? reverse;

    public ChoiceValues(StateTable table, Rules rules)
    {
        this.table = table;
        branches = [.. rules.Payoffs.Select(payoff => payoff.Branches)];
        formulas =
        [
            .. rules.Payoffs.Select(payoff => payoff.Utility),
            .. rules.Branches.Select(branch => rules.Discount * branch.Probability),
            .. rules.Shocks.NestScales,
            rules.Shocks.Scale,
        ];
        scaleOutput = formulas.Length - 1;
        firstNestOutput = scaleOutput - rules.Shocks.Nests.Count;
        requirements = [.. rules.Requirements.Where(requirement => requirement.Quantity.IsEstimated)];

        // Without taste shocks, an enormous precision makes the logit pick the best choice and share out ties.
        Expr precision = rules.TasteScale.Is(0) ? 1e300 : 1 / rules.TasteScale;
        program = new(
            table.States,
            [.. formulas, precision, rules.Discount, .. requirements.Select(requirement => requirement.Quantity)],
            BlockMode.Stored
        );
        Values = [.. branches.Select(_ => new double[Block.Size])];
        inputs = [.. branches.Select((_, choice) => Expr.Input(choice))];
    }

    private ChoiceValues(ChoiceValues other)
    {
        table = other.table;
        branches = other.branches;
        formulas = other.formulas;
        requirements = other.requirements;
        program = other.program;
        inputs = other.inputs;
        firstNestOutput = other.firstNestOutput;
        scaleOutput = other.scaleOutput;
        Values = [.. branches.Select(_ => new double[Block.Size])];
    }

    /// <summary>By choice and lane: a block's vⱼ or, in a reverse pass, ∂L/∂vⱼ.</summary>
    public double[][] Values { get; }

    public int Choices => branches.Length;

    /// <summary>For another thread. It reads the formulas' values as this one last loaded them, and must not load them itself.</summary>
    public ChoiceValues NewView() => new(this);

    /// <summary>Evaluates the formulas at every state. False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        program.Load(parameters);
        foreach (var block in new Blocks(0, table.States.Rows))
        {
            program.Run(block);
            for (var i = 0; i < requirements.Length; i++)
            {
                // A quantity of the parameters alone is the same in every block.
                var output = scaleOutput + 3 + i;
                var holds =
                    requirements[i].Quantity.Uses == Uses.Parameter
                        ? block.Start > 0 || requirements[i].Allows(program.Output(output))
                        : requirements[i].Allows(program.Output(output, block));
                if (!holds)
                    return false;
            }
        }

        return true;
    }

    /// <summary>w_b, the discount times a branch's probability.</summary>
    public ReadOnlySpan<double> Weight(int branch, Block block) => program.Output(Choices + branch, block);

    public ReadOnlySpan<double> Scale(Block block) => program.Output(scaleOutput, block);

    /// <summary>The scale of the tastes within a nest.</summary>
    public ReadOnlySpan<double> NestScale(int nest, Block block) => program.Output(firstNestOutput + nest, block);

    /// <summary>One over the scale.</summary>
    public ReadOnlySpan<double> Precision(Block block) => program.Output(scaleOutput + 1, block);

    public ReadOnlySpan<double> Discount(Block block) => program.Output(scaleOutput + 2, block);

    public Span<double> Of(int choice, Block block) => Values[choice].AsSpan(0, block.Count);

    /// <summary>Fills <see cref="Values"/> with uⱼ + Fⱼ W or, without utility, with the linear part Fⱼ W alone.</summary>
    public void Compute(double[] continuation, Block block, bool withUtility = true)
    {
        for (var choice = 0; choice < branches.Length; choice++)
        {
            var value = Of(choice, block);
            var start = withUtility ? program.Output(choice, block) : Zeros.AsSpan(0, block.Count);
            if (branches[choice].Length == 0)
                start.CopyTo(value);
            foreach (var branch in branches[choice])
            {
                table.Gather(branch, block, Weight(branch, block), continuation, start, value);
                start = value;
            }
        }
    }

    /// <summary>Hands the block's values to a program as its inputs.</summary>
    public void WriteInputs(BlockProgram target, Block block)
    {
        for (var choice = 0; choice < inputs.Length; choice++)
            Of(choice, block).CopyTo(target.Buffer(inputs[choice]));
    }

    /// <summary>The transpose of the linear part.</summary>
    /// <remarks>With ∂L/∂vⱼ in <see cref="Values"/>, ∂L/∂W(n_b(s)) gains w_b(s) ∂L/∂vⱼ(s) for each branch b of each choice j.</remarks>
    public void Scatter(Block block, double[] continuationAdjoint)
    {
        for (var choice = 0; choice < branches.Length; choice++)
        {
            foreach (var branch in branches[choice])
                table.Scatter(branch, block, Weight(branch, block), Of(choice, block), continuationAdjoint);
        }
    }

    /// <summary>Must come before <see cref="Reverse"/>, once for each point.</summary>
    public void LoadReverse(ReadOnlySpan<double> parameters)
    {
        reverse ??= new(table.States, formulas);
        reverse.Load(parameters);
    }

    /// <summary>Where to put ∂L/∂σ, by lane; empty if the scale is fixed.</summary>
    public Span<double> ScaleGradient(Block block) => reverse!.Seed(scaleOutput, block.Count);

    /// <summary>The same for a nest's scale. It is 0 until it is written.</summary>
    public Span<double> NestScaleGradient(int nest, Block block) => reverse!.Seed(firstNestOutput + nest, block.Count);

    /// <summary>Adds a block's part of the gradient in the parameters, with W fixed.</summary>
    /// <remarks>
    /// With ∂L/∂vⱼ in <see cref="Values"/> and ∂L/∂σ in <see cref="ScaleGradient"/>, the gradient gains
    /// Σₛ [Σⱼ ∂L/∂vⱼ (∂uⱼ/∂θ + Σ_b W(n_b) ∂w_b/∂θ) + ∂L/∂σ ∂σ/∂θ].
    /// </remarks>
    public void Reverse(double[] continuation, Block block, Span<double> gradient)
    {
        for (var choice = 0; choice < branches.Length; choice++)
        {
            Of(choice, block).TryCopyTo(reverse!.Seed(choice, block.Count));
            foreach (var branch in branches[choice])
            {
                var seed = reverse.Seed(Choices + branch, block.Count);
                if (!seed.IsEmpty)
                    table.Gather(branch, block, Of(choice, block), continuation, Zeros, seed);
            }
        }

        reverse!.Run(block, gradient);
    }
}
