using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>
/// Emax from a <see cref="ShockFamily"/>'s formula. The choice probabilities are its derivatives in the choice values, so
/// they sum to one and are exactly what Newton's method and the adjoint need, whatever the integration error.
/// </summary>
internal sealed class NormalEmax : IEmaxFunction
{
    private readonly Table states;
    private readonly Expr formula;
    private readonly BlockProgram plain;
    private double[] loaded = [];
    private BlockProgram? withProbabilities;
    private ReverseProgram? reverse;

    public NormalEmax(Table states, ShockFamily family)
    {
        this.states = states;
        formula = family.Emax();
        plain = new(states, [formula], BlockMode.Hoisted);
    }

    public bool AdjointNeedsNoProbabilities => true;

    public void Load(double[] parameters)
    {
        plain.Load(loaded = parameters);
        withProbabilities?.Load(parameters);
        reverse?.Load(parameters);
    }

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        var program = probabilities is null ? plain : withProbabilities ??= WithProbabilities(values.Choices);
        values.WriteInputs(program, block);
        program.Run(block);
        program.Output(0, block).CopyTo(emax);
        for (var choice = 0; choice < probabilities?.Length; choice++)
            program.Output(1 + choice, block).CopyTo(block.Of(probabilities[choice]));
    }

    public void Reverse(EmaxEvaluator evaluator, double[] solution, Block block, double[] weights, Span<double> gradient)
    {
        if (reverse is null)
            (reverse = new(states, [formula])).Load(loaded);
        evaluator.Choices.Compute(solution, block);
        evaluator.Choices.WriteInputs(reverse.Program, block);
        block.Of(weights).CopyTo(reverse.Seed(0, block.Count));
        reverse.Run(block, gradient, evaluator.Choices.Values);
        evaluator.Choices.ScaleGradient(block).Clear();
    }

    private BlockProgram WithProbabilities(int choices)
    {
        var solutionGradient = Derivatives.Reverse([(formula, Expr.One)], Uses.Input);
        var program = new BlockProgram(
            states,
            [
                formula,
                .. Enumerable.Range(0, choices).Select(choice => Expr.Max(solutionGradient.GetValueOrDefault(Expr.Input(choice), 0), 0)),
            ],
            BlockMode.Hoisted
        );
        program.Load(loaded);
        return program;
    }
}
