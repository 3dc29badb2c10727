using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>The mean of each of some formulas among those who make each choice, at a table's states.</summary>
/// <remarks>They are <see cref="Rules.Recorded"/> unless others are given.</remarks>
internal sealed class RecordedMeans(Table states, Rules rules, IReadOnlyList<Expr>? recorded = null)
{
    /// <summary>Its outputs are by recorded quantity and then choice. It is compiled only if it is used.</summary>
    private BlockProgram? program;
    private double[] parameters = [];

    /// <summary>By formula and then choice, with the choice values as inputs.</summary>
    public static IEnumerable<Expr> Formulas(Rules rules, IEnumerable<Expr> recorded) =>
        recorded.SelectMany(formula => rules.Payoffs.Select((_, choice) => rules.Shocks.MeanGivenChoice(choice, formula.Given(choice))));

    public void Load(double[] point)
    {
        parameters = point;
        program?.Load(point);
    }

    /// <summary>With normal shocks, who makes a choice depends on the choice values, which this then overwrites.</summary>
    public void Evaluate(ChoiceValues choices, double[] continuation, Block block)
    {
        if (program is null)
        {
            program = new(states, [.. Formulas(rules, recorded ?? rules.Recorded)], BlockMode.Hoisted);
            program.Load(parameters);
        }

        if (rules.Shocks.Distribution.Count > 0)
        {
            choices.Compute(continuation, block);
            choices.WriteInputs(program, block);
        }

        program.Run(block);
    }

    public ReadOnlySpan<double> Of(int recorded, int choice, Block block) =>
        program!.Output(recorded * rules.Payoffs.Count + choice, block);
}
