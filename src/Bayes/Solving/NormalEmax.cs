using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>
/// Emax from a <see cref="ShockFamily"/>'s formula. The choice probabilities are its derivatives in the choice values, so
/// they sum to one and are exactly what Newton's method and the adjoint need, whatever the integration error.
/// </summary>
/// <remarks>The formula is E(v, s, θ), with vⱼ as its input j. Pⱼ = max(∂E/∂vⱼ, 0), by reverse differentiation.</remarks>
internal sealed class NormalEmax : IEmaxFunction
{
    private readonly Table states;
    private readonly Expr formula;
    private readonly BlockProgram emaxOnly;
    private double[] loaded = [];
    private BlockProgram? withProbabilities;
    private ReverseProgram? reverse;

    public NormalEmax(Table states, ShockFamily family)
    {
        this.states = states;
        formula = family.Emax();
        emaxOnly = new(states, [formula], BlockMode.Hoisted);
    }

    public bool AdjointNeedsNoProbabilities => true;

    public void Load(double[] parameters)
    {
        loaded = parameters;
        emaxOnly.Load(parameters);
        withProbabilities?.Load(parameters);
        reverse?.Load(parameters);
    }

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        var program = emaxOnly;
        if (probabilities is not null)
            program = withProbabilities ??= WithProbabilities(values.Choices);
        values.WriteInputs(program, block);
        program.Run(block);
        program.Output(0, block).CopyTo(emax);
        for (var choice = 0; choice < probabilities?.Length; choice++)
            program.Output(1 + choice, block).CopyTo(block.Of(probabilities[choice]));
    }

    public void Reverse(EmaxEvaluator evaluator, double[] continuation, Block block, double[] emaxAdjoint, Span<double> gradient)
    {
        if (reverse is null)
        {
            reverse = new(states, [formula]);
            reverse.Load(loaded);
        }

        evaluator.Choices.Compute(continuation, block);
        evaluator.Choices.WriteInputs(reverse.Program, block);
        block.Of(emaxAdjoint).CopyTo(reverse.Seed(0, block.Count));
        reverse.Run(block, gradient, evaluator.Choices.Values);

        // The formula reads the scale's parameters itself, so their effect is already in the gradient.
        evaluator.Choices.ScaleGradient(block).Clear();
    }

    private BlockProgram WithProbabilities(int choices)
    {
        var derivatives = Derivatives.Reverse([(formula, Expr.One)], Uses.Input);
        var probabilities = Enumerable
            .Range(0, choices)
            .Select(choice => Expr.Max(derivatives.GetValueOrDefault(Expr.Input(choice), 0), 0));
        var program = new BlockProgram(states, [formula, .. probabilities], BlockMode.Hoisted);
        program.Load(loaded);
        return program;
    }
}
