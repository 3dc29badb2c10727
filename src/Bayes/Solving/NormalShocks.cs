using Bayes.Formulas;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>
/// Emax from a <see cref="ShockFamily"/>'s formula. The choice probabilities are its derivatives in the choice values, so
/// they sum to one and are exactly what Newton's method and the adjoint need, whatever the integration error.
/// </summary>
internal sealed class NormalShocks : IChoiceRule
{
    private readonly Table states;
    private readonly Expr formula;
    private readonly BlockProgram plain;
    private double[] loaded = [];
    private BlockProgram? withChances;
    private ReverseProgram? reverse;

    public NormalShocks(Table states, ShockFamily family)
    {
        this.states = states;
        formula = family.Emax();
        plain = new(states, [formula], BlockMode.Hoisted);
    }

    public bool ReversesAlone => true;

    public void Load(double[] parameters)
    {
        plain.Load(loaded = parameters);
        withChances?.Load(parameters);
        reverse?.Load(parameters);
    }

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        var program = probabilities is null ? plain : withChances ??= WithChances(values.Choices);
        values.Supply(program, block);
        program.Run(block);
        program.Output(0, block).CopyTo(emax);
        for (var choice = 0; choice < probabilities?.Length; choice++)
            program.Output(1 + choice, block).CopyTo(block.Of(probabilities[choice]));
    }

    public void Reverse(Decider decider, double[] solution, Block block, double[] weights, Span<double> gradient)
    {
        if (reverse is null)
            (reverse = new(states, [formula])).Load(loaded);
        decider.Choices.Compute(solution, block);
        decider.Choices.Supply(reverse.Program, block);
        block.Of(weights).CopyTo(reverse.Seed(0, block.Count));
        reverse.Run(block, gradient, decider.Choices.Values);
        decider.Choices.ScaleSlope(block).Clear();
    }

    private BlockProgram WithChances(int choices)
    {
        var slopes = Derivatives.Reverse([(formula, Expr.One)], Uses.Input);
        var program = new BlockProgram(
            states,
            [formula, .. Enumerable.Range(0, choices).Select(choice => Expr.Max(slopes.GetValueOrDefault(Expr.Input(choice), 0), 0))],
            BlockMode.Hoisted
        );
        program.Load(loaded);
        return program;
    }
}
