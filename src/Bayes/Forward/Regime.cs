using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.Solving.Tabular;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>One set of rules at one parameter point, with what carrying people forward needs beyond the Bellman operator.</summary>
internal sealed class Regime
{
    private readonly BellmanSolver solver;
    private readonly BlockProgram probabilities;
    private readonly double[] guess;
    private double[] loaded = [];
    private BlockProgram? means;
    private ChoiceSampler? sampler;
    private double[][]? values;

    /// <param name="problem">The rules and the states.</param>
    /// <param name="typical">Parameter values whose solution starts every solve, so that none depends on the one before.</param>
    public Regime(TabularProblem problem, double[] typical)
    {
        Bellman = new(problem, absolute: true);
        Expected = new double[problem.Space.Size];
        guess = new double[problem.Space.Size];
        solver = new(Bellman);
        probabilities = new(problem.Space.States, [.. problem.Rules.Branches.Select(branch => branch.Probability)], BlockMode.Stored);
        if (!problem.Model.IsFinite)
            solver.Solve(typical, guess, BellmanSolver.SamplingTolerance);
    }

    public TabularBellman Bellman { get; }

    public TabularProblem Problem => Bellman.Problem;

    /// <summary>Expected Emax in the period being decided.</summary>
    public double[] Expected { get; }

    public void Load(double[] parameters)
    {
        if (!Bellman.Load(loaded = parameters))
            throw Problem.Explain(parameters);
        probabilities.Load(parameters);
        foreach (var block in new Blocks(0, probabilities.HasRowWork ? Problem.Space.States.Rows : 0))
            probabilities.Run(block);
        means?.Load(parameters);
        sampler?.Load(parameters);
    }

    /// <summary>Writes Emax by slot if these rules held for ever.</summary>
    public void Solve(double[] parameters, double[] emax)
    {
        guess.CopyTo(Expected, 0);
        if (!solver.Solve(parameters, Expected, BellmanSolver.TightTolerance * 100))
            throw Problem.Explain(parameters);
        if (!Problem.Model.IsFinite)
            Bellman.Evaluate(Problem.Space.Layers[0], Expected, withProbabilities: false);
        Bellman.Emax.CopyTo(emax, 0);
    }

    /// <summary>Keeps a layer's choice values for <see cref="Choose"/>. It must follow each change in <see cref="Expected"/>.</summary>
    public void Value(Layer layer)
    {
        values ??= Table.Blank(Problem.Space.States.Rows, Problem.Rules.Payoffs.Count).Columns;
        foreach (var block in layer.Blocks)
        {
            Bellman.Choices.Compute(Expected, block);
            for (var choice = 0; choice < values.Length; choice++)
                Bellman.Choices.Of(choice, block).CopyTo(block.Of(values[choice]));
        }
    }

    /// <summary>Has a block of people choose, each in a slot, or absent if that is -1.</summary>
    public ChoiceSampler Choose(ReadOnlySpan<int> slots, RandomStream random)
    {
        if (sampler is null)
            (sampler = new(Problem.Model, Problem.Rules)).Load(loaded);
        var persons = sampler.Persons;
        var states = Problem.Space.States.Columns;
        var places = new List<int>(slots.Length);
        for (var place = 0; place < slots.Length; place++)
        {
            if (slots[place] < 0)
                continue;
            places.Add(place);
            for (var column = 0; column < states.Length; column++)
                persons.States[column][place] = states[column][slots[place]];
            for (var choice = 0; choice < values!.Length; choice++)
                persons.Values[choice][place] = values[choice][slots[place]];
        }

        persons.Occupied = [.. places];
        sampler.Draw(slots.Length, random);
        sampler.Choose(slots.Length);
        return sampler;
    }

    public ReadOnlySpan<double> Probability(int branch, Block block) => probabilities.Output(branch, block);

    public double Probability(int branch, int slot) => probabilities.Output(branch, slot);

    /// <summary>Works out, for <see cref="Mean"/>, each of <see cref="Rules.Recorded"/> among those who make each choice. It overwrites the choice values.</summary>
    public void Average(Block block)
    {
        var rules = Problem.Rules;
        if (means is null)
            (
                means = new(
                    Problem.Space.States,
                    [
                        .. rules.Recorded.SelectMany(formula =>
                            rules.Payoffs.Select((_, choice) => rules.Shocks.MeanAmong(choice, formula.Given(choice)))
                        ),
                    ],
                    BlockMode.Hoisted
                )
            ).Load(loaded);
        if (rules.Shocks.Law.Count > 0)
        {
            Bellman.Choices.Compute(Expected, block);
            Bellman.Choices.Supply(means, block);
        }

        means.Run(block);
    }

    /// <summary>It may be undefined for a choice that cannot be taken, and must be weighed by zero there.</summary>
    public ReadOnlySpan<double> Mean(int recorded, int choice, Block block) =>
        means!.Output(recorded * Problem.Rules.Payoffs.Count + choice, block);
}
