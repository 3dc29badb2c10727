using Bayes.Formulas;
using Bayes.Mcmc;

namespace Bayes.Simulation;

/// <summary>Draws the shocks of a block of people, and works out what each then chooses and what is recorded of her.</summary>
internal sealed class Chooser
{
    private readonly Regime regime;
    private readonly Table people;
    private readonly BlockProgram program;
    private readonly double[][] values;
    private readonly double[][] tastes;
    private readonly int stateColumns;
    private readonly int perChoice;

    public Chooser(Regime regime, double[] parameters)
    {
        var (rules, model) = (regime.Problem.Rules, regime.Problem.Model);
        (this.regime, stateColumns) = (regime, model.States.Count + 1);

        // After the state come standard normals: one for each shock, then one for each outcome's error.
        var shocks = rules.Shocks.Law.Draw(
            [.. Enumerable.Range(0, rules.Shocks.Law.Count).Where(shock => !rules.Shocks.Law.IsKnown(shock))],
            k => Expr.Column(stateColumns + k)
        );
        var observed = rules.Outcomes.Select(
            (outcome, k) =>
                (outcome.ErrorSd ?? 0) * Expr.Column(stateColumns + shocks.Length + k) is var error
                    ? Expr.If(outcome.When, outcome.InLogs ? outcome.Value * Expr.Exp(error) : outcome.Value + error, double.NaN)
                    : 0
        );
        Expr[] recorded = [.. rules.Recorded, .. observed];
        var formulas = rules.Shocks.Random.SelectMany(
            (random, choice) => recorded.Select(formula => formula.Given(choice)).Prepend(random)
        );
        people = new(
            Block.Size,
            [.. Enumerable.Range(0, stateColumns + shocks.Length + rules.Outcomes.Count).Select(_ => new double[Block.Size])]
        );
        (program, perChoice) = (
            new(
                people,
                [.. formulas.Select(formula => formula.Replace(Op.Shock, shock => shocks[shock])), rules.TasteScale],
                BlockMode.Plain
            ),
            1 + recorded.Length
        );
        (values, tastes) = (
            [.. rules.Payoffs.Select(_ => new double[regime.Problem.Space.States.Rows])],
            [.. rules.Payoffs.Select(_ => new double[Block.Size])]
        );
        Load(parameters);
    }

    public void Load(double[] parameters) => program.Load(parameters);

    /// <summary>Must follow each change in the regime's expected Emax.</summary>
    public void Prepare(States.Layer layer)
    {
        foreach (var block in layer.Blocks)
        {
            regime.Bellman.Choices.Compute(regime.Expected, block);
            for (var choice = 0; choice < values.Length; choice++)
                regime.Bellman.Choices.Of(choice, block).CopyTo(block.Of(values[choice]));
        }
    }

    /// <summary>Everyone uses the same random numbers, whether or not she is in a slot.</summary>
    public void Choose(ReadOnlySpan<int> slots, Span<ushort> choices, RandomStream random)
    {
        var states = regime.Problem.Space.States.Columns;
        for (var column = 0; column < people.Columns.Length; column++)
        {
            for (var i = 0; i < slots.Length; i++)
                people.Columns[column][i] = column < stateColumns ? states[column][Math.Max(slots[i], 0)] : random.Normal();
        }

        foreach (var taste in tastes)
        {
            for (var i = 0; i < slots.Length; i++)
                taste[i] = -Math.Log(-Math.Log(random.NextDouble()));
        }

        program.Run(new(0, slots.Length));
        for (var i = 0; i < slots.Length; i++)
        {
            var (best, scale) = ((double.NegativeInfinity, 0.0), program.Output(values.Length * perChoice, i));
            for (var choice = 0; choice < values.Length && slots[i] >= 0; choice++)
            {
                // The taste alone breaks an exact tie.
                var offer = (
                    values[choice][slots[i]] + program.Output(choice * perChoice, i) + scale * tastes[choice][i],
                    tastes[choice][i]
                );
                if (offer.CompareTo(best) > 0)
                    (best, choices[i]) = (offer, (ushort)choice);
            }
        }
    }

    /// <summary>One of <see cref="Models.Rules.Recorded"/> and then of the outcomes as observed, for a person of the last block.</summary>
    public double Recorded(int index, int place, int choice) => program.Output(choice * perChoice + 1 + index, place);
}
