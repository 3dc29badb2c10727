using Bayes.Numerics;

namespace Bayes.Solving.Tabular;

/// <summary>
/// The decision rule of an exact solution, for people whose own covariates put them at states that are not slots, but lead to slots.
/// Its value function is expected Emax.
/// </summary>
internal sealed class PredecessorDecisionRule(TabularProblem problem, TabularBellman bellman)
    : UnlistedDecisionRule(problem, new BellmanSolver(bellman), problem.Rules)
{
    private readonly double[] tuple = new double[problem.Space.Layout.Endogenous.Length];
    private double[] future = [];

    /// <summary>A whole solution. Two sets of rules share their slots, which is all that a value function holds, but no more.</summary>
    private double[] Workspace => field ??= new double[problem.Size];

    public override void Solve(double[] values)
    {
        var solution = values.Length == problem.Size ? values : Workspace;
        base.Solve(solution);
        solution.AsSpan(0, problem.Space.Size).CopyTo(values);
    }

    public override void LookAhead(int period, double[] next) => future = next;

    protected override bool HasFuture(int lane) => true;

    protected override double Continuation(int branch, int lane)
    {
        var persons = Sampler.Persons;
        var cell = problem.Space.CellOf(persons.States, persons.Occupied[lane]);
        return future[problem.Space.Successor(Transitions, branch, lane, cell, tuple)];
    }

    protected override bool TryStepBack(int layer, double[] next, double[] values)
    {
        var space = problem.Space;
        if (problem.Model.IsFinite && layer == space.Layers.Length - 1)
            bellman.Chains.Expect(space.End.Of(bellman.Emax), space.End.Of(next));
        if (bellman.Events is { } events)
        {
            var destination = space.LayerOf(problem.Model.FirstPeriod + layer + 1);
            destination.Of(next).CopyTo(destination.Of(Workspace));
            events.Expect(layer, Workspace);
            next = Workspace;
        }

        var slots = space.Layers[layer];
        bellman.Evaluate(slots, next, withProbabilities: false);
        bellman.Chains.Expect(slots.Of(bellman.Emax), slots.Of(values));
        return double.IsFinite(Simd.Sum(slots.Of(values)));
    }
}
