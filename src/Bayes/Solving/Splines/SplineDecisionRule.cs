using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>
/// The decision rule of a solution on splines: under each choice, the controls are optimised at each person's own shocks.
/// </summary>
internal sealed class SplineDecisionRule(SplineProblem problem, SplineSolver solver)
    : ApproximateDecisionRule(solver, problem.DeclaredRules, valuesIncludeShocks: true)
{
    private readonly ControlBlock block = new(problem.Variables);

    /// <summary>Whether a measure such as "hours > 0" could tell a control at its bound from one that stops just short of it.</summary>
    private readonly bool needsExactBounds = ControlKinks.In(problem.Rules.Recorded).Any(kink => kink.IsJump);
    private double[] future = [];

    public override double[] Emax(Table states, double[] values, double[] next) => problem.Emax(states, values);

    public override Decisions Decide(Table states, double[] values)
    {
        var evaluator = problem.ApplyBellman(states, Parameters, values);
        var means = evaluator.Means(Parameters, values);
        var choices = problem.Rules.Payoffs.Count;
        return new(means[0], means[1..(1 + choices)], means[(1 + choices)..]);
    }

    public override void LookAhead(int period, double[] next) => future = next;

    public override void Evaluate()
    {
        var persons = Sampler.Persons;
        foreach (var (to, from) in block.Columns.Zip(persons.States.Concat(persons.Scores)))
            from.CopyTo(to, 0);
        foreach (var lane in persons.Occupied)
            block.DiscreteStates[lane] = problem.Grid.DiscreteStateOf(persons.At(lane));
        foreach (var (choice, optimizer) in solver.Optimizers.Index())
        {
            optimizer.MaximizeFromSolution(block, persons.Occupied, future);
            optimizer.Values.CopyTo(persons.Values[choice], 0);
            foreach (var (from, to) in optimizer.Shares.Zip(persons.Shares[choice]))
                from.CopyTo(to, 0);
            if (needsExactBounds)
                Array.ForEach(persons.Shares[choice], RoundToBounds);
        }
    }

    protected override bool TryStepBack(int layer, double[] next, double[] values) => solver.Step(layer, next, values);

    private static void RoundToBounds(double[] shares)
    {
        foreach (ref var share in shares.AsSpan())
            share = NewtonStep.IsAtBound(share) ? Math.Round(share) : share;
    }
}
