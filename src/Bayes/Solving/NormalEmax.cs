using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>Emax and choice probabilities from a <see cref="ShockFamily"/>'s formulas.</summary>
/// <remarks>
/// Emax is E(v, s, θ), with vⱼ as its input j. Newton's method and the adjoint need Pⱼ = max(∂E/∂vⱼ, 0), whatever the integration
/// error. Without logit tastes that derivative is of an integrand with a kink, and far less accurate than Emax, so people choose by
/// the likelihood's own probabilities instead.
/// </remarks>
internal sealed class NormalEmax : IEmaxFunction
{
    private readonly Table states;
    private readonly ShockFamily family;
    private readonly Expr formula;
    private readonly BlockProgram emaxOnly;
    private double[] loaded = [];
    private BlockProgram? withProbabilities;
    private BlockProgram? withDecisions;
    private ReverseProgram? reverse;

    public NormalEmax(Table states, ShockFamily family)
    {
        this.states = states;
        this.family = family;
        formula = family.Emax();
        emaxOnly = new(states, [formula], BlockMode.Hoisted);
    }

    public bool AdjointNeedsNoProbabilities => true;

    /// <summary>The probabilities that <see cref="Decide"/> gives, as formulas.</summary>
    public static IEnumerable<Expr> Decisions(ShockFamily family) =>
        family.HasSmoothEmax ? EmaxDerivatives(family, family.Emax()) : family.Probabilities();

    public void Load(double[] parameters)
    {
        loaded = parameters;
        emaxOnly.Load(parameters);
        withProbabilities?.Load(parameters);
        withDecisions?.Load(parameters);
        reverse?.Load(parameters);
    }

    public void Apply(ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        var program = probabilities is null ? emaxOnly : withProbabilities ??= WithProbabilities(EmaxDerivatives(family, formula));
        Run(program, values, block, emax, probabilities);
    }

    public void Decide(ChoiceValues values, Block block, Span<double> emax, double[][] probabilities)
    {
        if (family.HasSmoothEmax)
            Apply(values, block, emax, probabilities);
        else
            Run(withDecisions ??= WithProbabilities(family.Probabilities()), values, block, emax, probabilities);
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

    private static void Run(BlockProgram program, ChoiceValues values, Block block, Span<double> emax, double[][]? probabilities)
    {
        values.WriteInputs(program, block);
        program.Run(block);
        program.Output(0, block).CopyTo(emax);
        for (var choice = 0; choice < probabilities?.Length; choice++)
            program.Output(1 + choice, block).CopyTo(block.Of(probabilities[choice]));
    }

    private static IEnumerable<Expr> EmaxDerivatives(ShockFamily family, Expr emax)
    {
        var derivatives = Derivatives.Reverse([(emax, Expr.One)], Uses.Input);
        return family.RandomParts.Select((_, choice) => Expr.Max(derivatives.GetValueOrDefault(Expr.Input(choice), 0), 0));
    }

    private BlockProgram WithProbabilities(IEnumerable<Expr> probabilities)
    {
        var program = new BlockProgram(states, [formula, .. probabilities], BlockMode.Hoisted);
        program.Load(loaded);
        return program;
    }
}
