using Bayes.Formulas;
using Bayes.Solving;

namespace Bayes.Simulation;

/// <summary>One set of rules at one parameter point, with what carrying people forward needs beyond the Bellman operator.</summary>
internal sealed class Regime
{
    private readonly Solver solver;
    private readonly BlockProgram chances;
    private readonly double[] guess;
    private double[] loaded = [];
    private BlockProgram? means;
    private Chooser? chooser;

    /// <param name="problem">The rules and the states.</param>
    /// <param name="typical">Parameter values whose solution starts every solve, so that none depends on the one before.</param>
    public Regime(DecisionProblem problem, double[] typical)
    {
        (Bellman, Expected, guess) = (new(problem, absolute: true), new double[problem.Space.Size], new double[problem.Space.Size]);
        (solver, chances) = (
            new(Bellman),
            new(problem.Space.States, [.. problem.Rules.Branches.Select(branch => branch.Chance)], BlockMode.Stored)
        );
        if (!problem.Model.IsFinite)
            solver.Solve(typical, guess, Solver.Sampling);
    }

    public Bellman Bellman { get; }

    public DecisionProblem Problem => Bellman.Problem;

    /// <summary>Expected Emax in the period being decided.</summary>
    public double[] Expected { get; }

    /// <summary>For simulating people one by one.</summary>
    public Chooser Chooser => chooser ??= new(this, loaded);

    public void Load(double[] parameters)
    {
        if (!Bellman.Load(loaded = parameters))
            throw Problem.Explain(parameters);
        chances.Load(parameters);
        foreach (var block in new Blocks(0, chances.HasRowWork ? Problem.Space.States.Rows : 0))
            chances.Run(block);
        means?.Load(parameters);
        chooser?.Load(parameters);
    }

    /// <summary>Writes Emax by slot if these rules held for ever.</summary>
    public void Solve(double[] parameters, double[] emax)
    {
        guess.CopyTo(Expected, 0);
        if (!solver.Solve(parameters, Expected, Solver.Tight * 100))
            throw Problem.Explain(parameters);
        if (!Problem.Model.IsFinite)
            Bellman.Decide(Problem.Space.Layers[0], Expected, withProbabilities: false);
        Bellman.Emax.CopyTo(emax, 0);
    }

    public ReadOnlySpan<double> Chance(int branch, Block block) => chances.Output(branch, block);

    public double Chance(int branch, int slot) => chances.Output(branch, slot);

    /// <summary>Works out, for <see cref="Mean"/>, each of <see cref="Models.Rules.Recorded"/> among those who make each choice. It overwrites the choice values.</summary>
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
