using Bayes.Formulas;
using Bayes.Solving;

namespace Bayes.Simulation;

/// <summary>One set of rules at one parameter point, with what carrying people forward needs beyond the Bellman operator.</summary>
internal sealed class Regime
{
    private readonly Solver solver;
    private readonly BlockProgram formulas;
    private readonly double[] guess;

    /// <param name="problem">The rules and the states.</param>
    /// <param name="typical">Parameter values whose solution starts every solve, so that none depends on the one before.</param>
    public Regime(DecisionProblem problem, double[] typical)
    {
        (Bellman, Expected, guess) = (new(problem, absolute: true), new double[problem.Space.Size], new double[problem.Space.Size]);
        solver = new(Bellman);
        var rules = problem.Rules;

        // A measure may be undefined for a choice that cannot be taken; it is weighed by zero there.
        var measures = rules.Measures.SelectMany(measure => rules.Payoffs.Select((_, choice) => measure.Given(choice)));
        formulas = new(problem.Space.States, [.. rules.Branches.Select(branch => branch.Chance), .. measures], BlockMode.Stored);
        if (!problem.Model.IsFinite)
            solver.Solve(typical, guess, Solver.Sampling);
    }

    public Bellman Bellman { get; }

    public DecisionProblem Problem => Bellman.Problem;

    /// <summary>Expected Emax: scratch, apart from just after <see cref="Solve"/>.</summary>
    public double[] Expected { get; }

    public void Load(double[] parameters)
    {
        if (!Bellman.Load(parameters))
            throw Problem.Explain(parameters);
        formulas.Load(parameters);
        foreach (var block in new Blocks(0, formulas.HasRowWork ? Problem.Space.States.Rows : 0))
            formulas.Run(block);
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

    public ReadOnlySpan<double> Chance(int branch, Block block) => formulas.Output(branch, block);

    public double Chance(int branch, int slot) => formulas.Output(branch, slot);

    public ReadOnlySpan<double> Measure(int measure, int choice, Block block) =>
        formulas.Output(Problem.Rules.Branches.Count + measure * Problem.Rules.Payoffs.Count + choice, block);
}
